"""The paths that BGP settles on while some links are out, each worked out when it is asked for."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from topologies import Link, Route, Topology, path_from, routes_to

Path = tuple[int, ...]
"""The ASes from a start to a destination, both included. It is empty if there is no route."""

_CACHE_BYTES = 64 << 20
_TREE_BYTES, _ROUTE_BYTES = 4, 40
"""What a search from a start, and a table for a destination, take for each AS."""
_FEW_NODES = 100
"""Up to here, a table for every destination is made sooner than scipy is imported."""


class StablePaths:
    def __init__(self, topology: Topology, policy: str, out: Collection[Link] = ()) -> None:
        self._topology, self._policy, self.out = topology, policy, frozenset(out)
        self._nodes = list(topology.nodes)
        self._ranks = {node: rank for rank, node in enumerate(self._nodes)}
        room = _CACHE_BYTES // len(self._nodes)
        self._tree_from = lru_cache(max(4, room // _TREE_BYTES))(self._search_from)
        self._routes_to = lru_cache(max(4, room // _ROUTE_BYTES))(self._table_for)

    def path(self, start: int, destination: int, is_popular: bool = False) -> Path:
        """`is_popular` says that many ASes will ask for this destination."""
        if is_popular or self._policy != "shortest" or len(self._nodes) <= _FEW_NODES:
            return tuple(path_from(self._routes_to(destination), start))
        parents, root, rank = self._tree_from(start), self._ranks[start], self._ranks[destination]
        backwards = [destination]
        while rank != root:
            if (rank := parents[rank]) < 0:
                return ()
            backwards.append(self._nodes[rank])
        return tuple(reversed(backwards))

    def parents(self, start: int) -> memoryview:
        """Under `shortest`: the rank of the AS before each, on the paths from `start`."""
        return self._search_from(start)

    def _table_for(self, destination: int) -> Mapping[int, Route]:
        return routes_to(self._working, destination, self._policy)

    def _search_from(self, start: int) -> memoryview:
        """Each AS's parent. A breadth-first search that takes neighbours in rising order finds the
        very paths that routers do when each prefers the lowest of its nearest neighbours.
        """
        from scipy.sparse.csgraph import breadth_first_order

        _, parents = breadth_first_order(self._matrix, self._ranks[start], directed=True)
        return parents.data

    @cached_property
    def _working(self) -> Topology:
        links = [(link.a, link.b) for link in self.out]
        return self._topology.without(links=links) if links else self._topology

    @cached_property
    def _matrix(self) -> Any:
        from scipy.sparse import csr_matrix

        ranks, out = self._ranks, {(link.a, link.b) for link in self.out}
        ends = [(ranks[k.a], ranks[k.b]) for k in self._topology.links if (k.a, k.b) not in out]
        a, b = np.array(ends, np.int32).reshape(-1, 2).T
        arcs = np.concatenate([a, b]), np.concatenate([b, a])
        matrix = csr_matrix((np.ones(2 * len(ends)), arcs), shape=(len(ranks), len(ranks)))
        matrix.sort_indices()
        return matrix
