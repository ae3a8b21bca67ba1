"""The process that runs every agent over real sockets, and the Ryu app with them.

    python -m testbed.emulator.agent_host DESCRIPTOR

The descriptor is a connection to `agents.Agents`, which calls the public methods of `AgentHost`.
All agents run on the main thread; the framework's threads hand their events over to it.
"""

from __future__ import annotations

# First of all: under Ryu, importing this patches the standard library.
from controllers.openflow import framework

# isort: split

import gc
import heapq
import selectors
import socket
import sys
import time
from collections import Counter, deque
from collections.abc import Callable, Hashable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from itertools import count
from multiprocessing.connection import Connection
from typing import Any

from controllers import agent, find_protocol, igmp
from controllers.agent import Action, Agent, Context, Event
from controllers.igmp.querier import Querier
from controllers.openflow.app import XtrApp
from controllers.protocol import Role
from testbed.emulator.namespace import Namespace
from testbed.emulator.switch import OPENFLOW_SOCKET

_LATE_S = 0.05


@dataclass(eq=False)
class Station:
    """A running agent, and what the host holds for it."""

    agent: Agent
    node: int
    role: Role | None
    """`None` for a site's querier."""
    dpid: int = 0
    udp: socket.socket | None = None
    timers: dict[Hashable, int] = field(default_factory=dict)
    """The serial number of each key's latest timer. Any other in the heap is stale."""


class AgentHost:
    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        self._stations: dict[tuple[int, Role | None], Station] = {}
        self._queriers: dict[int, Station] = {}
        self._timers: list[tuple[float, int, Station, Hashable]] = []
        self._serials = count()
        self._counts = {name: Counter[str]() for name in ("messages", "igmp", "reports")}
        self._lateness = Counter[str]()
        self._handed_over: deque[Callable[[], None]] = deque()
        self._bell, bell_end = socket.socketpair()
        self._selector = selectors.DefaultSelector()
        self._selector.register(connection, selectors.EVENT_READ, self._serve_call)
        self._selector.register(bell_end, selectors.EVENT_READ, partial(self._take_over, bell_end))

        self._app: XtrApp = framework.start_apps([XtrApp], str(OPENFLOW_SOCKET))[0]
        self._app.on_ready = partial(self._hand_over, self._tell, "switch-ready")
        self._app.on_error = partial(self._hand_over, self._tell, "switch-error")
        self._app.on_igmp = partial(self._hand_over, self._igmp_received)

    def configure(self, protocol: str, parameters: Any, timers: str, origin_s: float) -> None:
        """The first call. `origin_s` is the monotonic clock's reading when the run began."""
        self._protocol, self._parameters = find_protocol(protocol), parameters
        self._querier_timers, self._origin_s = igmp.QUERIER_TIMERS[timers], origin_s
        gc.freeze()  # Collections would otherwise stall the timers to visit every import.

    def start_agent(self, role: Role, context: Context, namespace: str, dpid: int) -> None:
        made = self._protocol.agents[role](context, self._parameters)
        station = Station(made, context.node, role, dpid)
        if self._protocol.udp_port:
            home = Namespace(role.value, namespace)
            station.udp = udp = home.open_socket(socket.AF_INET, socket.SOCK_DGRAM)
            home.close()
            udp.bind((context.address, self._protocol.udp_port))
            udp.setblocking(False)
            self._selector.register(udp, selectors.EVENT_READ, partial(self._receive, station))
        self._start(station)

    def start_querier(self, node: int, address: str, dpid: int) -> None:
        self._queriers[dpid] = Station(Querier(address, self._querier_timers), node, None, dpid)
        self._start(self._queriers[dpid])

    def crash(self, node: int) -> None:
        """End an AS's agents without a word, and wipe its forwarding state."""
        for place in [place for place in self._stations if place[0] == node]:
            station = self._stations.pop(place)
            station.timers.clear()
            self._queriers.pop(station.dpid, None)
            self._app.clear(station.dpid)
            if station.udp:
                self._selector.unregister(station.udp)
                station.udp.close()
                station.udp = None

    def deliver(self, node: int, role: Role | None, event: Event) -> None:
        if station := self._stations.get((node, role)):
            self._dispatch(station, event)

    def set_parameters(self, parameters: Any) -> None:
        self._parameters = parameters
        for station in list(self._stations.values()):
            self._dispatch(station, agent.ParametersChanged(parameters))

    def counts(self) -> dict[str, Counter[str]]:
        return self._counts

    def lateness(self, reset: bool) -> Counter[str]:
        """How many `timers` have fired, and how many of them `late`."""
        figures = self._lateness.copy()
        if reset:
            self._lateness.clear()
        return figures

    def run(self) -> None:
        while True:
            timeout_s = max(0, self._timers[0][0] - time.monotonic()) if self._timers else None
            for key, _ in self._selector.select(timeout_s):
                key.data()
            self._fire_timers()

    def _serve_call(self) -> None:
        try:
            ticket, method, arguments = self._connection.recv()
        except EOFError:
            sys.exit()
        self._tell("reply", ticket, getattr(self, method)(*arguments))

    def _tell(self, *notice: object) -> None:
        self._connection.send(notice)

    def _hand_over(self, function: Callable[..., None], *arguments: object) -> None:
        self._handed_over.append(partial(function, *arguments))
        self._bell.send(b"!")

    def _take_over(self, bell: socket.socket) -> None:
        bell.recv(4096)
        while self._handed_over:
            self._handed_over.popleft()()

    def _start(self, station: Station) -> None:
        self._stations[station.node, station.role] = station
        self._dispatch(station, agent.Started())

    def _fire_timers(self) -> None:
        now = time.monotonic()
        while self._timers and self._timers[0][0] <= now:
            due, serial, station, key = heapq.heappop(self._timers)
            if station.timers.get(key) == serial:
                del station.timers[key]
                self._lateness.update(timers=1, late=time.monotonic() - due > _LATE_S)
                self._dispatch(station, agent.TimerFired(key))

    def _receive(self, station: Station) -> None:
        if station.udp:
            try:
                payload, (sender, _) = station.udp.recvfrom(65535)
            except BlockingIOError:  # The checksum was bad.
                return
            self._dispatch(station, agent.DatagramReceived(sender, payload))

    def _igmp_received(self, dpid: int, packet: bytes) -> None:
        if dpid in self._queriers:
            self._counts["igmp"]["received"] += 1
            self._dispatch(self._queriers[dpid], igmp.IgmpReceived(packet))

    def _dispatch(self, station: Station, event: Event) -> None:
        for action in list(station.agent.handle(event, time.monotonic() - self._origin_s)):
            self._perform(station, action)

    def _perform(self, station: Station, action: Action) -> None:
        match action:
            case agent.SetTimer(key, delay_s):
                station.timers[key] = serial = next(self._serials)
                heapq.heappush(self._timers, (time.monotonic() + delay_s, serial, station, key))
            case agent.CancelTimer(key):
                station.timers.pop(key, None)
            case agent.SendDatagram(to, payload, kind) if station.udp:
                self._counts["messages"][kind] += 1
                with suppress(OSError):  # With no route, it is lost like any other packet.
                    station.udp.sendto(payload, (to, self._protocol.udp_port))
            case agent.Replicate() if station.role is Role.XTR:
                self._app.replicate(station.dpid, action)
            case agent.ReadRoutes(address):
                self._tell("read-routes", station.node, station.role, address)
            case agent.Report(what, detail):
                self._counts["reports"][what] += 1
                self._tell("report", station.node, what, detail)
            case igmp.SendIgmp(packet, kind):
                self._counts["igmp"][kind] += 1
                self._app.send_igmp(station.dpid, packet)
            case igmp.Notify(event):
                self.deliver(station.node, Role.XTR, event)
            case _:
                raise TypeError(f"{type(station.agent).__name__} cannot do {action!r}")


if __name__ == "__main__":
    sys.setswitchinterval(0.0005)
    AgentHost(Connection(int(sys.argv[1]))).run()
