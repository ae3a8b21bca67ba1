"""One channel's flows and groups.

Each tree has a number. It is the id of the tree's group on every switch, and packets carry it as
their Ethernet source address. So a new tree can be installed beside the old one, and one change
at the source's switch moves the stream over, with no packet lost or doubled.

A detour round a link has a number too: that of its packets, and of the groups at its two ends.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

import networkx as nx

from controllers.agent import Action, Channel, SetTimer
from controllers.sdn.parameters import Parameters
from controllers.sdn.tables import Tables
from controllers.sdn.trees import Parents, detour
from controllers.switch import (
    IN_PORT,
    Barrier,
    Entry,
    FlowEntry,
    GroupEntry,
    Output,
    Port,
    ToGroup,
)
from controllers.wire.frames import IPV4, label

PRIORITY = 2


@dataclass(frozen=True)
class Drained:
    """The timer after which no packet is left on an old tree."""

    tree: int


class Multicast:
    def __init__(
        self,
        channel: Channel,
        source: Port,
        parameters: Parameters,
        tables: Tables,
        numbers: Iterator[int],
    ) -> None:
        self.source = source
        self._channel, self._parameters = channel, parameters
        self._tables, self._numbers = tables, numbers
        self._trees: list[int] = []
        """The numbers of those that have yet to be retired. The last is the newest."""
        self._parents: Parents = {}
        self._detours: defaultdict[int, int] = defaultdict(numbers.__next__)
        """The number of the detour to each switch from its parent."""
        self._awaited: set[int] = set()
        """The switches that have yet to confirm the newest tree."""

    def update(self, graph: nx.DiGraph[int], parents: Parents, hosts: set[Port]) -> list[Action]:
        """Install a tree. If it only gains or loses branches, it keeps its number."""
        has_moved = any(self._parents.get(child, far) != far for child, far in parents.items())
        switches, self._parents = {self.source.switch, *parents}, parents
        barriers = []
        if has_moved or not self._trees:
            self._trees.append(next(self._numbers))
            self._detours.clear()
            self._awaited = switches
            barriers = [Barrier(switch, self._trees[-1]) for switch in sorted(switches)]
        changes = self._tables.replace(self._trees[-1], self._entries(graph, hosts))
        return [*changes, *barriers, *self._stop_awaiting(self._awaited - switches)]

    def confirm(self, switch: int, tree: int) -> Iterator[Action]:
        if tree == self._trees[-1]:
            yield from self._stop_awaiting({switch})

    def remove(self) -> Iterator[Action]:
        for owner in self._channel, *self._trees:
            yield from self._tables.replace(owner)

    def _stop_awaiting(self, switches: set[int]) -> Iterator[Action]:
        """Move the stream to the newest tree, once all its switches have it."""
        self._awaited -= switches
        if switches and not self._awaited:
            *old, new = self._trees
            self._trees = [new]
            yield from self._tables.replace(self._channel, [self._flow(self.source, ToGroup(new))])
            yield from (SetTimer(Drained(tree), self._parameters.drain_s) for tree in old)

    def _entries(self, graph: nx.DiGraph[int], hosts: set[Port]) -> Iterator[Entry]:
        tree, parents = self._trees[-1], self._parents
        ports: dict[int, list[int]] = {switch: [] for switch in (self.source.switch, *parents)}
        for host in sorted(hosts - {self.source}):
            ports.get(host.switch, []).append(host.number)
        for child, parent in sorted(parents.items()):
            ports[parent].append(graph[parent][child]["port"])

        failovers: dict[tuple[int, int], ToGroup] = {}
        for child, parent in parents.items() if self._parameters.has_backups else ():
            if path := detour(graph, parent, child):
                yield from self._backup(graph, path, ports[child])
                failovers[parent, graph[parent][child]["port"]] = ToGroup(self._detours[child])

        for switch, outputs in ports.items():
            buckets = (failovers.get((switch, p), Output(p, label(tree))) for p in outputs)
            yield GroupEntry(switch, tree, tuple(buckets))
            if switch in parents:
                way_in = Port(switch, graph[switch][parents[switch]]["port"])
                yield self._flow(way_in, ToGroup(tree), eth_src=label(tree))

    def _backup(self, graph: nx.DiGraph[int], path: list[int], ports: list[int]) -> Iterator[Entry]:
        """Yield the entries of a detour, whose last switch sends to `ports`."""
        parent, child = path[0], path[-1]
        tree, number = label(self._trees[-1]), self._detours[child]
        usual, spare = graph[parent][child]["port"], graph[parent][path[1]]["port"]
        turns_back = path[1] == self._parents.get(parent)
        buckets = Output(usual, tree), Output(IN_PORT if turns_back else spare, label(number))
        yield GroupEntry(parent, number, buckets, watched=(usual, spare))

        for before, switch, after in zip(path, path[1:], path[2:], strict=False):
            way_in = Port(switch, graph[switch][before]["port"])
            yield self._flow(way_in, Output(graph[switch][after]["port"]), eth_src=label(number))

        way_in = Port(child, graph[child][path[-2]]["port"])
        outputs = (Output(IN_PORT if port == way_in.number else port, tree) for port in ports)
        yield GroupEntry(child, number, tuple(outputs))
        yield self._flow(way_in, ToGroup(number), eth_src=label(number))

    def _flow(self, way_in: Port, action: Output | ToGroup, **fields: str) -> FlowEntry:
        fields |= {"ipv4_src": self._channel.source, "ipv4_dst": self._channel.group}
        match: dict[str, int | str] = {"in_port": way_in.number, "eth_type": IPV4, **fields}
        return FlowEntry(way_in.switch, PRIORITY, match, action)
