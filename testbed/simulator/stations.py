"""The agents: making them, handing them events, and carrying their messages one by one."""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Container, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from random import Random
from typing import Any

from controllers import PROTOCOLS, agent
from controllers.agent import SITE, Action, Context, Event, NeighbourMessageReceived
from controllers.protocol import Role
from testbed.config.experiment import Experiment
from testbed.engine.as_paths import as_path
from testbed.engine.checked_agent import Supervisor, checked
from testbed.engine.contexts import Contexts
from testbed.engine.faults import LinkState
from testbed.engine.interface import Observer
from testbed.engine.logged_agent import logged
from testbed.engine.threads import Fail, raise_failure
from testbed.simulator.clock import Clock
from testbed.simulator.forwarding import Change, Forwarding
from testbed.simulator.jitter import Jitter
from testbed.simulator.network import HOP_S, Network, Way
from testbed.simulator.skipping import Skipping
from testbed.simulator.station import COORDINATOR, DatagramTap, Pending, Station, Tally
from testbed.simulator.storms import StormWatch
from topologies import as_name

__all__ = ["COORDINATOR", "Station", "Stations"]


class Stations:
    def __init__(
        self,
        experiment: Experiment,
        clock: Clock,
        network: Network,
        plane: Forwarding,
        observer: Observer,
        changed: Callable[[Iterable[Change]], None],
        fail: Fail = raise_failure,
    ) -> None:
        self._experiment, self._protocol, self._fail = experiment, experiment.protocol, fail
        if experiment.settings.protocol not in PROTOCOLS:
            self._protocol = checked(self._protocol, Supervisor(lambda: self._clock.now, fail))
        if experiment.logged:
            self._protocol = logged(self._protocol, experiment.logged, self._log_agent)
        self._clock, self._network, self._plane = clock, network, plane
        self._observer, self._changed = observer, changed
        self._plan, self._parameters = experiment.addresses, experiment.parameters
        self.contexts = Contexts(experiment)
        self._random = Random(f"{experiment.settings.seed}/messages")
        self._jitter = Jitter(f"{experiment.settings.seed}/jitter")
        self._changed_links = network.shapings.changed
        self._by_role: dict[Role, dict[int, Station]] = {role: {} for role in Role}
        self._routers = self._by_role[Role.ROUTER]
        self._by_address: dict[str, Station] = {}
        self.clients: dict[str, Station] = {}
        """The agents on clients' own hosts, by address."""
        self.dead: set[int] = set()
        self.members: Callable[[], int] = lambda: 1
        """The function that counts the sources and their receivers."""
        self.origins = dict.fromkeys(experiment.origins)
        """The ASes that announce a prefix."""
        self.tally, self.reports = Tally(experiment.sites), Counter[str]()
        self.messages, self.handled = self.tally.messages, self.tally.handled
        self.tap: DatagramTap | None = None
        self._host_links = experiment.topology.host_links
        self.skipping = Skipping(experiment, clock, network, self, self.tally)
        self.performers: dict[type, Callable[[Station, Any], None]] = {
            agent.SendToNeighbour: self._send_to_neighbour,
            agent.SendDatagram: self._send_datagram,
            agent.SetTimer: self._set_timer,
            agent.CancelTimer: self._cancel_timer,
            agent.WatchRoute: self._watch_route,
            agent.ReadRoutes: self._read_routes,
            agent.ReadPaths: self._read_paths,
            agent.Report: self._report,
        }
        """What carries out each kind of action. A data plane may add some, and takes the rest."""
        network.listeners += self.skipping.disturb, self._review_routes
        StormWatch(clock, self.tally, self._size, fail)

    def _size(self) -> tuple[int, int]:
        floods = len(self._experiment.topology.links) * self.members()
        return floods, sum(map(len, self._by_role.values())) + len(self.clients)

    def start(self, role: Role, nodes: Iterable[int]) -> None:
        """Start these nodes' agents of a role, which all listen before any of them speaks."""
        there = self._by_role[role]
        new = [node for node in nodes if node not in there and node not in self.dead]
        if role is Role.ROUTER and self._experiment.controllers:
            new = list(filter(self._experiment.has_agent, new))
        for node in new:
            there[node] = self.make(role, self.contexts.of(role, node))
        for node in new:
            self.dispatch(there[node], agent.Started())
            is_cut = role is Role.ROUTER and self._network.broken
            for far in self._experiment.multicast_links(node) if is_cut else ():
                if self._network.broken.get((node, far)) is LinkState.DOWN:
                    self.dispatch(there[node], agent.LinkChanged(far, up=False))

    def tell(self, role: Role, node: int, event: Event, wake: bool = True) -> None:
        """Hand an event to an agent.

        With `wake`, the agent is made if this is the first that it is needed for.
        """
        there = self._by_role[role]
        if wake and node not in there and role in self._protocol.agents:
            self.start(role, [node])
        if station := there.get(node):
            self.dispatch(station, event)

    def crash(self, node: int) -> None:
        self.dead.add(node)
        for stations in self._by_role.values():
            if node in stations:
                self.end(stations.pop(node))
        self._changed(self._plane.wipe(node))

    def set_parameters(self, parameters: Any) -> None:
        self.skipping.disturb(parameters)
        self._parameters = parameters
        for station in self.all():
            self.dispatch(station, agent.ParametersChanged(parameters))

    def forget(self) -> None:
        for stations in self._by_role.values():
            stations.clear()
        self._by_address.clear()
        self.clients.clear()

    def states(self, nodes: Container[int] | None = None) -> Mapping[int, Counter[str]]:
        states: defaultdict[int, Counter[str]] = defaultdict(Counter)
        for station in self.all():
            if nodes is not None and station.node not in nodes:
                continue
            if station.role is Role.PEER:
                states[station.node]["peers"] += 1
            elif any((tables := station.agent.state()).values()):
                states[station.node].update(tables)
        return dict(states)

    def dispatch(self, station: Station, event: Event) -> None:
        # An agent may be a generator, and must have finished before anything reaches it again.
        for action in [*station.agent.handle(event, self._clock.now)]:
            (self.performers.get(type(action)) or self._forward)(station, action)
        if station.needs_review:
            self.skipping.review(station)

    def peer(self, name: int | str) -> Station | None:
        """Return the station of a neighbour's router, or of whoever has an address."""
        return self._routers.get(name) if isinstance(name, int) else self._by_address.get(name)

    @contextmanager
    def on_clock(self, clock: Clock) -> Iterator[None]:
        """Let the agents and their messages go by another clock than the stream and BGP."""
        usual, self._clock = self._clock, clock
        StormWatch(clock, self.tally, self._size, self._fail)
        try:
            yield
        finally:
            self._clock = usual

    def all(self) -> list[Station]:
        placed = (station for role in self._by_role.values() for station in role.values())
        return [*placed, *self.clients.values()]

    def make(self, role: Role, context: Context) -> Station:
        made = self._protocol.agents[role](context, self._parameters)
        party = COORDINATOR if role is Role.COORDINATOR else context.node
        station = Station(made, role, context.node, context.address, party, context=context)
        station.links = self._experiment.topology.links_at(context.node)
        if self._protocol.udp_port or self._protocol.has_gateways:
            self._by_address[context.address] = station
        return station

    def end(self, station: Station) -> None:
        station.timers.clear()
        station.routes.clear()
        self._by_address.pop(station.address, None)

    def _send_to_neighbour(self, station: Station, action: agent.SendToNeighbour) -> None:
        self.messages[action.kind] += 1
        self.handled[station.party] += 1
        node, far, clock = station.node, action.neighbour, self._clock
        if far == SITE:
            role = Role.HOST if station.role is Role.ROUTER else Role.ROUTER
            event = agent.NeighbourMessageReceived(SITE, action.payload)
            way = self._network.with_hosts(self._network.along((node,), node), to_host=False)
            if way.share == 1 or self._random.random() < way.share:
                clock.at(clock.now + way.delay_s, self.tell, role, node, event, role is Role.ROUTER)
            return
        shaping = self._changed_links.get((node, far)) if self._changed_links else None
        link = shaping or station.links.get(far) or self._network.topology.link(node, far)
        broken = self._network.broken
        if (broken and (node, far) in broken) or (link.loss and self._random.random() < link.loss):
            return
        arrival_s = clock.now + link.delay_ms / 1000 + HOP_S
        if shaping:
            jitters = ((shaping.delay_ms / 1000, shaping.jitter_ms / 1000),)
            arrival_s = self._jitter.arrival_s((node, far), arrival_s, jitters)
        clock.at(arrival_s, self._cross, node, far, action.payload)

    def _cross(self, node: int, far: int, payload: bytes) -> None:
        if self._network.broken and (node, far) in self._network.broken:
            return
        if station := self._routers.get(far) or self._start_router(far):
            self.handled[far] += 1
            self.dispatch(station, NeighbourMessageReceived(node, payload))

    def _start_router(self, node: int) -> Station | None:
        self.start(Role.ROUTER, [node])
        return self._routers.get(node)

    def _send_datagram(self, station: Station, action: agent.SendDatagram) -> None:
        self.messages[action.kind] += 1
        self.handled[station.party] += 1
        clock, to, mark = self._clock, action.to, None
        if self.tap and station.context:
            mark = self.tap.sent(station.party, station.context, action, clock.now)
        if not (home := self._plan.owner(to)):
            return
        event, node = agent.DatagramReceived(station.address, action.payload), station.node
        from_host = to_host = False
        if self._host_links:
            from_host, to_host = station.role is Role.PEER, to in self.clients
            if home == node and from_host and to_host:  # A site's peers share one host.
                from_host = to_host = False
        if (delay_s := self._network.known_delay_s(node, home)) is None:
            way = self._network.unicast(node, home)
            if from_host or to_host:
                way = self._network.with_hosts(way, from_host, to_host)
            self.carry(way, (to,), event, mark)
            return
        if from_host and (link := self._host_links.get(node)):
            delay_s += link.delay_ms / 1000
        if to_host and (link := self._host_links.get(home)):
            delay_s += link.delay_ms / 1000
        clock.at(clock.now + delay_s, self._deliver, (to,), event, mark)

    def carry(
        self, way: Way, addresses: Sequence[str], event: Event, mark: int | None = None
    ) -> None:
        if way.arrives and (way.share == 1 or self._random.random() < way.share):
            arrival_s = self._clock.now + way.delay_s
            if way.jitters:
                arrival_s = self._jitter.arrival_s(way.nodes, arrival_s, way.jitters)
            self._clock.at(arrival_s, self._deliver, addresses, event, mark)

    def _deliver(self, addresses: Sequence[str], event: Event, mark: int | None) -> None:
        for address in addresses:
            if station := self._by_address.get(address):
                self.handled[station.party] += 1
                if mark is not None and self.tap:
                    self.tap.arrived(station.party, mark, self._clock.now)
                self.dispatch(station, event)

    def _set_timer(self, station: Station, timer: agent.SetTimer) -> None:
        if station.skips:
            self.skipping.release(station, timer.key)
        self.start_timer(station, (timer, self._clock.now))

    def start_timer(self, station: Station, pending: Pending) -> None:
        timer, set_s = pending
        station.timers[timer.key] = pending
        if timer.delay_s < math.inf:
            self._clock.at(set_s + timer.delay_s, self.fire, station, pending)

    def _cancel_timer(self, station: Station, action: agent.CancelTimer) -> None:
        if station.skips:
            self.skipping.release(station, action.key)
        station.timers.pop(action.key, None)

    def fire(self, station: Station, pending: Pending) -> None:
        if station.timers.get(key := pending[0].key) is pending:
            if self.skipping.is_on and self.skipping.takes(station, pending):
                return
            del station.timers[key]
            self.dispatch(station, agent.TimerFired(key))

    def _watch_route(self, station: Station, action: agent.WatchRoute) -> None:
        if home := self._plan.owner(action.address):
            self._network.multicast.popular.add(home)
            self.origins[home] = None
        station.routes[action.address] = -1  # No neighbour, so that the first answer is news.
        self._clock.at(self._clock.now, self._review_route, station, action.address)

    def _review_routes(self) -> None:
        for station in self._routers.values():
            for address in station.routes:
                self._clock.at(self._clock.now, self._review_route, station, address)

    def _review_route(self, station: Station, address: str) -> None:
        if address not in station.routes:
            return
        home, bgp, now = self._plan.owner(address), self._network.multicast, self._clock.now
        hop, until_s = bgp.next_hop(station.node, home, now) if home else (None, math.inf)
        if until_s < math.inf:
            self._clock.at(until_s, self._review_route, station, address)
        if hop != station.routes[address]:
            station.routes[address] = hop
            self.dispatch(station, agent.RouteChanged(address, hop))

    def _read_routes(self, station: Station, action: agent.ReadRoutes) -> None:
        plan, asked, as_paths = self._plan, self._plan.owner(action.address), {}
        for origin in self.origins:
            if asked and asked not in self.dead:
                path = self._network.routed(asked, origin)
                if path[-1] == origin:
                    as_paths[plan[origin].prefix] = as_path(plan, path)
        self.answer(station, agent.RoutesRead(action.address, as_paths))

    def _read_paths(self, station: Station, action: agent.ReadPaths) -> None:
        plan, home = self._plan, self._plan.owner(action.address)
        bgp, now = self._network.multicast, self._clock.now
        as_paths = bgp.known_paths(plan, station.node, home, now) if home else {}
        self.answer(station, agent.PathsRead(action.address, as_paths))

    def answer(self, station: Station, event: Event) -> None:
        """Hand an agent an event at this instant, but after its other actions."""
        self._clock.at(self._clock.now, self.tell, station.role, station.node, event, False)

    def _report(self, station: Station, report: agent.Report) -> None:
        self.reports[report.what] += 1
        details = {"node": as_name(station.node), "what": report.what, "detail": report.detail}
        self._observer.log("report", **details)

    def _log_agent(self, at_s: float, details: Mapping[str, Any]) -> None:
        self._observer.log("agent", at_s, **details)

    def _forward(self, station: Station, action: Action) -> None:
        if (changes := self._plane.apply(station.node, station.address, action)) is None:
            raise TypeError(f"{type(station.agent).__name__} cannot do {action!r}")
        self._changed(changes)
