"""The one thread that hands agents their events, and carries out their actions."""

from __future__ import annotations

import heapq
import math
import os
import select
from collections import Counter, deque
from collections.abc import Callable, Hashable, Iterable, Sequence
from itertools import count
from multiprocessing.connection import Connection
from socket import socket
from typing import Any

from controllers import agent, igmp
from controllers.agent import Action, Channel, Event
from controllers.protocol import Protocol, Role
from controllers.wire.family import family_of
from testbed.emulator.agents.line_card import LineCards
from testbed.emulator.agents.packet_tap import PacketTap
from testbed.emulator.agents.runaway import RunawayWatch
from testbed.emulator.agents.station import Station
from testbed.emulator.agents.tables import Tables
from testbed.emulator.agents.user_channels import UserChannels
from traffic.clock import Clock

_LATE_S = 0.05
_TURN_S = 0.002
_MOST_BATCHES = 64
_LONGEST_SLEEP_S = 3600.0
"""A timer may be infinite, which `select` refuses."""
_TALLIES = "messages", "handled", "igmp", "reports"
_COORDINATOR = Role.COORDINATOR
"""Looking up a member of an `Enum` is slow."""
_MESSAGES = agent.DatagramReceived, agent.NeighbourMessageReceived, agent.IslandMessageReceived


class AgentLoop:
    protocol: Protocol
    parameters: Any
    _origin_s: float
    """`Clock.monotonic` when the run began."""

    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        self._clock = Clock.inherited()
        self._monotonic = self._clock.monotonic
        self._tables = Tables()
        self._user_channels = UserChannels()
        self._sent_channels: set[Channel] = set()
        """Those that users' programs have ever sent to."""
        self._stations: dict[tuple[int, Role | None], Station] = {}
        self.clients: dict[str, Station] = {}
        """The agents on clients' own hosts, by address."""
        self._timers: list[tuple[float, int, Station, Hashable]] = []
        self._serials = count()
        self._runaways: RunawayWatch | None = None
        """Only a user's protocol has one."""
        self._cards: LineCards | None = None
        self._routed: set[str] = set()
        """The addresses for which the run has been asked to announce a prefix."""
        self._counts = {name: Counter[str]() for name in _TALLIES}
        self._lateness = Counter[str]()
        self._turn_s, self._turn_ends_s = self._clock.network(_TURN_S), 0.0
        self._polled_s = self._monotonic()
        """When we last asked which sockets have messages."""
        self._longest_backlog_s = 0.0
        """The longest that a socket has waited since then for its turn."""
        self._poll = self._open_poll()
        self._readers: dict[int, Callable[[], None]] = {}

    def _open_poll(self) -> Any:
        return select.epoll()

    def routers(self) -> list[Station]:
        return [station for station in self._stations.values() if station.role is Role.ROUTER]

    def listen(self, readable: socket | Connection, read: Callable[[], None]) -> None:
        self._poll.register(readable, select.EPOLLIN)
        self._readers[readable.fileno()] = read

    def _stop_listening(self, readable: socket) -> None:
        self._poll.unregister(readable)
        del self._readers[readable.fileno()]

    def dispatch(self, station: Station, events: Iterable[Event]) -> None:
        for event in events:
            self._dispatch(station, event)

    def run(self) -> None:
        while True:
            asked_s = self._monotonic()
            timeout_s = self._next_due_s() - asked_s
            ready = self._poll.poll(min(max(0, self._clock.wall(timeout_s)), _LONGEST_SLEEP_S))
            self._polled_s = now = self._monotonic()
            if self._runaways:
                self._runaways.add_wait(self._clock.wall(now - asked_s))
            if now - asked_s > self._turn_s:  # We have slept, so the others have had their turn.
                self._turn_ends_s = now + self._turn_s
            waited_s = 0.0
            for descriptor, _ in ready:
                waited_s = now - self._polled_s
                if read := self._readers.get(descriptor):  # A crash may have closed it since.
                    read()
                if (now := self._monotonic()) >= self._turn_ends_s:
                    self._longest_backlog_s = max(self._longest_backlog_s, waited_s)
                    self._take_turns()
                    now = self._monotonic()
            self._longest_backlog_s = max(self._longest_backlog_s, waited_s)
            self._fire_timers()

    def _next_due_s(self) -> float:
        for_timers = self._timers[0][0] if self._timers else math.inf
        return min(for_timers, self._origin_s + self._cards.due_s) if self._cards else for_timers

    def _take_turns(self) -> None:
        """In a flood of messages, timers must fire, and so must those of the other processes."""
        self._fire_timers()
        os.sched_yield()
        self._turn_ends_s = self._monotonic() + self._turn_s

    def deliver(self, node: int, role: Role | None, event: Event) -> None:
        if isinstance(event, igmp.ChannelAnnounced):
            self._user_channels.exclude(event.channel)
        if station := self._stations.get((node, role)):
            self._dispatch(station, event)

    def start_stream(self, node: int, channel: Channel) -> None:
        """Tell a site of one of the testbed's own streams, which it need not announce."""
        if lan := self._site_tap(node):
            lan.ignore(channel)
        self.deliver(node, self.protocol.site_role, agent.SourceStarted(channel))

    def register(self, channel: Channel) -> None:
        """Register a user's channel that some host has joined or sent to."""
        if (home := self._user_channels.register(channel)) is not None:
            self.deliver(home, self.protocol.site_role, agent.SourceStarted(channel))

    def tell_other_processes(self, method: str, *arguments: object) -> None:
        """Have the processes that run the other ASes' agents call a method of their own."""
        self._tell("to-others", method, arguments)

    def _tell(self, *notice: object) -> None:
        self._connection.send(notice)

    def _fire_timers(self) -> None:
        now, cards = self._monotonic(), self._cards
        if cards and cards.due_s <= now - self._origin_s:
            for station in cards.overdue(now - self._origin_s):
                self._wake(station)
        while self._timers and self._timers[0][0] <= now:
            due, serial, station, key = heapq.heappop(self._timers)
            if now - self._polled_s > _LATE_S and station.timers.get(key) == serial:
                self._read_ahead(station)
            if station.timers.get(key) == serial:
                del station.timers[key]
                self._lateness["timers"] += 1
                self._lateness["late"] += self._monotonic() - due > _LATE_S
                self._dispatch(station, agent.TimerFired(key))
                if cards and key in station.timers:  # It is periodic.
                    self._let_sleep(station, cards)

    @staticmethod
    def _let_sleep(station: Station, cards: LineCards) -> None:
        if (offload := station.agent.offload()) and cards.take_over(station, offload):
            for key in offload.timers:
                del station.timers[key]

    def _wake(self, station: Station) -> None:
        """Tell an agent what its line card has heard, and start its timers again."""
        assert self._cards
        assert station.offload
        offload = station.offload
        # If we have stalled, the timers must be late, so that the agent can allow for it.
        since_s = min(self._monotonic() - self._origin_s, self._cards.due_s)
        for at_s, message in self._cards.hand_back(station):
            list(station.agent.handle(message, at_s))  # The card has sent what this asks for.
        for key, due_s in offload.timers.items():
            due_s += max(0, math.ceil((since_s - due_s) / offload.period_s)) * offload.period_s
            self._set_timer(station, key, self._origin_s + due_s)
            self._dispatch(station, agent.TimerResumed(key, due_s))

    def _set_timer(self, station: Station, key: Hashable, due: float) -> None:
        station.timers[key] = serial = next(self._serials)
        heapq.heappush(self._timers, (due, serial, station, key))

    def _read_ahead(self, station: Station) -> None:
        """A timer must not overtake messages that wait behind other routers' in a flood.

        The agent would take its neighbours for dead, and the repair of each is another flood.
        """
        for source in station.inputs:
            for _ in range(_MOST_BATCHES):
                if not (events := list(source.events())):
                    break
                self.dispatch(station, events)

    def count(self, station: Station, sent: str | None = None) -> None:
        """Count a message that was received, or one of the kind `sent`."""
        self._counts["handled"]["coordinator" if station.role is _COORDINATOR else "members"] += 1
        if sent:
            self._counts["messages"][sent] += 1

    def _dispatch(self, station: Station, event: Event) -> None:
        if answers := self._handle(station, event):
            waiting = deque(answers)
            while waiting:
                waiting += self._handle(station, waiting.popleft())

    def _handle(self, station: Station, event: Event) -> list[Event]:
        """Hand an agent one event, and return the events that answer its actions at once."""
        if station.offload:
            self._wake(station)
        if self._runaways:
            self._runaways.add_event(event, station.node, len(self._stations) + len(self.clients))
        if isinstance(event, _MESSAGES):
            self.count(station)
        elif isinstance(event, igmp.IgmpReceived):
            self._counts["igmp"]["received"] += 1
        elif isinstance(event, agent.RouteChanged):
            self._tables.routes_changed(station)
        elif isinstance(event, agent.PacketArrived) and station.role is None:
            if self._tables.is_probe(event.packet):
                return []
            self._sent_channels.add(event.channel)
        actions = list(station.agent.handle(event, self._monotonic() - self._origin_s))
        if self.clients:
            actions.sort(key=lambda action: isinstance(action, agent.Exit))
        answers: list[Event] = []
        for action in actions:
            if isinstance(action, agent.SendToNeighbour) and station.links:  # `match` is slow.
                self.count(station, action.kind)
                station.links.send(action.neighbour, action.payload)
            elif isinstance(action, agent.SetTimer):
                self._set_timer(station, action.key, self._monotonic() + max(0, action.delay_s))
            else:
                answers += self._perform(station, action)
        return answers

    def _site_tap(self, node: int) -> PacketTap | None:
        return querier.tap if (querier := self._stations.get((node, None))) else None

    def _tap(self, station: Station) -> PacketTap:
        """Return a station's tap. A router's is opened when it is first needed."""
        if not station.tap:
            assert station.links
            ports = {far: port.index for far, port in station.links.ports.items() if far}
            station.tap = tap = PacketTap(station.links.home, family_of(station.address), ports)
            self.listen(tap.socket, lambda: self.dispatch(station, tap.events()))
        return station.tap

    def _need_route(self, address: str, is_for_datagram: bool = False) -> None:
        if address not in self._routed:
            self._routed.add(address)
            self._tell("needs-route", address, is_for_datagram)

    def _perform(self, station: Station, action: Action) -> Sequence[Event]:
        """Returns the events that answer the action at once."""
        if self._runaways and isinstance(action, agent.SendDatagram):
            self._need_route(action.to, is_for_datagram=True)  # Ours send only to announced ASes.
        match action:
            case agent.CancelTimer(key):
                station.timers.pop(key, None)
            case agent.SendDatagram(to, payload, kind) if station.datagrams:
                self.count(station, kind)
                station.datagrams.send(to, payload)
            case agent.SendDatagram(to, payload, kind) if station.links:
                self.count(station, kind)
                station.links.send_unicast(station.address, to, payload)
            case agent.WatchRoute(address) if station.netlink:
                self._need_route(address)
                return [station.netlink.watch(address)]
            case agent.ReadRoutes(address):
                self._tell("read-routes", station.node, station.role, address)
            case agent.ReadPaths(address):
                self._need_route(address)
                self._tell("read-paths", station.node, station.role, address)
            case agent.Report(what, detail):
                self._counts["reports"][what] += 1
                self._tell("report", self._monotonic() - self._origin_s, station.node, what, detail)
            case igmp.SendIgmp(packet, kind):
                self._counts["igmp"][kind] += 1
                if station.tap and not station.dpid:
                    station.tap.send(packet)
                else:
                    self._tables.apply(station, action)
            case igmp.Notify(event):
                if self._user_channels.is_new(event.channel):
                    self.tell_other_processes("register", event.channel)
                    self.register(event.channel)
                    self._tell("needs-site", event.channel.source)
                if not isinstance(event, agent.SourceStarted):  # `register` has said that.
                    self.deliver(station.node, self.protocol.site_role, event)
            case agent.SamplePackets():
                self._tap(station).sample()
            case agent.CopyPackets(channel, is_on):
                if lan := self._site_tap(station.node):
                    lan.copy(channel, is_on)
            case agent.SendPacket(packet, neighbours):
                for far in neighbours:
                    if tap := self._tap(station) if far else self._site_tap(station.node):
                        tap.send(packet, far)
            case _:
                if (answers := self._tables.apply(station, action)) is None:
                    raise TypeError(f"{type(station.agent).__name__} cannot do {action!r}")
                return answers
        return ()
