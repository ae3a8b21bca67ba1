"""The faults, and the routing policy, that keep a stream from an AS."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise

from testbed.config import link_values
from testbed.config.experiment import Experiment
from testbed.engine.faults import Faults, LinkState
from testbed.engine.shaping import Shapings
from topologies import Topology, as_name, path_from, routes_to
from topologies.routing import ANY_PATH, exits_of, nearest_of, neighbour_role

_MOST_NAMED = 4
_BROKEN = {LinkState.DOWN: "is down", LinkState.DROP: "drops everything"}


def policy_of(experiment: Experiment) -> str:
    """Return the routing policy that the stream has to obey."""
    return experiment.stream_policy


def servable(experiment: Experiment, faults: Faults, source: int) -> set[int]:
    """Return the routers to which the protocol could bring a source's stream."""
    native = faults.reachable_from(source, experiment.stream_policy, experiment.unicast_links)
    if not (experiment.protocol.has_gateways and native):
        return native
    return native.union(
        n for n, relay in _nearest_relays(experiment, faults).items() if relay in native
    )


def _nearest_relays(experiment: Experiment, faults: Faults) -> Mapping[int, int]:
    """Return each AS's relay, among those that work and have a route to the first source."""
    policy = experiment.stream_policy
    fed = faults.reachable_from(experiment.source, policy, experiment.unicast_links)
    relays = frozenset(fed.intersection(experiment.relays) - faults.relays)
    return nearest_of(experiment.topology, relays, policy, frozenset(faults.out()))


def lack_of_multicast(experiment: Experiment, faults: Faults, source: int, node: int) -> str | None:
    """Say where a join stops, if only `--capable` keeps the stream from an AS."""
    capable, policy = experiment.capable, experiment.stream_policy
    if not (capable and experiment.unicast_links) or node in servable(experiment, faults, source):
        return None
    path = path_from(routes_to(experiment.topology, source, policy, faults.out()), node)
    if (stop := next((router for router in path if router not in capable), None)) is None:
        return None
    if experiment.protocol.has_gateways:
        if relay := _nearest_relays(experiment, faults).get(node):
            return f"the multicast of {as_name(source)} does not reach its relay, {as_name(relay)}"
        return f"{as_name(stop)} has no multicast, and no relay that has the stream can be reached"
    where = f"its join stops at {as_name(stop)}, which has no multicast"
    if stop in (node, source):
        return where
    way = " > ".join(map(as_name, path[: path.index(stop) + 1]))
    was_served = node in experiment.multicast_part and source in experiment.multicast_part
    detours = "the faults have cut every" if was_served else "there is no"
    return f"{where} ({way}), and {detours} way round through capable ASes"


class Obstacles:
    """What lies between a source and an AS that gets nothing. `policy` is what the stream obeys."""

    def __init__(
        self, topology: Topology, faults: Faults, shapings: Shapings, policy: str, source: int
    ) -> None:
        self._topology, self._faults, self._shapings = topology, faults, shapings
        self._policy, self._source = policy, source

    def remarks(self, node: int, named: Sequence[int] = ()) -> list[str]:
        """Return remarks on what keeps the stream from an AS.

        `named` is the AS, or the two ends of the link, whose fault the user has been told.
        """
        name, source = as_name(node), as_name(self._source)
        if node not in self._faults.reachable_from(self._source):
            causes = _listed(self._faults_on(self._border(node), named))
            return [f"no working path joins {name} to {source}{causes and f', since {causes}'}"]
        usual = path_from(routes_to(self._topology, node, self._policy), self._source)
        steps = list(pairwise(usual))
        causes = _listed([*self._faults_on(steps, named), *self._limits_on(steps, named)])
        remarks = [f"on the usual route from {source}, {causes}"] if causes else []
        if node not in self._faults.reachable_from(self._source, self._policy):
            remarks.append(self._why_no_route(node))
        return remarks

    def _why_no_route(self, node: int) -> str:
        """Say why routing uses none of the paths that work."""
        source, working = as_name(self._source), self._faults.working()
        if node in self._faults.reachable_from(self._source, "shortest"):
            path = path_from(routes_to(working, node), self._source)
            return f"{self._policy} policy allows no route to {source}: {self._valley(path)}"
        split = [
            f"AS {asn}"
            for asn in sorted(exits_of(self._topology, frozenset(self._faults.out())).split)
        ]
        return (
            f"BGP has no route to {source}, since the faults have split {_listed(split)}: a route"
            " may not enter an AS twice, and a router that reaches no reflector hears of none"
        )

    def _border(self, node: int) -> list[tuple[int, int]]:
        """The links into the part that is cut off, from ASes on the source's side of it."""
        whole, inside = self._topology, self._faults.reachable_from(node)
        outside = routes_to(whole.without(nodes=inside), self._source, ANY_PATH)
        return [(far, n) for n in sorted(inside) for far in whole.neighbours(n) if far in outside]

    def _faults_on(self, steps: Sequence[tuple[int, int]], named: Sequence[int]) -> Iterator[str]:
        for ends in steps:
            link, dead = self._topology.link(*ends), self._faults.nodes.intersection(ends)
            if dead:
                yield from (f"{as_name(node)} is down" for node in dead if (node,) != named)
            elif (state := self._faults.state(link)) in _BROKEN and set(ends) != set(named):
                yield f"the link {link} {_BROKEN[state]}"

    def _limits_on(self, steps: Sequence[tuple[int, int]], named: Sequence[int]) -> Iterator[str]:
        for ends in steps:
            link, shaping = self._topology.link(*ends), self._shapings.changed.get(ends)
            if shaping and ends != named and self._faults.state(link) is LinkState.UP:
                limits = {"loss": shaping.loss, "bandwidth_mbps": shaping.bandwidth_mbps}
                if words := link_values.as_words({k: v for k, v in limits.items() if v}):
                    yield f"the link {link} has {words}"

    def _valley(self, path: Sequence[int]) -> str:
        """The first AS that would carry the stream for no customer of its own."""
        asn = self._topology.asn
        borders = [(a, b) for a, b in pairwise(path) if asn(a) != asn(b)]
        for (before, node), (last, after) in pairwise(borders):
            roles = [neighbour_role(self._topology, *e) for e in ((node, before), (last, after))]
            if "customer" not in roles:
                return (
                    f"on {' > '.join(map(as_name, path))}, {as_name(node)} carries nothing from its"
                    f" {roles[0]} {as_name(before)} to its {roles[1]} {as_name(after)}"
                )
        return "every working path has a valley"


def _listed(causes: Iterator[str] | Sequence[str]) -> str:
    distinct = list(dict.fromkeys(causes))
    if (more := len(distinct) - _MOST_NAMED) > 1:
        distinct[_MOST_NAMED:] = [f"there are {more} more faults"]
    return " and ".join(distinct)
