"""A process that runs agents: `python -m testbed.emulator.agents.host DESCRIPTOR`.

The descriptor is a connection from the run's main process, which calls the public methods of
`AgentHost`. Its agents run on one thread. A coordinator has a process of its own (`ryu_host.py`).
"""

from __future__ import annotations

import gc
import logging
import os
import sys
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from functools import cached_property, partial
from importlib import import_module
from multiprocessing.connection import Connection
from typing import Any

from controllers import PROTOCOLS, agent, find_protocol, igmp
from controllers.agent import SITE, Agent, Event
from controllers.protocol import Role
from controllers.wire import sap
from controllers.wire.family import family_of
from testbed.emulator.agents.line_card import LineCards
from testbed.emulator.agents.loop import AgentLoop
from testbed.emulator.agents.netlink import NetlinkListener, NetlinkMonitor
from testbed.emulator.agents.packet_tap import PacketTap
from testbed.emulator.agents.placement import Placement
from testbed.emulator.agents.runaway import RunawayWatch
from testbed.emulator.agents.sockets import DatagramSocket, LinkSocket
from testbed.emulator.agents.station import Station
from testbed.emulator.agents.tables import Tables
from testbed.emulator.kernel.namespace import MountedNamespace
from testbed.engine.checked_agent import Supervisor, checked
from testbed.engine.logged_agent import logged
from traffic.receiver import overflow_drops


class AgentHost(AgentLoop):
    def __init__(self, connection: Connection) -> None:
        super().__init__(connection)
        self._unstarted: list[tuple[Station, Placement]] = []
        self.listen(connection, self._serve_call)

    @classmethod
    def main(cls) -> None:
        logging.basicConfig(level=logging.INFO, format="%(name)s: %(message)s")
        sys.setswitchinterval(0.0005)
        gc.freeze()
        gc.enable()
        cls(Connection(int(sys.argv[1]))).run()

    def load(self, protocol: str) -> None:
        """Load the protocol, as the first call.

        A user's file must have run before its own `Tables` can be received.
        """
        find_protocol(protocol)

    def configure(self, protocol: str, timers: str, origin_s: float, tables: Tables) -> None:
        self.protocol, self._tables = find_protocol(protocol), tables
        self._querier_timers, self._origin_s = igmp.QUERIER_TIMERS[timers], origin_s
        if protocol not in PROTOCOLS:
            supervisor = Supervisor(lambda: self._monotonic() - origin_s, self._fail)
            self.protocol = checked(self.protocol, supervisor)
            self._runaways = RunawayWatch(supervisor, self._counts["messages"])
        tables.open(self)

    def log_agents(self, nodes: frozenset[int]) -> None:
        """Send the main process each event and action of the agents in these ASes."""
        self.protocol = logged(self.protocol, nodes, partial(self._tell, "agent"))

    def use_line_cards(self, process: int, processes: int) -> None:
        """Leave keep-alives to the routers' line cards. We are this one of so many processes."""
        if maps := self._tables.line_cards:
            protocol, share = self.protocol.ip_protocol, (process, processes)
            self._cards = LineCards(maps, protocol, self._clock, self._origin_s, *share)

    def _fail(self, cause: str) -> None:
        """The process stays, so that the run can still ask it for its counts."""
        logging.getLogger("agents").error("%s", cause, exc_info=sys.exc_info()[1])
        self._tell("failed", cause)

    def call_tables(self, method: str, *arguments: object) -> Any:
        return getattr(self._tables, method)(*arguments)

    def load_querier(self) -> None:
        """Import the querier, which is slow, while the network is being built."""
        scapy = import_module("scapy.config").conf
        scapy.route_autoload = scapy.route6_autoload = False  # It only builds packets here.
        import_module("controllers.announcements.announcer")

    def open(self, placements: Sequence[Placement]) -> None:
        """Make agents that listen, though nothing that they hear is read until `begin`."""
        self._unstarted += [(self._open(placement), placement) for placement in placements]

    def begin(self, are_links_up: bool = False) -> None:
        """Start the agents that `open` has made. `are_links_up` spares asking about every link."""
        starting, self._unstarted = self._unstarted, []
        self._take_priority()
        gc.freeze()  # Collections would otherwise stall the timers to visit all that we have.
        for station, _ in starting:
            self._add(station)
        for station, _ in starting:
            self._dispatch(station, agent.Started())
            if monitor := station.netlink:
                self._tables.routes_changed(station)
                self.dispatch(station, monitor.events(() if are_links_up else monitor.links()))
        for station, placement in starting:
            if self._hears_of_user_sources(station.role):
                for channel in self._user_channels.add_site(placement.context):
                    self.deliver(station.node, station.role, agent.SourceStarted(channel))

    def start(self, placements: Sequence[Placement]) -> None:
        self.open(placements)
        self.begin()

    def crash(self, node: int) -> None:
        """End an AS's agents without a word, and wipe its forwarding state."""
        self._tables.clear(node)
        for place in [place for place in self._stations if place[0] == node]:
            station = self._stations.pop(place)
            if self._cards and station.offload:
                self._cards.hand_back(station)
            station.timers.clear()
            for source in station.inputs:
                self._stop_listening(source.socket)
                source.close()
            if station.netlink:
                station.netlink.close()

    def set_parameters(self, parameters: Any) -> None:
        self.parameters = parameters
        for station in [*self._stations.values(), *self.clients.values()]:
            self._dispatch(station, agent.ParametersChanged(parameters))

    def counts(self) -> dict[str, Counter[str]]:
        if self._cards:
            sent, handled = self._cards.take_counts()
            self._counts["messages"].update(sent)
            self._counts["handled"] += Counter(members=handled)
        return self._counts

    def senders(self, group: str) -> list[str]:
        return [channel.source for channel in self._sent_channels if channel.group == group]

    def states(self) -> dict[int, Counter[str]]:
        states: dict[int, Counter[str]] = {}
        for station in self._stations.values():
            states.setdefault(station.node, Counter()).update(station.agent.state())
        for peer in self.clients.values():
            states.setdefault(peer.node, Counter())["peers"] += 1
        return states

    def overload(self, reset: bool) -> Mapping[str, int]:
        """Return the `timers` fired, the `late` ones, and the sockets' `drops` and `backlog_us`."""
        figures = self._lateness.copy()
        inputs = (source for station in self._stations.values() for source in station.inputs)
        figures["drops"] = sum(overflow_drops(source.socket) for source in inputs)
        figures["backlog_us"] = round(1e6 * self._longest_backlog_s)
        if reset:
            self._lateness.clear()
            self._longest_backlog_s = 0
        return figures

    @staticmethod
    def _take_priority() -> None:
        """One process stands for hundreds of routers, so it must not queue behind their BGP."""
        with suppress(PermissionError):
            os.sched_setscheduler(0, os.SCHED_RR, os.sched_param(1))

    def _hears_of_user_sources(self, role: Role | None) -> bool:
        return role is self.protocol.site_role and self.protocol.plane.carries_user_channels

    def _serve_call(self) -> None:
        try:
            ticket, method, arguments = self._connection.recv()
        except EOFError:
            sys.exit()
        answer = getattr(self, method)(*arguments)
        if ticket is not None:
            self._tell("reply", ticket, answer)

    def _make_agent(self, placement: Placement) -> Agent:
        if placement.role:
            return self.protocol.agents[placement.role](placement.context, self.parameters)
        from controllers.announcements.announcer import Announcer
        from controllers.igmp.querier import Querier

        if not placement.announcing:
            return Querier(placement.context.address, self._querier_timers)
        finds_sources = self.protocol.finds_sources(self.parameters)
        return Announcer(
            placement.context, self._querier_timers, *placement.announcing, finds_sources
        )

    def _open(self, placement: Placement) -> Station:
        protocol, role, context = self.protocol, placement.role, placement.context
        made = self._make_agent(placement)
        station = Station(made, context.node, role, placement.dpid, address=context.address)
        home = MountedNamespace(str(context.node), placement.namespace)
        if role and protocol.udp_port:
            station.datagrams = DatagramSocket(home, context.address, protocol.udp_port)
        if placement.ports:
            station.links = LinkSocket(home, protocol, placement.ports)
        if role is Role.ROUTER:
            station.netlink = NetlinkMonitor(self._netlink, context.node, home, placement.ports)
        if placement.announcing:
            station.datagrams = DatagramSocket(home, placement.announcing[0], sap.UDP_PORT)
        if placement.lan:  # A switch hands IGMP over by OpenFlow.
            family, ports = family_of(context.address), {SITE: placement.lan}
            station.tap = PacketTap(home, family, ports, hears_igmp=not placement.dpid)
            for channel in self._user_channels.streams_from(context):
                station.tap.ignore(channel)
        return station

    def _add(self, station: Station) -> None:
        self._stations[station.node, station.role] = station
        self._tables.attach(station)
        for source in station.inputs:
            self.listen(source.socket, partial(self._read, station, source.events))

    @cached_property
    def _netlink(self) -> NetlinkListener:
        listener = NetlinkListener()
        for announcements in listener.links, listener.routes:
            self.listen(announcements.socket, self._read_netlink)
        return listener

    def _read_netlink(self) -> None:
        for node, events in self._netlink.events():
            if router := self._stations.get((node, Role.ROUTER)):
                self.dispatch(router, events)

    def _read(self, station: Station, events: Callable[[], Iterable[Event]]) -> None:
        self.dispatch(station, events())


if __name__ == "__main__":
    AgentHost.main()
