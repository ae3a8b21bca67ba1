"""Knowing when BGP has converged, without guessing at a quiet period.

Our policies and tie-breaks have one stable outcome, which `routes_to` computes. BGP has converged
when every kernel's table is that outcome.
"""

from __future__ import annotations

from collections.abc import Callable

from testbed.emulator.core import Core
from topologies import Topology, routes_to


class Convergence:
    def __init__(self, core: Core, topology: Topology, policy: str) -> None:
        self._core = core
        self._expected: dict[int, dict[int, int]] = {node: {} for node in topology.nodes}
        for destination in topology.nodes:
            for node, route in routes_to(topology, destination, policy).items():
                if route.next_hop is not None:
                    self._expected[node][destination] = route.next_hop
        self._pending = list(self._expected)

    def reached(self, progress: Callable[[int], None]) -> bool:
        """Read tables up to the first wrong one, so that watching costs BGP little time."""
        while self._pending:
            node = self._pending[-1]
            if self._core.next_hops(node) != self._expected[node]:
                progress(len(self._expected) - len(self._pending))
                return False
            self._pending.pop()
        return True
