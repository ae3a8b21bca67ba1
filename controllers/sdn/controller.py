"""The controller, which follows switches, links, members and sources, and keeps trees right."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count

import networkx as nx

from controllers import switch as of
from controllers.agent import Action, Agent, Channel, Context, Event, SetTimer, TimerFired
from controllers.igmp import IgmpReceived
from controllers.sdn import links, trees
from controllers.sdn.members import Members, QuerierTimer
from controllers.sdn.multicast import PRIORITY, Drained, Multicast
from controllers.sdn.parameters import PERIODS_HELD, Parameters
from controllers.sdn.tables import Tables
from controllers.sdn.unicast import Unicast
from controllers.switch import Port
from controllers.wire import frames
from controllers.wire.family import IPV4

_TO_CONTROLLER: list[tuple[int, dict[str, int | str]]] = [
    (PRIORITY + 1, {"eth_type": frames.LLDP}),
    (PRIORITY + 1, {"eth_type": frames.ARP}),
    (PRIORITY + 1, {"eth_type": frames.IPV4, "ip_proto": frames.IGMP}),
    (PRIORITY - 1, {"eth_type": frames.IPV4}),
]


@dataclass(frozen=True)
class _ProbeDue:
    switch: int


@dataclass(frozen=True)
class _FellSilent:
    port: Port


class Controller(Agent):
    """The agent that controls every OpenFlow switch."""

    def __init__(self, context: Context | None, parameters: Parameters) -> None:
        """It is told nothing of the network, and so needs no `context`."""
        self.parameters = parameters
        self._live: dict[int, set[int]] = {}
        """The live ports of each switch that is connected."""
        self._heard: dict[Port, Port] = {}
        """Whose LLDP each port hears."""
        self._trunks: set[Port] = set()
        """The ports that have ever led to a switch, and so have no hosts."""
        self._graph = links.graph_of((), {})
        self._is_stale = False
        self._tables, self._numbers = Tables(), count(1)
        self._members, self._unicast = Members(parameters.igmp_timers), Unicast(self._tables)
        self._channels: dict[Channel, Multicast] = {}

    def tree(self, graph: nx.DiGraph[int], root: int, members: set[int]) -> trees.Parents:
        """Return the parent of each switch on a channel's tree. Override it to try your own."""
        method = trees.steiner if self.parameters.tree == "steiner" else trees.shortest_path
        return method(graph, root, members)

    def handle(self, event: Event, now: float) -> Iterator[Action]:
        match event:
            case of.SwitchConnected(switch, ports):
                yield from self._lose(switch)
                yield from self._connect(switch, ports, now)
            case of.SwitchLost(switch):
                yield from self._lose(switch)
            case of.PortChanged(port, is_live) if port.switch in self._live:
                if is_live != (port.number in self._live[port.switch]):
                    yield from self._port_up(port, now) if is_live else self._port_down(port)
            case of.PacketIn(port, frame) if port.number in self._live.get(port.switch, ()):
                yield from self._receive(port, frame, now)
            case of.BarrierAnswered(switch, tree):
                for multicast in self._channels.values():
                    yield from multicast.confirm(switch, tree)
            case TimerFired(_ProbeDue(switch) as key) if switch in self._live:
                yield links.probe(switch, self._live[switch])
                yield SetTimer(key, self.parameters.lldp_period_s)
            case TimerFired(_FellSilent(port)):
                self._is_stale |= bool(self._heard.pop(port, None))
            case TimerFired(Drained(tree)):
                yield from self._tables.replace(tree)
            case TimerFired(QuerierTimer(port, inner)):
                yield from self._members.tell(port, TimerFired(inner), now)
        if self._is_stale or self._members.changed:
            yield from self._catch_up()

    def _connect(self, switch: int, ports: tuple[int, ...], now: float) -> Iterator[Action]:
        self._live[switch], self._is_stale = set(), True
        yield of.Clear(switch)
        for priority, match in _TO_CONTROLLER:
            yield of.Add(of.FlowEntry(switch, priority, match, of.Output(of.CONTROLLER)))
        for number in ports:
            yield from self._port_up(Port(switch, number), now)
        yield SetTimer(_ProbeDue(switch), self.parameters.lldp_period_s)

    def _lose(self, switch: int) -> Iterator[Action]:
        if switch in self._live:
            self._tables.forget(switch)
            for number in sorted(self._live[switch]):
                yield from self._port_down(Port(switch, number))
            del self._live[switch]
            self._is_stale = True

    def _port_up(self, port: Port, now: float) -> Iterator[Action]:
        self._live[port.switch].add(port.number)
        yield links.probe(port.switch, [port.number])
        if port not in self._trunks:
            yield from self._members.open(port, now)

    def _port_down(self, port: Port) -> Iterator[Action]:
        self._live[port.switch].remove(port.number)
        self._is_stale |= bool(self._heard.pop(port, None))
        return self._forget_hosts(port)

    def _forget_hosts(self, port: Port) -> Iterator[Action]:
        self._members.close(port)
        yield from self._unicast.close(port)
        for channel in [c for c, multicast in self._channels.items() if multicast.source == port]:
            yield from self._channels.pop(channel).remove()

    def _receive(self, port: Port, frame: bytes, now: float) -> Iterator[Action]:
        fields, edge = frames.fields(frame), self._members.queriers
        if fields["eth_type"] == frames.LLDP:
            if (sender := frames.lldp_sender(frame)) in self._live:
                yield from self._hear(port, Port(sender, frames.number_in(fields["eth_src"])))
        elif fields.get("ip_proto") == frames.IGMP:
            yield from self._members.tell(port, IgmpReceived(frame[frames.HEADER_BYTES :]), now)
        elif "ipv4_dst" in fields and IPV4.is_routed(fields["ipv4_dst"]):
            channel = Channel(fields["ipv4_src"], fields["ipv4_dst"])
            if port in edge and channel not in self._channels:
                parts = self.parameters, self._tables, self._numbers
                self._channels[channel] = Multicast(channel, port, *parts)
                self._members.changed.add(channel.group)
        else:
            yield from self._unicast.deliver(self._graph, port, frame, edge)

    def _hear(self, port: Port, sender: Port) -> Iterator[Action]:
        yield SetTimer(_FellSilent(port), PERIODS_HELD * self.parameters.lldp_period_s)
        if port not in self._trunks:
            self._trunks.add(port)
            yield from self._forget_hosts(port)
        if self._heard.get(port) != sender:
            self._heard[port], self._is_stale = sender, True
            yield links.probe(port.switch, [port.number])  # The far end need not wait a period.

    def _catch_up(self) -> Iterator[Action]:
        """Bring the switches up to date with the links and the members."""
        has_new_links = False
        if self._is_stale:
            old, self._graph = self._graph, links.graph_of(self._live, self._heard)
            has_new_links = not nx.utils.graphs_equal(old, self._graph)
        for channel, multicast in self._channels.items():
            if has_new_links or channel.group in self._members.changed:
                hosts = self._members.of(channel)
                tree = self.tree(self._graph, multicast.source.switch, {h.switch for h in hosts})
                yield from multicast.update(self._graph, tree, hosts)
        if has_new_links:
            yield from self._unicast.reroute(self._graph)
        self._is_stale = False
        self._members.changed.clear()
