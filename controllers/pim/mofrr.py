"""Multicast-only fast reroute (RFC 7431): an (S,G) entry that also joins by a second neighbour.

The forwarder changes over by itself. When BGP later moves the primary, the old upstreams stay
joined for a while, so that routing's own repair costs no packet either.

Only a router on a receiver's primary path takes a secondary. Otherwise secondaries would ask for
secondaries, and a ring of them could hold each other's state for ever. So a Join says which it is.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from itertools import pairwise
from math import inf
from random import Random

from controllers.agent import SITE, Action, CancelTimer, Channel, Merge, ReadPaths, SetTimer
from controllers.keepalives import Refresh
from controllers.pim.entry import Entry
from controllers.pim.interface import Interface
from controllers.pim.machines import Input
from controllers.pim.parameters import Parameters
from controllers.pim.timers import JoinTimer, ReviewTimer
from controllers.wire.pim import GroupSet, Source, SourceFlags

AsPaths = Mapping[int, tuple[int, ...]]


def best_alternate(as_paths: AsPaths, primary: int | None) -> int | None:
    """Return the neighbour whose path shares least with the primary's.

    BGP's paths are all loop-free.
    """
    first = as_paths.get(primary, ()) if primary else ()

    def overlap(far: int) -> tuple[int, ...]:
        path = as_paths[far]
        links, nodes = set(pairwise(path)) & set(pairwise(first)), set(path) & set(first)
        return len(links), len(nodes), len(path), far

    return min(as_paths.keys() - {primary}, key=overlap, default=None)


class ProtectedEntry(Entry):
    """A router's state for one channel under MoFRR.

    In place of the upstream state machine, it keeps its Joins equal to those that it wants.
    """

    def __init__(
        self,
        channel: Channel,
        parameters: Parameters,
        random: Random,
        interfaces: Mapping[int, Interface],
    ) -> None:
        super().__init__(channel, parameters, random)
        self.as_paths: AsPaths = {}
        self.forwarding = Merge(channel)
        self._interfaces = interfaces
        self._primary: int | None = None
        self._secondary: int | None = None
        self._replaced: dict[int, float] = {}
        """Former upstreams, and until when each stays joined."""
        self._sent: dict[int, bool] = {}
        """The neighbours that hold a Join of ours, and whether it is a secondary one."""
        self._reads_routes = False

    def update(
        self, rpf_interface: int | None, rpf_neighbour: Interface | None, now: float
    ) -> Iterator[Action]:
        olist, self.rpf_neighbour = self.immediate_olist, rpf_neighbour
        is_on_primary = bool(olist - self._secondary_joins)
        takes_secondary = is_on_primary and rpf_interface != SITE and len(self._interfaces) > 1
        if takes_secondary != self._reads_routes or rpf_interface != self._primary:
            self._reads_routes = takes_secondary
            yield from self.read_routes()
        offered = {far: path for far, path in self.as_paths.items() if self._is_alive(far)}
        secondary = best_alternate(offered, rpf_interface) if takes_secondary else None
        yield from self._choose(rpf_interface if olist else None, secondary, now)

        upstreams = [far for far in (self._primary, *self._replaced) if far is not None]
        forwarding = Merge(self.channel)
        if olist:
            silence = self.parameters.silent_packets
            downstream = tuple(sorted(olist))
            forwarding = Merge(self.channel, tuple(upstreams), downstream, secondary, silence)
        if forwarding != self.forwarding:
            self.forwarding = forwarding
            yield forwarding
        wanted = filter(self._is_alive, [*upstreams, secondary] if olist else ())
        yield from self._join(
            {far: far != self._primary or not is_on_primary for far in wanted if far}
        )

    def upstream(self, given: Input, now: float) -> Iterator[Action]:
        """Send the Joins again, when the Join timer has expired or the primary has restarted."""
        kind = "join-refresh" if given is Input.JOIN_TIMER_EXPIRES else "join"
        for far, is_secondary in self._sent.items():
            yield from self._send_join(far, is_secondary, kind)
        yield SetTimer(JoinTimer(self.channel), self.parameters.join_prune_period_s)

    def routine(self) -> Refresh | None:
        return Refresh(self.parameters.join_prune_period_s, tuple(self._sent), "join-refresh")

    def read_routes(self) -> Iterator[Action]:
        timer = ReviewTimer(self.channel, reads_routes=True)
        if self._reads_routes:
            yield ReadPaths(self.channel.source)
            yield SetTimer(timer, self.parameters.alternates_period_s)
        else:
            self.as_paths = {}
            yield CancelTimer(timer)

    def _is_alive(self, far: int | None) -> bool:
        return far is not None and far in self._interfaces and bool(self._interfaces[far].neighbour)

    def _choose(self, primary: int | None, secondary: int | None, now: float) -> Iterator[Action]:
        until_s, before = now + self.parameters.switchover_s, dict(self._replaced)
        changes = (self._primary, primary), (self._secondary, secondary)
        former = {old: until_s for old, new in changes if old and old != new}
        self._primary, self._secondary = primary, secondary
        self._replaced = {
            far: end_s
            for far, end_s in (self._replaced | former).items()
            if end_s > now and far != primary and self.immediate_olist
        }
        if self._replaced != before:
            timer = ReviewTimer(self.channel, reads_routes=False)
            end_s = min(self._replaced.values(), default=inf)
            yield SetTimer(timer, end_s - now + 1e-6) if self._replaced else CancelTimer(timer)

    def _join(self, wanted: dict[int, bool]) -> Iterator[Action]:
        for far, is_secondary in wanted.items():
            if self._sent.get(far) != is_secondary:
                yield from self._send_join(far, is_secondary, "join")
        prune = GroupSet(self.channel.group, pruned=(Source(self.channel.source),))
        for far in sorted(self._sent.keys() - wanted):
            yield from self._interfaces[far].send_join_prune(prune, "prune")
        if bool(wanted) != bool(self._sent):
            timer, period_s = JoinTimer(self.channel), self.parameters.join_prune_period_s
            yield SetTimer(timer, period_s) if wanted else CancelTimer(timer)
        self._sent = wanted

    def _send_join(self, far: int, is_secondary: bool, kind: str) -> Iterator[Action]:
        flags = SourceFlags.SPARSE | (SourceFlags.SECONDARY if is_secondary else SourceFlags(0))
        group_set = GroupSet(self.channel.group, (Source(self.channel.source, flags),))
        yield from self._interfaces[far].send_join_prune(group_set, kind)
