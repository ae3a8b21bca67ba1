"""One (S,G) entry of the tree information base: it runs `machines`, and takes their steps."""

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
from controllers.wire.pim import FOREVER, GroupSet, Source


class Entry:
    """After any change to who wants the channel, or to the way to its source, call `update`."""

    def __init__(self, channel: Channel, parameters: Parameters, random: Random) -> None:
        self.channel, self.parameters = channel, parameters
        self.has_local_receivers = False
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

    def update(
        self, rpf_interface: int | None, rpf_neighbour: Interface | None, now: float
    ) -> Iterator[Action]:
        olist = self.immediate_olist
        # A site's receivers are served even if the source is in that site too.
        outgoing = tuple(sorted(i for i in olist if i != rpf_interface or i == SITE))
        forwarding = Forward(self.channel)
        if outgoing and rpf_interface is not None:
            forwarding = Forward(self.channel, rpf_interface, outgoing)
        if forwarding != self.forwarding:
            self.forwarding = forwarding
            yield forwarding

        self.rpf_neighbour = rpf_neighbour
        yield from self.upstream(Input.JOIN_DESIRED if olist else Input.JOIN_NOT_DESIRED, now)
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
        """What the Join timer is for."""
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
