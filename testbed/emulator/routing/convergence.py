"""Knowing when routing has converged, without guessing at a quiet period.

Our policies and tie-breaks have one stable outcome, which `routes_to` computes. Routing has
converged when every kernel's table is that outcome.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Mapping

from testbed.config.experiment import Experiment
from testbed.emulator.links.core import Core
from topologies import Link, Route, Topology, routes_to
from topologies.interior import interior_of


class Convergence:
    def __init__(
        self,
        core: Core,
        topology: Topology,
        policy: str,
        origins: Iterable[int],
        out: Collection[Link] = (),
        takes_any_tie: bool = False,
    ) -> None:
        """With `takes_any_tie`, any of OSPF's equally short paths will do."""
        self._core = core
        self._expected: dict[int, dict[int, int]] = {node: {} for node in topology.nodes}
        self._ties: set[tuple[int, int, int | None]] = set()
        """Routers and origins, with each next hop that is as good as the expected one."""
        for origin in origins:
            routes = routes_to(topology, origin, policy, out)
            for node, route in routes.items():
                if route.next_hop is not None:
                    self._expected[node][origin] = route.next_hop
            if takes_any_tie:
                self._ties.update((node, origin, hop) for node, hop in _ties(topology, routes))
        self._pending = list(self._expected)

    @property
    def done(self) -> int:
        """Return how many routers have been found ready."""
        return len(self._expected) - len(self._pending)

    def reached(self, also: Callable[[int], bool] = lambda node: True) -> bool:
        """Look at routers up to the first that is not ready, so that BGP loses little time."""
        while self._pending:
            node = self._pending[-1]
            if not (self._has_routes(node) and also(node)):
                return False
            self._pending.pop()
        return True

    def _has_routes(self, node: int) -> bool:
        hops = self._core.next_hops(node) if self._expected[node] else {}
        others = self._expected[node].items() - hops.items()
        return all((node, origin, hops.get(origin)) in self._ties for origin, _ in others)


def stable_routes(
    core: Core, experiment: Experiment, origins: Iterable[int], out: Collection[Link] = ()
) -> Convergence:
    """Return the check of a run's tables. FRR chooses among OSPF's equal paths in its own way."""
    settings = experiment.settings
    takes_any_tie = settings.bgp == "frr" and experiment.topology.is_router_level
    return Convergence(core, experiment.topology, settings.policy, origins, out, takes_any_tie)


def _ties(topology: Topology, routes: Mapping[int, Route]) -> Iterable[tuple[int, int]]:
    """Yield each router with each neighbour that is on a shortest path to the nearest exit."""
    neighbours, distances = interior_of(topology).ospf_neighbours, dict[int, int]()
    for node, route in routes.items():  # A router comes after its next hop.
        weight = neighbours(node).get(route.next_hop or 0)
        distances[node] = weight + distances[route.next_hop or 0] if weight else 0
    for node, distance in distances.items():
        for far, weight in neighbours(node).items():
            if distances.get(far) == distance - weight:
                yield node, far
