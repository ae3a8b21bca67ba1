"""A PIM router. It knows its own links, its RP, and the next hop to that and to each source."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Mapping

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
)
from controllers.keepalives import Expiry, Routine
from controllers.pim import timers
from controllers.pim.entry import Entry
from controllers.pim.group import Group, register_stop
from controllers.pim.interface import Interface
from controllers.pim.machines import Input
from controllers.pim.mofrr import ProtectedEntry
from controllers.pim.parameters import SAMPLE_PERIOD_S, Parameters
from controllers.pim.tib import Tib
from controllers.wire import MalformedMessage, pim_register
from controllers.wire.family import family_of
from controllers.wire.pim import GroupSet, Hello, JoinPrune, SourceFlags, decode


class Router(Agent):
    """The agent of a PIM router."""

    def __init__(self, context: Context, parameters: Parameters) -> None:
        self._parameters = parameters
        self._interfaces = {
            number: Interface(number, adjacency, parameters, context.random)
            for number, adjacency in context.neighbours.items()
        }
        self._tib = Tib(context, parameters, self._interfaces)
        self._entries = self._tib.entries
        self._groups: dict[str, Group] = {}
        """Those that have a shared tree here, or a source that is registered here."""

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
        return self._entries[key.channel].routine() if isinstance(key, timers.JoinTimer) else None

    def _told(self, event: Event, now: float) -> Iterator[Action]:
        match event:
            case agent.Started():
                for interface in self._interfaces.values():
                    yield from interface.start()
            case agent.MembershipChanged(channel, clients):
                if channel.is_any_source:
                    yield from self._open_group(channel.group)
                entry = self._tib.entry(channel)
                entry.has_local_receivers = clients > 0
                yield from self._update(entry, now)
            case agent.PacketArrived(Channel(group=group) as channel, number):
                if number == SITE:
                    yield from self._open_group(group)
                if group in self._groups and not channel.is_any_source:
                    yield from self._groups[group].see(event, now)
            case agent.DatagramReceived(sender, payload):
                yield from self._receive_unicast(sender, payload, now)
            case agent.RouteChanged(root, number):
                self._tib.mrib[root] = number
                for entry in [e for e in self._entries.values() if e.root == root]:
                    yield from self._update(entry, now)
            case agent.PathsRead(source, as_paths):
                for entry in list(self._entries.values()):
                    if isinstance(entry, ProtectedEntry) and entry.channel.source == source:
                        entry.as_paths = as_paths
                        yield from self._update(entry, now)
            case agent.LinkChanged(number, up=True):
                yield from self._interfaces[number].start()
            case agent.LinkChanged(number, up=False):
                yield from self._interfaces[number].stop()
                for entry in self._entries.values():
                    yield from entry.downstream(number, Input.INTERFACE_GOES_DOWN, now)
                yield from self._update_all(now)
            case agent.BfdChanged(number, up=True):
                yield from self._interfaces[number].greet()
            case agent.BfdChanged(number, up=False):
                yield from self._interfaces[number].forget_neighbour()
                yield from self._update_all(now)
            case agent.ParametersChanged(parameters):
                self._parameters = self._tib.parameters = parameters
                for interface in self._interfaces.values():
                    interface.parameters = parameters
                for entry in self._entries.values():
                    entry.parameters = parameters

    def state(self) -> Mapping[str, int]:
        entries = self._entries.values()
        return {
            "tib": sum(bool(e.forwarding.downstream) or e.channel.is_any_source for e in entries),
            "mrib": sum(self._tib.mrib[r] in self._interfaces for r in {e.root for e in entries}),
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
        if self._entries and was_alive != (interface.neighbour is not None):
            yield from self._update_all(now)
        elif is_new:
            for entry in self._entries.values():
                if entry.rpf_neighbour is interface:
                    yield from entry.upstream(Input.RPF_GENERATION_ID_CHANGES, now)

    def _receive_join_prune(self, number: int, message: JoinPrune, now: float) -> Iterator[Action]:
        for group_set in message.groups:
            group, held_s = group_set.group, message.holdtime_s
            requests = [(source, Input.RECEIVE_JOIN) for source in group_set.joined]
            requests += [(source, Input.RECEIVE_PRUNE) for source in group_set.pruned]
            if any(not s.is_source_specific for s, _ in requests) and self._has_shared_tree(group):
                yield from self._receive_shared(number, group_set, held_s, now)
            for source, given in requests:
                channel = Channel(source.address, group)
                if source.is_source_specific and not channel.is_any_source:
                    entry = self._tib.entry(channel)
                    is_secondary = SourceFlags.SECONDARY in source.flags
                    yield from entry.downstream(number, given, now, held_s, is_secondary)
                    yield from self._update(entry, now)

    def _receive_shared(
        self, number: int, group_set: GroupSet, held_s: int, now: float
    ) -> Iterator[Action]:
        """Take a message's (*,G) and (S,G,rpt) entries together, so no pruned source slips by."""
        group, rps = group_set.group, {s.address for s in group_set.joined if s.is_wildcard}
        if others := rps - {self._tib.rp}:
            yield Report("unexpected", f"as{number} takes {min(others)} for the RP of {group}")
            return
        yield from self._open_group(group)
        entry = self._tib.entry(Channel.any_source(group))
        if rps:
            yield from entry.downstream(number, Input.RECEIVE_JOIN, now, held_s)
        elif any(source.is_wildcard for source in group_set.pruned):
            yield from entry.downstream(number, Input.RECEIVE_PRUNE, now)
        yield from self._groups[group].receive_rpt(number, group_set, held_s)
        yield from self._update_group(group, now)

    def _receive_unicast(self, sender: str, payload: bytes, now: float) -> Iterator[Action]:
        own = self._tib.context.address
        try:
            message = pim_register.decode(payload, sender, own)
        except MalformedMessage as error:
            yield Report("malformed", f"from {sender}: {error}")
            return
        group = message.channel.group
        if isinstance(message, pim_register.RegisterStop):
            if group in self._groups and sender == self._tib.rp:
                yield from self._groups[group].receive_register_stop(message.channel)
        elif own == self._tib.rp and self._has_shared_tree(group):
            yield from self._open_group(group)
            yield from self._groups[group].receive_register(sender, message, now)
        else:
            yield register_stop(message.channel, self._tib, sender)

    def _expire(self, timer: Hashable, now: float) -> Iterator[Action]:
        match timer:
            case timers.TriggeredHelloTimer(number):
                yield from self._interfaces[number].send_hello()
            case timers.LivenessTimer(number):
                self._interfaces[number].neighbour = None
                yield Report("neighbour-expired", f"as{number}")
                yield from self._update_all(now)
            case timers.JoinTimer(channel):
                yield from self._entries[channel].upstream(Input.JOIN_TIMER_EXPIRES, now)
            case timers.SampleTimer():
                yield from self._sample()
            case timers.KeepaliveTimer() | timers.RegisterStopTimer() | timers.RptPruneTimer():
                yield from self._groups[timer.channel.group].expire(timer)
                yield from self._update_group(timer.channel.group, now)
            case timers.ReviewTimer(channel, reads_routes):
                if reads_routes and isinstance(entry := self._entries[channel], ProtectedEntry):
                    yield from entry.read_routes()
                else:
                    yield from self._update(self._entries[channel], now)
            case timers.ExpiryTimer(channel, number):
                yield Report("join-expired", f"{channel} from as{number}")
                yield from self._entries[channel].downstream(
                    number, Input.EXPIRY_TIMER_EXPIRES, now
                )
                yield from self._update(self._entries[channel], now)

    def _has_shared_tree(self, group: str) -> bool:
        family = family_of(group)
        is_any_source = family.is_routed(group) and not family.is_source_specific(group)
        return is_any_source and self._parameters.has_shared_trees

    def _open_group(self, address: str) -> Iterator[Action]:
        if address not in self._groups:
            self._groups[address] = Group(address, self._tib)
            yield from self._sample()

    def _sample(self) -> Iterator[Action]:
        if self._groups:
            yield agent.SamplePackets()
            yield agent.SetTimer(timers.SampleTimer(), SAMPLE_PERIOD_S)

    def _update_all(self, now: float) -> Iterator[Action]:
        for entry in list(self._entries.values()):
            yield from self._update(entry, now)

    def _update(self, entry: Entry, now: float) -> Iterator[Action]:
        if entry.channel.group in self._groups:
            return self._update_group(entry.channel.group, now)
        return self._tib.update(entry, now)

    def _update_group(self, address: str, now: float) -> Iterator[Action]:
        yield from self._groups[address].update(now)
        if self._groups[address].is_finished:
            del self._groups[address]
