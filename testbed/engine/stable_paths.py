"""The paths that BGP settles on while some links are out, each worked out when it is asked for."""

from __future__ import annotations

from collections.abc import Collection
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from topologies import Link, Topology, routes_to
from topologies.routing import exits_of

Path = tuple[int, ...]
"""The ASes from a start to a destination, both included. It is empty if there is no route."""

NextHops = NDArray[np.int32]
"""The rank of each AS's next hop, by its own rank.

That is its own at the destination, and `NO_ROUTE` if it has none.
"""
NO_ROUTE = -1

_CACHE_BYTES = 64 << 20
_RANK_BYTES = 4
_FEW_NODES = 100
"""Up to here, a table for every destination is made sooner than scipy is imported."""
_MANY_NODES = 1000
"""Up to here, a few tables are made sooner than that."""


class StablePaths:
    def __init__(self, topology: Topology, policy: str, out: Collection[Link] = ()) -> None:
        self._topology, self._policy, self.out = topology, policy, frozenset(out)
        self._is_by_hops = policy == "shortest" and not topology.is_router_level
        self._is_by_hops &= topology.ties_seed is None
        self._nodes = list(topology.nodes)
        self._ranks = {node: rank for rank, node in enumerate(self._nodes)}
        self._room = max(4, _CACHE_BYTES // len(self._nodes) // _RANK_BYTES)
        self._tree_from = lru_cache(self._room)(self._search_from)
        self._tables: dict[int, memoryview] = {}

    def with_out(self, out: Collection[Link]) -> StablePaths:
        """Return the paths with other links out.

        A table that no newly lost link is in carries over.
        """
        paths = StablePaths(self._topology, self._policy, out)
        if self.out <= paths.out and not self._splits_an_as(paths.out):
            lost = [(self._ranks[k.a], self._ranks[k.b]) for k in paths.out - self.out]
            for destination, hops in self._tables.copy().items():
                if not any(hops[a] == b or hops[b] == a for a, b in lost):
                    paths._tables[destination] = hops
        return paths

    def _splits_an_as(self, out: frozenset[Link]) -> bool:
        """Say whether routers could lose their reflectors, and so routes whose links all work."""
        topology = self._topology
        return topology.is_router_level and (
            exits_of(topology, out).parts != exits_of(topology, self.out).parts
        )

    def path(self, start: int, destination: int, is_popular: bool = False) -> Path:
        """Return the stable path between two routers.

        `is_popular` says that many ASes will ask for this destination.
        """
        if is_popular or not self._is_by_hops or len(self._nodes) <= _FEW_NODES:
            return self._follow(self._table(destination), start, destination)
        return self._follow(self._tree_from(start), destination, start)[::-1]

    def next_hops(self, destination: int) -> NextHops:
        return np.asarray(self._table(destination))

    def _follow(self, steps: memoryview, first: int, last: int) -> Path:
        path, rank, end = [first], self._ranks[first], self._ranks[last]
        while rank != end:
            if (rank := steps[rank]) < 0:
                return ()
            path.append(self._nodes[rank])
        return tuple(path)

    def parents(self, start: int) -> memoryview:
        """Return the rank of the AS before each, on the `shortest` paths from `start`."""
        return self._search_from(start)

    def _table(self, destination: int) -> memoryview:
        if (table := self._tables.get(destination)) is None:
            is_large = self._is_by_hops and len(self._nodes) > _MANY_NODES
            hops = (self._shortest_hops if is_large else self._announced_hops)(destination)
            if len(self._tables) >= self._room:
                del self._tables[next(iter(self._tables))]
            table = self._tables[destination] = hops.data
        return table

    def _announced_hops(self, destination: int) -> NextHops:
        ranks, hops = self._ranks, [NO_ROUTE] * len(self._nodes)
        for node, route in routes_to(self._topology, destination, self._policy, self.out).items():
            hops[ranks[node]] = ranks[node if route.next_hop is None else route.next_hop]
        return np.array(hops, np.int32)

    def _shortest_hops(self, destination: int) -> NextHops:
        """The same under `shortest`, from distances: each AS takes its lowest nearer neighbour."""
        from scipy.sparse.csgraph import dijkstra

        rank, arcs = self._ranks[destination], self._matrix.tocoo()
        distances = dijkstra(self._matrix, indices=[rank], unweighted=True, min_only=True)
        is_nearer = distances[arcs.col] < distances[arcs.row]
        routed, firsts = np.unique(arcs.row[is_nearer], return_index=True)
        hops = np.full(len(self._nodes), NO_ROUTE, np.int32)
        hops[routed], hops[rank] = arcs.col[is_nearer][firsts], rank
        return hops

    def _search_from(self, start: int) -> memoryview:
        """Each AS's parent. A breadth-first search that takes neighbours in rising order finds the
        very paths that routers do when each prefers the lowest of its nearest neighbours.
        """
        from scipy.sparse.csgraph import breadth_first_order

        _, parents = breadth_first_order(self._matrix, self._ranks[start], directed=True)
        return parents.data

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
