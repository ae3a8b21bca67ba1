"""The agent at a site's border. It hands each event to the channel that it concerns."""

from __future__ import annotations

from collections.abc import Hashable, Iterable

from controllers.agent import (
    Action,
    Agent,
    Channel,
    Context,
    DatagramReceived,
    Event,
    MembershipChanged,
    ParametersChanged,
    Report,
    RoutesRead,
    SourceStarted,
    TimerFired,
)
from controllers.keepalives import Routine
from controllers.lcast import wire
from controllers.lcast.member import Member
from controllers.lcast.messages import LOOKUP, PROBE, Notify, Reply, Request
from controllers.lcast.parameters import Timers
from controllers.lcast.site import Site
from controllers.lcast.timer import Timer
from controllers.wire.family import family_of

_ANSWERS = Reply, Notify


class Xtr(Agent):
    """The agent of an xTR, which is a member of each channel that its site takes part in."""

    def __init__(self, context: Context, parameters: Timers) -> None:
        self._site = Site(context, parameters)
        self._sites = family_of(context.site_prefix)
        self.members: dict[Channel, Member] = {}

    def handle(self, event: Event, now: float) -> list[Action]:
        if isinstance(event, DatagramReceived):  # These three are nearly all, and `match` is slow.
            return self._receive(event, now)
        if isinstance(event, TimerFired) and isinstance(timer := event.key, Timer):
            if (member := self.members.get(timer.channel)) is None:
                return []
            if timer.name == "peer" and not member.is_measuring(timer.rloc):
                return []
            probe = member.upstream.keep_alive(timer, now)
            return probe or self._commit(member, member.timer_fired(timer, now), now)
        if isinstance(event, MembershipChanged):
            member = self._member(event.channel)
            return self._commit(member, (), now) if member.recount(event.clients) else []
        match event:
            case SourceStarted(channel):
                member = self._member(channel)
                member.is_itr = True
                return self._commit(member, (), now)
            case RoutesRead():
                members = list(self.members.values())
                return [a for m in members for a in self._commit(m, m.routes_read(event, now), now)]
            case ParametersChanged(parameters):
                self._site.timers = parameters
                return [a for m in list(self.members.values()) for a in self._commit(m, (), now)]
        return []

    def routine(self, key: Hashable) -> Routine | None:
        if isinstance(key, Timer) and (member := self.members.get(key.channel)):
            return member.routine(key)
        return None

    def _receive(self, datagram: DatagramReceived, now: float) -> list[Action]:
        message = wire.receive(datagram, self._site.context.secret, self._sites)
        if isinstance(message, Request) and message.purpose is not LOOKUP:
            if message.purpose is PROBE:  # It changes nothing.
                return [self._site.send(message.rloc, message.reply(self._site.rloc))]
            asked = self._member(message.channel)
            if asked.is_refreshed_by(message):
                return asked.refresh_child(message)
            return self._commit(asked, asked.requested(message), now)
        if isinstance(message, _ANSWERS):
            if (member := self.members.get(message.channel)) is None:
                return []  # It is late: we have left.
            if isinstance(message, Reply):
                if message.purpose is PROBE:
                    return member.measured(datagram.sender, message, now)
                if member.upstream.takes_keep_alive(datagram.sender, message, now):
                    return []
                return self._commit(member, member.answered(datagram.sender, message, now), now)
            return self._commit(member, member.notified(message, now), now)
        if isinstance(message, Report):
            return [message]
        return [Report("unexpected", f"from {datagram.sender}: a message for a Map-Server")]

    def _member(self, channel: Channel) -> Member:
        if (member := self.members.get(channel)) is None:
            member = self.members[channel] = Member(self._site, channel)
        return member

    def _commit(self, member: Member, reaction: Iterable[Action], now: float) -> list[Action]:
        actions = member.commit(reaction, now)
        if member.is_finished:
            del self.members[member.channel]
        return actions
