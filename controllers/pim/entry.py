"""An (S,G) or (*,G) entry of the tree information base: it runs `machines`, and takes the steps."""

from __future__ import annotations

from collections.abc import Iterator
from math import inf
from random import Random

from controllers.agent import SITE, Action, CancelTimer, Channel, Forward, Merge, SetTimer
from controllers.keepalives import Refresh
from controllers.pim.interface import Interface
from controllers.pim.machines import DOWNSTREAM, JOIN, NO_INFO, NOT_JOINED, UPSTREAM, Input, Step
from controllers.pim.parameters import Parameters
from controllers.pim.timers import ExpiryTimer, JoinTimer, hold
from controllers.wire.pim import FOREVER, GroupSet, Source, SourceFlags


class Entry:
    """A router's state for one channel.

    After any change to who wants the channel, or to the way to its source, call `update`.
    """

    def __init__(self, channel: Channel, parameters: Parameters, random: Random) -> None:
        self.channel, self.parameters = channel, parameters
        self.root = channel.source
        """The address towards which it joins."""
        self.has_local_receivers = False
        self.inherited_olist: set[int] = set()
        """The neighbours that want the source's packets because they are on the shared tree."""
        self.is_kept_alive = False
        self.rpf_neighbour: Interface | None = None
        """RPF'(S,G): the next hop to the source, if it is a live PIM neighbour."""
        self.forwarding: Forward | Merge = Forward(channel)
        self._random = random
        self._upstream = NOT_JOINED
        self._joined_to: Interface | None = None
        self._join_timer_at = inf
        self._rejoining = False
        self._joins: dict[int, float] = {}
        """The interfaces in the Join state, and when each expires."""
        self._secondary_joins: set[int] = set()

    @property
    def immediate_olist(self) -> set[int]:
        return set(self._joins) | ({SITE} if self.has_local_receivers else set())

    @property
    def is_wanted(self) -> bool:
        """Return the RFC's JoinDesired: whether the router should be joined upstream."""
        inherits = self.is_kept_alive and self.inherited_olist
        return bool(self._joins or self.has_local_receivers or inherits)

    def update(
        self, rpf_interface: int | None, rpf_neighbour: Interface | None, now: float
    ) -> Iterator[Action]:
        olist = self.immediate_olist | self.inherited_olist if self.is_wanted else set()
        # A site's receivers are served even if the source is in that site too.
        outgoing = tuple(sorted(i for i in olist if i != rpf_interface or i == SITE))
        forwarding = Forward(self.channel)
        if outgoing and rpf_interface is not None:
            forwarding = Forward(self.channel, rpf_interface, outgoing)
        if forwarding != self.forwarding:
            self.forwarding = forwarding
            yield forwarding
        yield from self._follow(rpf_neighbour, now)

    def _follow(self, rpf_neighbour: Interface | None, now: float) -> Iterator[Action]:
        self.rpf_neighbour = rpf_neighbour
        desire = Input.JOIN_DESIRED if self.is_wanted else Input.JOIN_NOT_DESIRED
        yield from self.upstream(desire, now)
        if rpf_neighbour is not self._joined_to:
            yield from self.upstream(Input.RPF_NEIGHBOUR_CHANGES, now)

    def downstream(
        self,
        interface: int,
        given: Input,
        now: float,
        holdtime_s: int = 0,
        is_secondary: bool = False,
    ) -> Iterator[Action]:
        state = JOIN if interface in self._joins else NO_INFO
        state, steps = DOWNSTREAM.get((state, given), (state, []))
        timer = ExpiryTimer(self.channel, interface)
        expires_at = inf if holdtime_s == FOREVER else now + holdtime_s
        for step in steps:
            match step:
                case Step.EXTEND_EXPIRY_TIMER if expires_at > self._joins.get(interface, -inf):
                    self._joins[interface] = expires_at
                    yield hold(timer, holdtime_s)
                case Step.CANCEL_EXPIRY_TIMER:
                    yield CancelTimer(timer)
        if state is NO_INFO:
            self._joins.pop(interface, None)
        (self._secondary_joins.add if is_secondary else self._secondary_joins.discard)(interface)

    def upstream(self, given: Input, now: float) -> Iterator[Action]:
        self._upstream, steps = UPSTREAM.get((self._upstream, given), (self._upstream, []))
        for step in steps:
            match step:
                case Step.SEND_JOIN:
                    self._joined_to = self.rpf_neighbour
                    yield from self._send("join")
                case Step.SEND_REFRESH:
                    yield from self._send("join" if self._rejoining else "join-refresh")
                case Step.SEND_PRUNE:
                    yield from self._send("prune")
                case Step.SET_JOIN_TIMER:
                    self._rejoining = False
                    yield self._set_join_timer(self.parameters.join_prune_period_s, now)
                case Step.DECREASE_JOIN_TIMER:
                    self._rejoining = True
                    t_override = self._random.uniform(0, self.parameters.override_interval_s)
                    if now + t_override < self._join_timer_at:
                        yield self._set_join_timer(t_override, now)
                case Step.CANCEL_JOIN_TIMER:
                    yield CancelTimer(JoinTimer(self.channel))

    def routine(self) -> Refresh | None:
        """Return the refresh that the Join timer stands for, if it may be skipped."""
        if self._rejoining:
            return None
        peers = (self._joined_to.number,) if self._joined_to else ()
        return Refresh(self.parameters.join_prune_period_s, peers, "join-refresh", is_fixed=True)

    def _set_join_timer(self, delay_s: float, now: float) -> Action:
        self._join_timer_at = now + delay_s
        return SetTimer(JoinTimer(self.channel), delay_s)

    def _send(self, kind: str) -> Iterator[Action]:
        group, sources = self.channel.group, (Source(self.channel.source),)
        group_set = GroupSet(group, pruned=sources) if kind == "prune" else GroupSet(group, sources)
        if self._joined_to:
            yield from self._joined_to.send_join_prune(group_set, kind)


class SharedEntry(Entry):
    """The (*,G) entry, which joins towards the RP. Its `Group` sees to the forwarding."""

    def __init__(self, channel: Channel, parameters: Parameters, random: Random, rp: str) -> None:
        super().__init__(channel, parameters, random)
        self.root = rp
        self.pruned_sources: tuple[str, ...] = ()
        """The sources for which each Join carries a Prune(S,G,rpt), and so ends any other."""
        self._last_pruned: tuple[str, ...] = ()

    def update(
        self, rpf_interface: int | None, rpf_neighbour: Interface | None, now: float
    ) -> Iterator[Action]:
        yield from self._follow(rpf_neighbour, now)
        if self.is_wanted and self.pruned_sources != self._last_pruned:
            yield from self._send("source-prune")

    def _send(self, kind: str) -> Iterator[Action]:
        on_rpt = SourceFlags.SPARSE | SourceFlags.RPT
        group, rp = self.channel.group, (Source(self.root, on_rpt | SourceFlags.WILDCARD),)
        self._last_pruned = self.pruned_sources
        pruned = tuple(Source(source, on_rpt) for source in self.pruned_sources)
        group_set = GroupSet(group, pruned=rp) if kind == "prune" else GroupSet(group, rp, pruned)
        if self._joined_to:
            yield from self._joined_to.send_join_prune(group_set, f"shared-{kind}")
