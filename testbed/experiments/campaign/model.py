"""Who should have the stream. It knows the graph and the steps, and nothing of the run."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass

import networkx as nx

from testbed.experiments.campaign.steps import FAULTS, Step

Routed = Callable[[Collection[int], Collection[int], Collection[tuple[int, int]]], set[int]]
"""A function that returns the routers that have routes to and from all of some needed ones.

It takes the needed routers, those to choose from, and the broken links.
"""


@dataclass(frozen=True)
class Expectation:
    served: frozenset[int]
    """The members that must get every packet once."""
    excused: frozenset[int]
    """The members that a path reaches, but that the protocol's design does not promise to serve."""
    clients: dict[int, int]
    """How many each member has. No other site may get a packet."""
    channel: int = 1
    has_controller: bool = True
    """Whether the source can reach the protocol's controller, without which no tree can change."""


class Model:
    def __init__(
        self,
        graph: nx.Graph[int],
        source: int,
        members: Iterable[int],
        hosts: int = 1,
        cores: Iterable[int] = (),
        controller: int | None = None,
        are_routed: Routed | None = None,
    ) -> None:
        """Each member has `hosts` clients. If there are `cores`, every tree needs one of them.

        `controller` is the AS of the protocol's central controller, if it has one. `are_routed` is
        for a map on which routing may use no path that works.
        """
        self.graph, self.source = graph, source
        self._hosts, self._cores, self.controller = hosts, set(cores), controller
        self._are_routed = are_routed
        self.members = {node: self._names(node) for node in members}
        self.broken: dict[tuple[int, ...], Step] = {}
        """The fault of each link, by its ends in rising order, and of each router."""
        self.channels = [self]
        """The model of each channel: this one for the first, and one for each added since."""

    def allows(self, step: Step) -> bool:
        """Return whether the step would change anything."""
        match step.verb:
            case "link" | "node":
                return (step.nodes in self.broken) != (step.kind in FAULTS)
            case "join" | "leave":
                if step.channel > len(self.channels):
                    return False
                node, own = step.nodes[0], self.channels[step.channel - 1]
                return node != own.source and (node in own.members) == (step.verb == "leave")
            case "host":
                return step.host in self.members.get(step.nodes[0], ())
        return True

    def apply(self, step: Step) -> None:
        match step.verb:
            case "link" | "node" if step.kind in FAULTS:
                self.broken[step.nodes] = step
            case "link" | "node":
                del self.broken[step.nodes]
            case "channel":
                added = Model(
                    self.graph, step.nodes[0], (), 1, self._cores, self.controller, self._are_routed
                )
                added.broken = self.broken
                self.channels.append(added)
            case "join":
                self.channels[step.channel - 1].members[step.nodes[0]] = self._names(step.nodes[0])
            case "leave":
                del self.channels[step.channel - 1].members[step.nodes[0]]
            case "host":
                self.members[step.nodes[0]].remove(step.host)
                self.members = {node: names for node, names in self.members.items() if names}

    def working(self) -> nx.Graph[int]:
        routers = [ends[0] for ends in self.broken if len(ends) == 1]
        links = [(ends[0], ends[1]) for ends in self.broken if len(ends) == 2]
        graph: nx.Graph[int] = nx.Graph(self.graph.edges)
        graph.remove_edges_from(links)
        graph.remove_nodes_from(routers)
        return graph

    def expectation(self, channel: int = 1) -> Expectation:
        graph, own = self.working(), self.channels[channel - 1]
        joined = nx.node_connected_component(graph, own.source) if own.source in graph else set()
        reachable = frozenset(own.members.keys() & joined)
        if self._are_routed and joined:
            out = [ends for ends in self.graph.edges if not graph.has_edge(*ends)]
            needed = {own.source, *self._cores & joined, *joined & {self.controller}}
            joined = self._are_routed(needed, {*reachable, *needed}, out)
        has_controller = self.controller in (None, own.source) or self.controller in joined
        has_core = not self._cores or self._cores & joined
        excused = reachable - joined if has_core and has_controller else reachable
        clients = {node: len(names) for node, names in own.members.items()}
        return Expectation(reachable - excused, excused, clients, channel, has_controller)

    def expectations(self) -> list[Expectation]:
        return [self.expectation(number) for number in range(1, len(self.channels) + 1)]

    def _names(self, node: int) -> list[str]:
        return [f"h{node}", *(f"h{node}.{number}" for number in range(2, self._hosts + 1))]
