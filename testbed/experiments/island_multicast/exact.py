"""The overlay that the paper defines, worked out from the graph, as a check on the agents' own."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence

from controllers.arrays import Matrix, np
from testbed.config.experiment import Experiment
from testbed.engine.observations import Trace
from testbed.simulator.network import HOP_S
from topologies import Topology

States = Mapping[str, Mapping[str, int]]
"""Each peer's state, by its address."""

_HOP_MS = 1000 * HOP_S
_TIE_MS = 0.005


class RoundTrips:
    """The RTTs that simulated probes would measure between some nodes, on shortest routes."""

    def __init__(self, topology: Topology, nodes: Iterable[int]) -> None:
        self._places = {node: place for place, node in enumerate(dict.fromkeys(nodes))}
        one_way_ms = _delays_ms(topology, list(self._places))
        self._rtts_ms = one_way_ms + one_way_ms.T

    def between(self, starts: Sequence[int], ends: Sequence[int]) -> Matrix:
        rows, columns = ([self._places[node] for node in nodes] for nodes in (starts, ends))
        return self._rtts_ms[np.ix_(rows, columns)]

    def of(self, a: int, b: int) -> float:
        return float(self._rtts_ms[self._places[a], self._places[b]])


def _delays_ms(topology: Topology, nodes: Sequence[int]) -> Matrix:
    """A breadth-first search that takes neighbours in rising order finds the routers' paths."""
    from scipy.sparse import csr_matrix
    from scipy.sparse.csgraph import breadth_first_order

    ranks = {node: rank for rank, node in enumerate(topology.nodes)}
    a, b = np.array([(ranks[link.a], ranks[link.b]) for link in topology.links]).T
    starts, ends = np.concatenate([a, b]), np.concatenate([b, a])
    arcs_ms = np.array([link.delay_ms + _HOP_MS for link in topology.links] * 2)
    graph = csr_matrix((arcs_ms, (starts, ends)), shape=(len(ranks), len(ranks)))
    graph.sort_indices()
    wanted, rows = [ranks[node] for node in nodes], []
    for root in wanted:
        _, above = breadth_first_order(graph, root)
        is_used, delays_ms = above[ends] == starts, np.zeros(len(ranks))
        delays_ms[ends[is_used]], above[root] = arcs_ms[is_used], root
        while (above != root).any():  # Each round doubles the stretch of path that is summed.
            delays_ms, above = delays_ms + delays_ms[above], above[above]
        rows.append(delays_ms[wanted] + _HOP_MS)
    return np.array(rows)


def leaders_of(states: States, experiment: Experiment) -> dict[str, int]:
    """Return each leader's node, by its address."""
    owner = experiment.addresses.owner
    return {a: node for a, state in states.items() if state["leader"] and (node := owner(a))}


def has_one_tunnel_each(states: States) -> bool:
    """Return whether the tunnels are as many as the islands that need one."""
    leaders, ingress, egress = (
        sum(state[key] for state in states.values()) for key in ("leader", "ingress", "egress")
    )
    return ingress == egress == leaders - 1


class ExactOverlay:
    """A minimum spanning tree of the leaders, or SM's star, with the bridges of the rule `cnl`.

    Hosts of one router are no distance apart, so ALMI's tunnels between them are left out.
    """

    def __init__(self, experiment: Experiment, round_trips: RoundTrips, states: States) -> None:
        self._experiment, self._round_trips, self._states = experiment, round_trips, states
        self._islands = islands = experiment.islands
        self._leaders = {islands[node]: node for node in leaders_of(states, experiment).values()}
        self._members: dict[int, list[int]] = {}
        for node in filter(None, map(experiment.addresses.owner, states)):
            self._members.setdefault(islands[node], []).append(node)

    def compare(self, trace: Trace) -> dict[str, float | bool | None]:
        """Return figures that compare a packet's tree with this one.

        `tree_excess` is the share by which the packet's tree is longer than this one.
        """
        islands, leaders = self._islands, self._leaders
        tunnels = {h.tunnel for h in trace.hops if h.tunnel and h.tunnel[0] != h.tunnel[1]}
        entered = {islands[end] for _, end in tunnels} | {islands[self._experiment.source]}
        if trace.missed or not entered == leaders.keys() == self._members.keys():
            return {"tree_excess": None, "is_settled": False}
        least_ms = self._length_ms()
        rtts_ms = (self._round_trips.of(*(leaders[islands[n]] for n in ends)) for ends in tunnels)
        excess_ms = sum(rtts_ms) - least_ms
        is_tree = len(tunnels) == len(leaders) - 1 and has_one_tunnel_each(self._states)
        are_nearest = self._experiment.parameters.bridges != "cnl" or all(
            self._is_nearest(a, b) and self._is_nearest(b, a) for a, b in tunnels
        )
        return {
            "tree_excess": round(excess_ms / least_ms, 6) + 0.0 if least_ms else 0.0,
            "is_settled": is_tree and excess_ms < _TIE_MS and are_nearest,
        }

    def _length_ms(self) -> float:
        from scipy.sparse.csgraph import minimum_spanning_tree

        source, leaders = self._experiment.source, list(self._leaders.values())
        if self._experiment.protocol.name == "sm":
            return sum(self._round_trips.of(source, node) for node in leaders if node != source)
        rtts_ms = np.triu(self._round_trips.between(leaders, leaders), 1)
        return float(minimum_spanning_tree(rtts_ms).sum())

    def _is_nearest(self, bridge: int, far: int) -> bool:
        rtt_ms, leader = self._round_trips.of, self._leaders[self._islands[far]]
        least_ms = min(rtt_ms(node, leader) for node in self._members[self._islands[bridge]])
        return rtt_ms(bridge, leader) < least_ms + _TIE_MS
