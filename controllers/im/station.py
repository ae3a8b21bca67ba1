"""What a peer and the coordinator have in common: messages in and out, and a heartbeat clock."""

from __future__ import annotations

import re
from abc import abstractmethod
from collections.abc import Iterable

from controllers.agent import (
    Action,
    Agent,
    Context,
    DatagramReceived,
    Event,
    IslandMessageReceived,
    ParametersChanged,
    Report,
    SendDatagram,
    SendToIsland,
    SetTimer,
    Started,
    TimerFired,
)
from controllers.im.messages import Message
from controllers.im.parameters import Parameters
from controllers.im.wire import LAYOUTS, decode, encode
from controllers.wire import MalformedMessage

KINDS = {kind: re.sub(r"\B([A-Z])", r"-\1", kind.__name__).lower() for kind in LAYOUTS}
"""The name that each message is counted under, such as `probe-reply`."""


class Station(Agent):
    """The parts of an agent share it: they read its time and parameters, and act through it."""

    def __init__(self, context: Context, parameters: Parameters) -> None:
        self.context = context
        self.address = context.address
        self.parameters = parameters
        self.now = 0.0
        self._beats = 0
        self._actions: list[Action] = []

    def handle(self, event: Event, now: float) -> Iterable[Action]:
        self.now, self._actions = now, []
        match event:
            case DatagramReceived(sender, payload) | IslandMessageReceived(sender, payload):
                try:
                    message = decode(payload)
                except MalformedMessage as error:
                    return [Report("malformed", f"from {sender}: {error}")]
                self.hear(sender, message, multicast=isinstance(event, IslandMessageReceived))
            case Started():
                self.set_random_timer("beat", self.parameters.heartbeat_s)
            case TimerFired("beat"):
                self.act(SetTimer("beat", self.parameters.heartbeat_s))
                period = round(self.parameters.refresh_s / self.parameters.heartbeat_s)
                self._beats = (self._beats + 1) % period
                self.beat(refresh=self._beats == 0)
            case ParametersChanged(parameters):
                self.parameters = parameters
            case _:
                self.notice(event)
        self.settle()
        return self._actions

    @abstractmethod
    def hear(self, sender: str, message: Message, multicast: bool) -> None: ...

    @abstractmethod
    def beat(self, refresh: bool) -> None:
        """Do the work of a heartbeat period, and with `refresh` that of a refresh period too."""

    def notice(self, event: Event) -> None:
        """Handle an event that the station has no other method for."""

    def settle(self) -> None:
        """Draw the consequences of an event."""

    def act(self, action: Action) -> None:
        self._actions.append(action)

    def send(self, to: str, message: Message) -> None:
        self.act(SendDatagram(to, encode(message), KINDS[type(message)]))

    def multicast(self, message: Message) -> None:
        self.act(SendToIsland(encode(message), KINDS[type(message)]))

    def set_random_timer(self, key: str, longest_s: float) -> None:
        self.act(SetTimer(key, self.context.random.uniform(0, longest_s)))

    def timed_out(self, heard_at: float) -> bool:
        return self.now - heard_at > self.parameters.timeout_s

    def expired(self, refreshed_at: float) -> bool:
        return self.now - refreshed_at > self.parameters.expiry_s
