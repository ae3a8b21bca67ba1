"""One any-source group at a router: its shared tree, and each source's move off that tree.

The (*,G) and (S,G) entries join and prune by themselves. This ties them together, by the rules of
RFC 7761 for data (section 4.2), for Registers (4.4) and for (S,G,rpt) state (4.5.3 and 4.5.7).
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field

from controllers import agent
from controllers.agent import SITE, Action, CancelTimer, Channel, ForwardAnySource, SetTimer
from controllers.pim.entry import SharedEntry
from controllers.pim.registering import Registering
from controllers.pim.tib import Tib
from controllers.pim.timers import KeepaliveTimer, RegisterStopTimer, RptPruneTimer, hold
from controllers.wire.pim import GroupSet
from controllers.wire.pim_register import Register, RegisterStop, encode, one_hop_on


@dataclass
class _Source:
    is_alive: bool = False
    """Whether its Keepalive Timer runs."""
    is_on_spt: bool = False
    """The SPT bit: its packets have come by its own tree, so the shared tree's are refused."""
    pruned_by: set[int] = field(default_factory=set)
    """The neighbours that have pruned it from the shared tree."""
    registering: Registering | None = None


class Group:
    def __init__(self, address: str, tib: Tib) -> None:
        self._address, self._tib = address, tib
        self._wildcard = Channel.any_source(address)
        self._is_rp = tib.rp == tib.context.address
        self._sources: defaultdict[Channel, _Source] = defaultdict(_Source)
        self._forwarding = ForwardAnySource(address)

    @property
    def is_finished(self) -> bool:
        return not self._sources and self._wildcard not in self._tib.entries

    def see(self, arrival: agent.PacketArrived, now: float) -> Iterator[Action]:
        """Act on a data packet, which the forwarder has already dealt with."""
        channel, way, tib = arrival.channel, arrival.neighbour, self._tib
        source, entry = self._sources[channel], tib.entries.get(channel)
        by_own_tree = way == SITE or bool(
            entry and entry.is_wanted and way == tib.mrib.get(channel.source)
        )
        starts_switch = (
            tib.parameters.switch_to_spt
            and way == tib.mrib.get(tib.rp)
            and SITE in self._shared_olist(channel)
            and not source.is_on_spt
        )
        if by_own_tree or starts_switch:
            yield from self._keep_alive(channel, tib.parameters.keepalive_period_s)
        source.is_on_spt |= by_own_tree
        yield from self.update(now)
        if way == SITE and not self._is_rp:
            if not source.registering:
                source.registering = Registering(channel, tib)
                yield from source.registering.start()
            yield from source.registering.forward(arrival.packet)

    def receive_register(self, sender: str, register: Register, now: float) -> Iterator[Action]:
        """Act as the RP, which always joins a source that has members."""
        channel, parameters = register.channel, self._tib.parameters
        olist, entry = self._shared_olist(channel), self._tib.entries.get(channel)
        is_on_spt = self._sources[channel].is_on_spt
        if is_on_spt or not (olist or (entry and entry.immediate_olist)):
            yield register_stop(channel, self._tib, sender)
            yield from self._keep_alive(channel, parameters.rp_keepalive_period_s)
        else:
            yield from self._keep_alive(channel, parameters.keepalive_period_s)
        if not is_on_spt and register.packet and (packet := one_hop_on(register.packet)):
            yield agent.SendPacket(packet, tuple(sorted(olist)))
        yield from self.update(now)

    def receive_register_stop(self, stopped: Channel) -> Iterator[Action]:
        for channel, source in self._sources.items():
            if source.registering and stopped in (channel, self._wildcard):
                yield from source.registering.hear_stop()

    def receive_rpt(self, interface: int, group_set: GroupSet, holdtime_s: int) -> Iterator[Action]:
        """Take a message's (S,G,rpt) entries. A Join(*,G) ends the Prunes that it leaves out."""
        joined, pruned = (
            {Channel(s.address, self._address) for s in sources if s.is_rpt} - {self._wildcard}
            for sources in (group_set.joined, group_set.pruned)
        )
        renews_all = any(source.is_wildcard for source in group_set.joined)
        for channel, source in self._sources.items():
            if interface in source.pruned_by and (renews_all or channel in joined):
                source.pruned_by.remove(interface)
                yield CancelTimer(RptPruneTimer(channel, interface))
        for channel in sorted(pruned):
            self._sources[channel].pruned_by.add(interface)
            yield hold(RptPruneTimer(channel, interface), holdtime_s)

    def expire(self, timer: KeepaliveTimer | RegisterStopTimer | RptPruneTimer) -> Iterator[Action]:
        source = self._sources[timer.channel]
        if isinstance(timer, RptPruneTimer):
            source.pruned_by.discard(timer.interface)
        elif isinstance(timer, KeepaliveTimer):
            yield from source.registering.end() if source.registering else ()
            source.is_alive, source.registering = False, None
        elif source.registering:
            yield from source.registering.expire()

    def update(self, now: float) -> Iterator[Action]:
        """Make the group's entries and its forwarding agree with the rest."""
        tib, pruned, exceptions = self._tib, [], []
        if (shared := tib.entries.get(self._wildcard)) and not shared.is_wanted:
            # After a Prune(S,G) that came before this one, FRR 8.4 would go on forwarding.
            yield from tib.update(shared, now)
        channels = {c for c in tib.entries if c.group == self._address} | self._sources.keys()
        for channel in sorted(channels - {self._wildcard}):
            source, entry = self._sources[channel], tib.entry(channel)
            entry.inherited_olist = olist = self._shared_olist(channel)
            entry.is_kept_alive = source.is_alive
            yield from tib.update(entry, now)
            source.is_on_spt &= entry.is_wanted
            has_diverged = source.is_on_spt and entry.rpf_neighbour is not tib.rpf_neighbour(tib.rp)
            if has_diverged or (source.pruned_by and not olist):
                pruned.append(channel.source)
            if source.is_on_spt or source.pruned_by:
                exceptions.append((channel.source, () if source.is_on_spt else (*sorted(olist),)))
            elif not source.is_alive:
                del self._sources[channel]

        shared = tib.entry(self._wildcard)
        assert isinstance(shared, SharedEntry)
        shared.pruned_sources = tuple(pruned)
        yield from tib.update(shared, now)
        forwarding = ForwardAnySource(self._address)
        if shared.is_wanted:
            ways = tib.mrib[tib.rp], tuple(sorted(shared.immediate_olist))
            forwarding = ForwardAnySource(self._address, *ways, tuple(exceptions))
        if forwarding != self._forwarding:
            self._forwarding = forwarding
            yield forwarding

    def _shared_olist(self, channel: Channel) -> set[int]:
        """Return inherited_olist(S,G,rpt): who wants a source's packets from the shared tree."""
        shared = self._tib.entries.get(self._wildcard)
        return shared.immediate_olist - self._sources[channel].pruned_by if shared else set()

    def _keep_alive(self, channel: Channel, period_s: float) -> Iterator[Action]:
        self._sources[channel].is_alive = True
        yield SetTimer(KeepaliveTimer(channel), period_s)


def register_stop(channel: Channel, tib: Tib, to: str) -> Action:
    message = encode(RegisterStop(channel), tib.context.address, to)
    return agent.SendDatagram(to, message, "register-stop")
