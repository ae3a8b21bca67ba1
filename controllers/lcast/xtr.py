"""The agent at a site's border. It hands each event to the channel that it concerns."""

from __future__ import annotations

from collections.abc import Iterable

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
    SourceStarted,
    TimerFired,
)
from controllers.lcast import wire
from controllers.lcast.member import Member
from controllers.lcast.messages import Notify, Purpose, Reply, Request
from controllers.lcast.parameters import Timers
from controllers.lcast.site import Site
from controllers.lcast.timer import Timer


class Xtr(Agent):
    def __init__(self, context: Context, parameters: Timers) -> None:
        self._site = Site(context, parameters)
        self.members: dict[Channel, Member] = {}

    def handle(self, event: Event, now: float) -> list[Action]:
        match event:
            case SourceStarted(channel):
                self._member(channel).is_itr = True
                return self._commit(channel, (), now)
            case MembershipChanged(channel, clients):
                self._member(channel).clients = clients
                return self._commit(channel, (), now)
            case TimerFired(Timer(channel) as timer) if channel in self.members:
                return self._commit(channel, self.members[channel].timer_fired(timer, now), now)
            case DatagramReceived():
                return self._receive(event, now)
            case ParametersChanged(parameters):
                self._site.timers = parameters
                return [a for channel in list(self.members) for a in self._commit(channel, (), now)]
        return []

    def _receive(self, datagram: DatagramReceived, now: float) -> list[Action]:
        match message := wire.receive(datagram, self._site.context.secret):
            case Report():
                return [message]
            case Request(purpose, channel) if purpose is not Purpose.LOOKUP:
                return self._commit(channel, self._member(channel).requested(message), now)
            case Reply(channel=channel) | Notify(channel=channel) if channel not in self.members:
                return []  # It is late: we have left.
            case Reply(channel=channel):
                reaction = self.members[channel].answered(datagram.sender, message, now)
                return self._commit(channel, reaction, now)
            case Notify(channel=channel):
                return self._commit(channel, self.members[channel].notified(message, now), now)
        return [Report("unexpected", f"from {datagram.sender}: a message for a Map-Server")]

    def _member(self, channel: Channel) -> Member:
        if channel not in self.members:
            self.members[channel] = Member(self._site, channel)
        return self.members[channel]

    def _commit(self, channel: Channel, reaction: Iterable[Action], now: float) -> list[Action]:
        actions = self.members[channel].commit(reaction, now)
        if self.members[channel].is_finished:
            del self.members[channel]
        return actions
