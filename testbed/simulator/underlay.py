"""The delay and the AS hops from each site to each other, on a map in which nothing changes."""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache
from random import Random

import numpy as np

from testbed.engine.stable_paths import StablePaths
from testbed.errors import BadInput
from topologies import Topology

HOP_S = 1e-5
"""What every link and LAN adds, so that an effect follows its cause even under `--no-delay`."""
_KEPT_CELLS = 1 << 26


class Underlay:
    """The unicast paths between an overlay's sites. Sites are known by their place in `sites`."""

    def __init__(self, topology: Topology, sites: Sequence[int]) -> None:
        self._paths = StablePaths(topology, "shortest")
        ranks = {node: rank for rank, node in enumerate(topology.nodes)}
        self._sites, self._ranks = sites, np.array([ranks[site] for site in sites])
        a, b = np.array([(ranks[link.a], ranks[link.b]) for link in topology.links]).T
        arcs = np.concatenate([a * len(ranks) + b, b * len(ranks) + a])
        delays_s = np.tile([link.delay_ms / 1000 + HOP_S for link in topology.links], 2)
        self._arcs, self._crossings_s = np.sort(arcs), delays_s[np.argsort(arcs)]
        self._from = lru_cache(max(4, _KEPT_CELLS // len(sites)))(self._search)
        self._delays_from = self._from

    def delay_s(self, start: int, end: int) -> float:
        return self._delays_from(start)[0][end]

    def hops(self, start: int, end: int) -> int:
        return self._from(start)[1][end]

    def take_delays_from(self, other: Topology, seed: int) -> None:
        """Give each site a random node of `other`, and the delays between those. Hops stay."""
        if len(other.nodes) < len(self._sites):
            raise BadInput(
                f"{other.name} has latencies for {len(other.nodes)} sites, and the source and the"
                f" clients are in {len(self._sites)}; lower --ases"
            )
        nodes = Random(f"{seed}/latencies").sample(sorted(other.nodes), len(self._sites))
        self._delays_from = Underlay(other, nodes)._from

    def _search(self, start: int) -> tuple[memoryview[float], memoryview[int]]:
        """Delays are summed from the start onwards, so that they are the simulator's to the bit."""
        root, parents = self._ranks[start], np.array(self._paths.parents(self._sites[start]), int)
        parents[root] = root
        arcs = parents * len(parents) + np.arange(len(parents))
        crossings_s = self._crossings_s.take(np.searchsorted(self._arcs, arcs), mode="clip")
        steps = np.ones(len(parents), np.uint16)
        crossings_s[root] = steps[root] = 0
        delays_s, hops = np.full(len(parents), HOP_S), np.zeros_like(steps)
        while ((further := hops[parents] + steps) != hops).any():
            delays_s, hops = delays_s[parents] + crossings_s, further
        return memoryview(delays_s[self._ranks]).cast("B").cast("d"), hops[self._ranks].data
