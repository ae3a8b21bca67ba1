"""A PIM-SSM router. It knows its own links, and the unicast next hop to each source."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Mapping
from ipaddress import ip_address, ip_network

from controllers import agent
from controllers.agent import (
    SITE,
    Action,
    Agent,
    Channel,
    Context,
    Event,
    NeighbourMessageReceived,
    Report,
    TimerFired,
    WatchRoute,
)
from controllers.keepalives import Expiry, Routine
from controllers.pim import timers
from controllers.pim.entry import Entry
from controllers.pim.interface import Interface
from controllers.pim.machines import Input
from controllers.pim.mofrr import ProtectedEntry
from controllers.pim.parameters import Parameters
from controllers.wire import MalformedMessage
from controllers.wire.pim import Hello, JoinPrune, SourceFlags, decode


class Router(Agent):
    def __init__(self, context: Context, parameters: Parameters) -> None:
        self._parameters, self._random = parameters, context.random
        self._site_prefix = context.site_prefix
        self._interfaces = {
            number: Interface(number, adjacency, parameters, context.random)
            for number, adjacency in context.neighbours.items()
        }
        self._tib: dict[Channel, Entry] = {}
        self._mrib: dict[str, int | None] = {}
        """The RPF interface of each source that has been asked for."""

    def handle(self, event: Event, now: float) -> Iterator[Action]:
        if isinstance(event, NeighbourMessageReceived) and event.neighbour in self._interfaces:
            return self._receive(self._interfaces[event.neighbour], event.payload, now)
        if not isinstance(event, TimerFired):
            return self._told(event, now)
        if isinstance(event.key, timers.HelloTimer):
            return self._interfaces[event.key.interface].send_periodic_hello()
        return self._expire(event.key, now)

    def routine(self, key: Hashable) -> Routine | None:
        if isinstance(key, timers.HelloTimer):
            return self._interfaces[key.interface].hello_routine()
        if isinstance(key, timers.LivenessTimer):
            return Expiry(self._parameters.hello_period_s)
        if isinstance(key, timers.ExpiryTimer):
            return Expiry(self._parameters.join_prune_period_s)
        return self._tib[key.channel].routine() if isinstance(key, timers.JoinTimer) else None

    def _told(self, event: Event, now: float) -> Iterator[Action]:
        match event:
            case agent.Started():
                for interface in self._interfaces.values():
                    yield from interface.start()
            case agent.MembershipChanged(channel, clients):
                entry = self._entry(channel)
                entry.has_local_receivers = clients > 0
                yield from self._update(entry, now)
            case agent.RouteChanged(source, number):
                self._mrib[source] = number
                for entry in [e for e in self._tib.values() if e.channel.source == source]:
                    yield from self._update(entry, now)
            case agent.PathsRead(source, as_paths):
                for entry in list(self._tib.values()):
                    if isinstance(entry, ProtectedEntry) and entry.channel.source == source:
                        entry.as_paths = as_paths
                        yield from self._update(entry, now)
            case agent.LinkChanged(number, up=True):
                yield from self._interfaces[number].start()
            case agent.LinkChanged(number, up=False):
                yield from self._interfaces[number].stop()
                for entry in self._tib.values():
                    yield from entry.downstream(number, Input.INTERFACE_GOES_DOWN, now)
                yield from self._update_all(now)
            case agent.BfdChanged(number, up=True):
                yield from self._interfaces[number].greet()
            case agent.BfdChanged(number, up=False):
                yield from self._interfaces[number].forget_neighbour()
                yield from self._update_all(now)
            case agent.ParametersChanged(parameters):
                self._parameters = parameters
                for interface in self._interfaces.values():
                    interface.parameters = parameters
                for entry in self._tib.values():
                    entry.parameters = parameters

    def state(self) -> Mapping[str, int]:
        sources = {channel.source for channel in self._tib}
        return {
            "tib": sum(bool(entry.forwarding.downstream) for entry in self._tib.values()),
            "mrib": sum(self._mrib[source] in self._interfaces for source in sources),
            "neighbours": sum(i.neighbour is not None for i in self._interfaces.values()),
        }

    def _receive(self, interface: Interface, payload: bytes, now: float) -> Iterator[Action]:
        if not interface.is_up:  # It was queued before the carrier went.
            return
        if interface.neighbour and payload == interface.last_hello:
            yield interface.hold_neighbour(interface.neighbour)
            return
        try:
            message = decode(payload, interface.neighbour_address)
        except MalformedMessage as error:
            yield Report("malformed", f"from as{interface.number}: {error}")
            return
        if isinstance(message, Hello):
            interface.last_hello = payload
            yield from self._receive_hello(interface, message, now)
        elif interface.neighbour is None:
            yield Report("unexpected", f"Join/Prune from as{interface.number} before its Hello")
        elif message.upstream_neighbour != interface.address:
            yield Report("unexpected", f"Join/Prune for {message.upstream_neighbour}")
        else:
            yield from self._receive_join_prune(interface.number, message, now)

    def _receive_hello(self, interface: Interface, hello: Hello, now: float) -> Iterator[Action]:
        was_alive, is_new = interface.neighbour is not None, interface.is_new_generation(hello)
        yield from interface.hear(hello)
        if self._tib and was_alive != (interface.neighbour is not None):
            yield from self._update_all(now)
        elif is_new:
            for entry in self._tib.values():
                if entry.rpf_neighbour is interface:
                    yield from entry.upstream(Input.RPF_GENERATION_ID_CHANGES, now)

    def _receive_join_prune(self, number: int, message: JoinPrune, now: float) -> Iterator[Action]:
        for group_set in message.groups:
            requests = [(source, Input.RECEIVE_JOIN) for source in group_set.joined]
            requests += [(source, Input.RECEIVE_PRUNE) for source in group_set.pruned]
            for source, given in requests:
                if source.is_source_specific:
                    entry = self._entry(Channel(source.address, group_set.group))
                    held_s, is_secondary = message.holdtime_s, SourceFlags.SECONDARY in source.flags
                    yield from entry.downstream(number, given, now, held_s, is_secondary)
                    yield from self._update(entry, now)

    def _expire(self, timer: Hashable, now: float) -> Iterator[Action]:
        match timer:
            case timers.TriggeredHelloTimer(number):
                yield from self._interfaces[number].send_hello()
            case timers.LivenessTimer(number):
                self._interfaces[number].neighbour = None
                yield Report("neighbour-expired", f"as{number}")
                yield from self._update_all(now)
            case timers.JoinTimer(channel):
                yield from self._tib[channel].upstream(Input.JOIN_TIMER_EXPIRES, now)
            case timers.ReviewTimer(channel, reads_routes):
                if reads_routes and isinstance(entry := self._tib[channel], ProtectedEntry):
                    yield from entry.read_routes()
                else:
                    yield from self._update(self._tib[channel], now)
            case timers.ExpiryTimer(channel, number):
                yield Report("join-expired", f"{channel} from as{number}")
                yield from self._tib[channel].downstream(number, Input.EXPIRY_TIMER_EXPIRES, now)
                yield from self._update(self._tib[channel], now)

    def _entry(self, channel: Channel) -> Entry:
        if channel not in self._tib:
            given = channel, self._parameters, self._random
            is_plain = self._parameters.protect == "off"
            self._tib[channel] = (
                Entry(*given) if is_plain else ProtectedEntry(*given, self._interfaces)
            )
        return self._tib[channel]

    def _update_all(self, now: float) -> Iterator[Action]:
        for entry in list(self._tib.values()):
            yield from self._update(entry, now)

    def _update(self, entry: Entry, now: float) -> Iterator[Action]:
        """Make forwarding and the upstream state agree with the rest. An unwanted entry goes."""
        source = entry.channel.source
        if entry.immediate_olist and source not in self._mrib:
            is_local = ip_address(source) in ip_network(self._site_prefix)
            self._mrib[source] = SITE if is_local else None
            if self._mrib[source] is None:
                yield WatchRoute(source)
        rpf_interface = self._mrib.get(source)
        yield from entry.update(rpf_interface, self._neighbour_on(rpf_interface), now)
        if not entry.immediate_olist:
            del self._tib[entry.channel]

    def _neighbour_on(self, number: int | None) -> Interface | None:
        interface = None if number is None else self._interfaces.get(number)
        return interface if interface and interface.neighbour else None
