"""The Map-Server. It checks each message, and hands it to the coordinator of its channel."""

from __future__ import annotations

from collections.abc import Hashable, Iterator

from controllers.agent import (
    Action,
    Agent,
    Channel,
    Context,
    DatagramReceived,
    Event,
    ParametersChanged,
    Report,
    RoutesRead,
    SendDatagram,
    SetTimer,
    TimerFired,
)
from controllers.keepalives import Awaited, Expiry, Routine
from controllers.lcast import wire
from controllers.lcast.coordinator import Coordinator
from controllers.lcast.messages import Message, Purpose, Register, Request, Status
from controllers.lcast.overlay import Overlay
from controllers.lcast.parameters import Parameters
from controllers.lcast.rtrs import Rtrs
from controllers.lcast.strategies import STRATEGIES, Strategy
from controllers.lcast.timer import Timer
from controllers.wire.family import family_of

_SUSPICION = "suspicion"
"""A timer that only ends the skipping of refreshes, since one may clear a suspected member."""


class MapServer(Agent):
    """Lcast's Map-Server, which has a coordinator for each channel."""

    def __init__(self, context: Context, parameters: Parameters) -> None:
        self.context = context
        self.coordinators: dict[Channel, Coordinator] = {}
        self._parameters = parameters
        self._last_nonces: dict[str, int] = {}
        """By RLOC. They outlive the registrations, or an old one could be replayed."""
        self._pairs_measured: set[tuple[str, str]] = set()

    def strategy_for(self, overlay: Overlay) -> Strategy:
        strategy = STRATEGIES[self._parameters.strategy]
        return strategy(overlay, self.context.random, self._parameters)

    def state(self) -> dict[str, int]:
        counts = (c.overlay.clients() for c in self.coordinators.values())
        members = {rloc for clients in counts for rloc in clients if clients[rloc]}
        return {"members": len(members), "pairs_measured": len(self._pairs_measured)}

    def routine(self, key: Hashable) -> Routine | None:
        if isinstance(key, Timer) and key.name == "expire":
            return Expiry(
                self._parameters.register_interval_s, key.rloc, Timer(key.channel, "register")
            )
        return Awaited() if key == _SUSPICION else None

    def handle(self, event: Event, now: float) -> list[Action]:
        actions = list(self._dispatch(event, now))
        self.coordinators = {k: c for k, c in self.coordinators.items() if c.overlay.entries}
        return actions

    def send(self, to: str, message: Message, secret: bytes) -> SendDatagram:
        if self.context.skips_encoding:
            return wire.hand_over(to, message)
        return wire.send(to, message, secret)

    def read(self, datagram: DatagramReceived) -> Message | Report:
        return wire.receive(datagram, self.context.secret, family_of(self.context.site_prefix))

    def _dispatch(self, event: Event, now: float) -> Iterator[Action]:
        match event:
            case DatagramReceived():
                yield from self._receive(event, now)
            case TimerFired(Timer(channel) as timer) if channel in self.coordinators:
                yield from self.coordinators[channel].timer_fired(timer, now)
            case RoutesRead():
                for coordinator in self.coordinators.values():
                    yield from coordinator.routes_read(event)
            case ParametersChanged(parameters):
                self._parameters = parameters
                for coordinator in self.coordinators.values():
                    strategy = self.strategy_for(coordinator.overlay)
                    yield from coordinator.reconfigured(strategy, parameters)

    def _receive(self, datagram: DatagramReceived, now: float) -> Iterator[Action]:
        match message := self.read(datagram):
            case Report():
                yield message
            case Request(Purpose.LOOKUP, channel):
                yield from self._coordinator(channel).looked_up(message, now)
            case Register(nonce, member) if nonce <= self._last_nonces.get(member.rloc, -1):
                yield Report("replayed", f"a Map-Register of {member.rloc}")
            case Register(nonce, member):
                self._last_nonces[member.rloc] = nonce
                self._pairs_measured.update(member.measured_pairs)
                yield from self._coordinator(member.channel).registered(message, now)
                if any(n.status is Status.DOWN for n in (*member.uplinks, *member.peers)):
                    yield SetTimer(_SUSPICION, 0)
            case _:
                yield Report("unexpected", f"from {datagram.sender}: a message for an xTR")

    def _coordinator(self, channel: Channel) -> Coordinator:
        if channel not in self.coordinators:
            strategy = self.strategy_for(Overlay())
            rtrs = Rtrs(self.context) if self.context.appointed else None
            self.coordinators[channel] = Coordinator(
                channel, strategy, self._parameters, self.context.secret, self.send, rtrs
            )
        return self.coordinators[channel]
