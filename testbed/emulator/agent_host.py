"""The loop that runs every agent over real sockets, in the process that has the Ryu app.

`agents.Agents` calls the public methods of `AgentHost` from the run's main process. All agents run
on one thread; the framework's threads hand their events over to it.
"""

from __future__ import annotations

import gc
import heapq
import selectors
import socket
import sys
import time
from collections import Counter, deque
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import count
from multiprocessing.connection import Connection
from random import Random
from typing import TYPE_CHECKING, Any

from controllers import agent, find_protocol, igmp
from controllers.agent import Action, Agent, Event, Relay
from controllers.igmp.querier import Querier
from controllers.protocol import Role
from testbed.emulator import bpf
from testbed.emulator.agent_io import DatagramSocket, IgmpSocket, KernelNews, LinkSocket
from testbed.emulator.bier import BierTables
from testbed.emulator.forwarder import RouterTable, RouterTables
from testbed.emulator.kernel_xtr import XtrTable
from testbed.emulator.labels import LabelTables
from testbed.emulator.namespace import Namespace
from testbed.emulator.peer_sites import IslandRoutes, PeerSites
from testbed.emulator.placement import Placement
from testbed.emulator.sites import SITE_INTERFACE, XTR_LAN
from testbed.emulator.switch import OPENFLOW_SOCKET

if TYPE_CHECKING:
    from controllers.openflow.app import XtrApp
    from controllers.openflow.coordinator import CoordinatorApp

_LATE_S = 0.05
_TALLIES = "messages", "handled", "igmp", "reports"
_MESSAGES = agent.DatagramReceived, agent.NeighbourMessageReceived, agent.IslandMessageReceived


@dataclass(eq=False)
class Station:
    """A running agent, and what the host holds for it."""

    agent: Agent
    node: int
    role: Role | None
    dpid: int
    datagrams: DatagramSocket | None = None
    links: LinkSocket | None = None
    news: KernelNews | None = None
    lan: IgmpSocket | None = None
    table: RouterTable | XtrTable | None = None
    address: str = ""
    relay: Relay | None = None
    """A peer's address and latest forwarding state."""
    timers: dict[Hashable, int] = field(default_factory=dict)
    """The serial number of each key's latest timer. Any other in the heap is stale."""

    @property
    def inputs(self) -> list[DatagramSocket | LinkSocket | KernelNews | IgmpSocket]:
        return [source for source in (self.datagrams, self.links, self.news, self.lan) if source]


class AgentHost:
    _app: XtrApp
    _coordinator: CoordinatorApp
    _peer_sites: PeerSites

    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        self._stations: dict[tuple[int, Role | None], Station] = {}
        self._peer_contexts: dict[int, agent.Context] = {}
        self._peers: dict[str, Station] = {}
        self._queriers: dict[int, Station] = {}
        self._timers: list[tuple[float, int, Station, Hashable]] = []
        self._serials = count()
        self._counts = {name: Counter[str]() for name in _TALLIES}
        self._lateness = Counter[str]()
        self._handed_over: deque[Callable[[], None]] = deque()
        self._bell, bell_end = socket.socketpair()
        self._selector = selectors.DefaultSelector()
        self._selector.register(connection, selectors.EVENT_READ, self._serve_call)
        self._selector.register(bell_end, selectors.EVENT_READ, partial(self._take_over, bell_end))

    def configure(
        self,
        protocol: str,
        timers: str,
        origin_s: float,
        routes: bpf.Map,
        tables: RouterTables | None,
    ) -> None:
        """The first call. `origin_s` is the monotonic clock's reading when the run began."""
        self._protocol, self._routes, self._tables = find_protocol(protocol), routes, tables
        self._bier = tables if isinstance(tables, BierTables) else None
        self._querier_timers, self._origin_s = igmp.QUERIER_TIMERS[timers], origin_s

    def start_openflow(self, user_apps: Sequence[str]) -> None:
        from controllers.openflow.app import start

        self._app, self._coordinator = start(user_apps, str(OPENFLOW_SOCKET))
        self._app.on_ready = partial(self._hand_over, self._tell, "switch-ready")
        self._app.on_error = partial(self._hand_over, self._tell, "switch-error")
        self._app.on_igmp = partial(self._hand_over, self._packet_in)

    def start(self, placements: Sequence[Placement]) -> None:
        """All of these listen before any of them speaks."""
        stations = [self._open(placement) for placement in placements]
        gc.freeze()  # Collections would otherwise stall the timers to visit all that we have.
        for station in stations:
            self._dispatch(station, agent.Started())
            if station.news:
                self._follow_bfr_prefixes(station)
                self._dispatch_all(station, station.news.events(look_everywhere=True))

    def connect_relays(self, descriptor: int) -> None:
        self._peer_sites = PeerSites(self._protocol, Connection(descriptor), self._routes)

    def open_peer_site(self, host: agent.Context, namespace: str, group: str | None) -> None:
        """`host` is what the site's peers have in common."""
        self._peer_contexts[host.node] = host
        shared = self._peer_sites.open(host.node, namespace, host.address, group)
        self._selector.register(shared, selectors.EVENT_READ, partial(self._read_peers, host.node))

    def set_island_routes(self, routes: IslandRoutes) -> None:
        self._peer_sites.set_routes(routes)

    def start_peer(self, node: int, address: str, reason: Event) -> None:
        self.end_peer(address)
        site = self._peer_contexts[node]
        context = replace(site, address=address, random=Random(site.random.getrandbits(64)))
        made = self._protocol.agents[Role.PEER](context, self._parameters)
        station = Station(made, context.node, Role.PEER, 0, address=context.address)
        self._peers[context.address] = station
        self._peer_sites.add(context.node, context.address)
        self._dispatch_all(station, [agent.Started(), reason])

    def tell_peer(self, address: str, event: Event) -> None:
        if station := self._peers.get(address):
            self._dispatch(station, event)

    def end_peer(self, address: str) -> None:
        if station := self._peers.pop(address, None):
            station.timers.clear()
            self._peer_sites.remove(station.node, address)

    def peers(self) -> dict[str, tuple[Mapping[str, int], agent.Relay | None]]:
        return {address: (s.agent.state(), s.relay) for address, s in self._peers.items()}

    def crash(self, node: int) -> None:
        """End an AS's agents without a word, and wipe its forwarding state."""
        for peer in [peer for peer in self._peers.values() if peer.node == node]:
            self.end_peer(peer.address)
        if self._tables:
            self._tables.clear(node)
        for place in [place for place in self._stations if place[0] == node]:
            station = self._stations.pop(place)
            station.timers.clear()
            if station.dpid:
                self._queriers.pop(station.dpid, None)
                self._app.clear(station.dpid)
            if station.table:
                station.table.clear()
            for source in station.inputs:
                self._selector.unregister(source.socket)
                source.close()

    def deliver(self, node: int, role: Role | None, event: Event) -> None:
        if station := self._stations.get((node, role)):
            self._dispatch(station, event)

    def set_parameters(self, parameters: Any) -> None:
        self._parameters = parameters
        for station in [*self._stations.values(), *self._peers.values()]:
            self._dispatch(station, agent.ParametersChanged(parameters))

    def counts(self) -> dict[str, Counter[str]]:
        return self._counts

    def states(self) -> dict[int, Counter[str]]:
        states: dict[int, Counter[str]] = {}
        for station in self._stations.values():
            states.setdefault(station.node, Counter()).update(station.agent.state())
        for peer in self._peers.values():
            states.setdefault(peer.node, Counter())["peers"] += 1
        return states

    def lateness(self, reset: bool) -> Mapping[str, int]:
        """How many `timers` have fired, and how many of them `late`."""
        figures = self._lateness.copy()
        if reset:
            self._lateness.clear()
        return figures

    def run(self) -> None:
        known = self._selector.get_map()
        while True:
            timeout_s = max(0, self._timers[0][0] - time.monotonic()) if self._timers else None
            for key, _ in self._selector.select(timeout_s):
                if known.get(key.fd) is key:  # A crash may have closed it since.
                    key.data()
            self._fire_timers()

    def _serve_call(self) -> None:
        try:
            ticket, method, arguments = self._connection.recv()
        except EOFError:
            sys.exit()
        answer = getattr(self, method)(*arguments)
        if ticket is not None:
            self._tell("reply", ticket, answer)

    def _tell(self, *notice: object) -> None:
        self._connection.send(notice)

    def _hand_over(self, function: Callable[..., None], *arguments: object) -> None:
        self._handed_over.append(partial(function, *arguments))
        self._bell.send(b"!")

    def _take_over(self, bell: socket.socket) -> None:
        bell.recv(4096)
        while self._handed_over:
            self._handed_over.popleft()()

    def _open(self, placement: Placement) -> Station:
        protocol, role, context = self._protocol, placement.role, placement.context
        made = (
            protocol.agents[role](context, self._parameters)
            if role
            else Querier(context.address, self._querier_timers)
        )
        if role is Role.COORDINATOR:
            self._coordinator.agent, made = made, self._coordinator
        station = Station(made, context.node, role, placement.dpid, table=placement.table)
        self._stations[context.node, role] = station
        home = Namespace(str(context.node), placement.namespace)
        if role and protocol.udp_port:
            station.datagrams = DatagramSocket(home, context.address, protocol.udp_port)
        if placement.ports:
            station.links = LinkSocket(home, protocol, placement.ports)
        if role is Role.ROUTER:
            station.news = KernelNews(home, placement.ports)
            indexes = {neighbour: port.index for neighbour, port in placement.ports.items()}
            station.table = RouterTable(self._routes, indexes)
        elif not role and station.dpid:
            self._queriers[station.dpid] = station
        elif not role:
            station.lan = IgmpSocket(home, XTR_LAN if protocol.has_xtrs else SITE_INTERFACE)
        home.close()
        for source in station.inputs:
            read = partial(self._read, station, source.events)
            self._selector.register(source.socket, selectors.EVENT_READ, read)
        return station

    def _follow_bfr_prefixes(self, router: Station) -> None:
        if self._bier and router.news:
            for _, address in self._bier.prefixes.values():
                if address not in router.news.routes:
                    router.news.watch(address)
            self._bier.set_routes(router.node, router.news.routes)

    def _fire_timers(self) -> None:
        now = time.monotonic()
        while self._timers and self._timers[0][0] <= now:
            due, serial, station, key = heapq.heappop(self._timers)
            if station.timers.get(key) == serial:
                del station.timers[key]
                self._lateness["timers"] += 1
                self._lateness["late"] += time.monotonic() - due > _LATE_S
                self._dispatch(station, agent.TimerFired(key))

    def _packet_in(self, dpid: int, packet: bytes) -> None:
        if dpid in self._queriers:
            self._dispatch_all(self._queriers[dpid], [igmp.IgmpReceived(packet)])

    def _read(self, station: Station, events: Callable[[], Iterable[Event]]) -> None:
        self._dispatch_all(station, events())

    def _read_peers(self, node: int) -> None:
        for address, event in self._peer_sites.events(node):
            self.tell_peer(address, event)

    def _dispatch_all(self, station: Station, events: Iterable[Event]) -> None:
        for event in events:
            self._dispatch(station, event)

    def _count(self, station: Station, sent: str | None = None) -> None:
        """Count a message that was received, or one of the kind `sent`."""
        self._counts["handled"][
            "coordinator" if station.role is Role.COORDINATOR else "members"
        ] += 1
        if sent:
            self._counts["messages"][sent] += 1

    def _dispatch(self, station: Station, event: Event) -> None:
        if isinstance(event, _MESSAGES):
            self._count(station)
        elif isinstance(event, igmp.IgmpReceived):
            self._counts["igmp"]["received"] += 1
        elif self._bier and station.news and isinstance(event, agent.RouteChanged):
            self._bier.set_routes(station.node, station.news.routes)
        actions = list(station.agent.handle(event, time.monotonic() - self._origin_s))
        actions.sort(key=lambda action: isinstance(action, agent.Exit))
        answers = [answer for action in actions if (answer := self._perform(station, action))]
        for answer in answers:
            self._dispatch(station, answer)

    def _perform(self, station: Station, action: Action) -> Event | None:
        """Returns the event that answers the action at once, if there is one."""
        match action:
            case agent.SendToNeighbour(neighbour, payload, kind) if station.links:
                self._count(station, kind)
                station.links.send(neighbour, payload)
            case agent.SetTimer(key, delay_s):
                station.timers[key] = serial = next(self._serials)
                heapq.heappush(self._timers, (time.monotonic() + delay_s, serial, station, key))
            case agent.CancelTimer(key):
                station.timers.pop(key, None)
            case agent.SendDatagram(to, payload, kind) if station.datagrams:
                self._count(station, kind)
                station.datagrams.send(to, payload)
            case agent.Forward() if isinstance(station.table, RouterTable):
                station.table.apply(action)
            case _ if self._tables and self._tables.apply(station.node, action):
                pass
            case agent.AdvertiseBfrId(bfr_id) if self._bier and station.datagrams:
                self._bier.prefixes[bfr_id] = station.node, station.datagrams.address
                for router in self._stations.values():
                    self._follow_bfr_prefixes(router)
            case agent.Replicate() if isinstance(station.table, XtrTable):
                station.table.apply(action)
            case agent.Replicate() if station.dpid:
                self._app.replicate(station.dpid, action)
            case _ if station.address and not isinstance(action, agent.Report):
                self._perform_for_peer(station, action)
            case agent.WatchRoute(address) if station.news:
                return station.news.watch(address)
            case agent.ReadCounters() if isinstance(self._tables, LabelTables):
                return agent.CountersRead(self._tables.sent_bits(station.node))
            case agent.ReadRoutes(address):
                self._tell("read-routes", station.node, station.role, address)
            case agent.Report(what, detail):
                self._counts["reports"][what] += 1
                self._tell("report", station.node, what, detail)
            case igmp.SendIgmp(packet, kind):
                self._counts["igmp"][kind] += 1
                if station.lan:
                    station.lan.send(packet)
                else:
                    self._app.send_igmp(station.dpid, packet)
            case igmp.Notify(event):
                self.deliver(station.node, self._protocol.site_role, event)
            case _:
                raise TypeError(f"{type(station.agent).__name__} cannot do {action!r}")
        return None

    def _perform_for_peer(self, peer: Station, action: Action) -> None:
        match action:
            case agent.SendDatagram(to, payload, kind):
                self._count(peer, kind)
                self._peer_sites.send(peer.node, peer.address, to, payload)
            case agent.SendToIsland(payload, kind):
                if self._protocol.multicast_scope != "host":
                    self._count(peer, kind)
                    self._peer_sites.send_to_island(peer.node, peer.address, payload)
            case agent.Relay():
                peer.relay = action
                self._peer_sites.relay(peer.node, peer.address, action)
            case agent.Exit():
                self.end_peer(peer.address)
            case _:
                raise TypeError(f"a peer cannot do {action!r}")
