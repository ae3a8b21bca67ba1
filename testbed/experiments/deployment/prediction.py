"""The copies of a packet that AMT puts on the links, computed from the routes without a run.

Each viewer outside the multicast part has a tunnel of its own, as under `gateway=host`.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import NamedTuple

import networkx as nx

from topologies import Topology, path_from, routes_to
from topologies.routing import nearest_of


class Copies(NamedTuple):
    native: int
    tunnelled: int

    @property
    def total(self) -> int:
        return self.native + self.tunnelled


def predict(
    topology: Topology, source: int, viewers: Mapping[int, int], capable: Collection[int]
) -> Copies:
    """Count the copies under shortest AS paths. The source's AS is always capable."""
    ases = {source, *capable}
    tree = routes_to(topology.without(nodes=topology.nodes.keys() - ases), source)
    outside = [node for node in viewers if node not in tree]
    relays = nearest_of(topology, frozenset(tree))
    ends = {relays[node] for node in viewers}
    hops = _hops_from(topology, tree)
    native = {node for end in ends for node in path_from(tree, end)[:-1]}
    return Copies(len(native), sum(viewers[node] * hops[node] for node in outside))


def _hops_from(topology: Topology, part: Collection[int]) -> dict[int, int]:
    layers = nx.bfs_layers(topology.graph, list(part))
    return {node: hops for hops, layer in enumerate(layers) for node in layer}
