"""A CIM host. It knows its island, the controller, and its latest order."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

from controllers.agent import (
    Action,
    Agent,
    Channel,
    Context,
    DatagramReceived,
    Event,
    Exit,
    MembershipChanged,
    ParametersChanged,
    Relay,
    Report,
    SendDatagram,
    SetTimer,
    SourceStarted,
    TimerFired,
)
from controllers.cim import messages
from controllers.cim.messages import Order, Probe, Register
from controllers.cim.parameters import Parameters
from controllers.wire import MalformedMessage

_ISLAND = "island"
"""Stands among a bridge's outputs for its multicast to its own island."""
_MOST_LEAVES = 3


class Peer(Agent):
    """The agent of a CIM host, which follows the controller's orders."""

    _channel: Channel

    def __init__(self, context: Context, parameters: Parameters) -> None:
        self._context, self._parameters = context, parameters
        self._order = Order(version=0)
        self._is_source = False
        self._leaves_sent = 0
        self._outputs: dict[str, float | None] = {}
        """Each output, and when it stops if it is no longer ordered: make before break."""
        self._rtts_ms: dict[str, float] = {}

    def handle(self, event: Event, now: float) -> Iterable[Action]:
        if isinstance(event, DatagramReceived):
            return self._received(event.sender, event.payload, now)
        match event:
            case TimerFired("report"):
                return self._register("report")
            case SourceStarted(channel) | MembershipChanged(channel, 1):
                self._channel, self._is_source = channel, isinstance(event, SourceStarted)
                return self._register("join")
            case MembershipChanged(_, 0):
                return self._send_leave(now)
            case TimerFired("register") if self._leaves_sent:
                return self._send_leave(now)
            case TimerFired("register"):
                return self._register("heartbeat" if self._order.version else "join")
            case TimerFired("linger"):
                return self._relay(now)
            case ParametersChanged(parameters):
                self._parameters = parameters
        return ()

    def state(self) -> dict[str, int]:
        return {"bridge": int(self._order.is_bridge), "children": len(self._order.children)}

    def _received(self, sender: str, payload: bytes, now: float) -> Iterable[Action]:
        try:
            message = messages.decode(payload)
        except MalformedMessage as error:
            return [Report("malformed", str(error))]
        if isinstance(message, Probe) and message.is_answer:
            self._rtts_ms[sender] = 1000 * (now - message.sent_s)
            return [SetTimer("report", self._parameters.retry_s / 2)]
        if isinstance(message, Probe):
            return [SendDatagram(sender, messages.answer_to(payload), "probe-reply")]
        if isinstance(message, Order) and sender == self._context.coordinator:
            return self._obey(message, now)
        return ()

    def _obey(self, order: Order, now: float) -> Iterator[Action]:
        is_welcome = not self._order.version and order == Order(order.version)
        if order.version > self._order.version:
            self._order = order
            probe = messages.encode(Probe(False, now)) if order.to_measure else b""
            for peer in order.to_measure:
                yield SendDatagram(peer, probe, "probe")
            if self._leaves_sent and not order.is_bridge:  # The controller has let us go.
                self._leaves_sent = _MOST_LEAVES + 1
            yield from self._relay(now)
        if is_welcome and not self._leaves_sent:  # It needs no answer: without it we ask again.
            yield SetTimer("register", self._parameters.refresh_s)
        elif not self._leaves_sent:
            yield from self._register("acknowledgement")

    def _send_leave(self, now: float) -> Iterator[Action]:
        self._leaves_sent += 1
        if self._leaves_sent <= _MOST_LEAVES:
            yield from self._register("leave")
        else:
            self._order = Order(self._order.version)
            yield from self._relay(now)

    def _register(self, kind: str) -> Iterator[Action]:
        parameters, order, is_leaving = self._parameters, self._order, bool(self._leaves_sent)
        rtts_ms, self._rtts_ms = tuple(self._rtts_ms.items()), {}
        message = Register(
            self._context.island, order.version, self._is_source, is_leaving, rtts_ms
        )
        yield SendDatagram(self._context.coordinator, messages.encode(message), kind)
        period_s = parameters.heartbeat_s if order.is_bridge else parameters.refresh_s
        yield SetTimer(
            "register", period_s if order.version and not is_leaving else parameters.retry_s
        )

    def _relay(self, now: float) -> Iterator[Action]:
        order = self._order
        ordered = [*order.children, *[_ISLAND] * (order.is_bridge and not order.is_egress)]
        ends = {
            output: end or now + self._parameters.linger_s for output, end in self._outputs.items()
        }
        lingering = {o: end for o, end in ends.items() if o not in ordered and end > now + 1e-6}
        before, self._outputs = set(self._outputs), {**lingering, **dict.fromkeys(ordered)}
        if lingering:
            yield SetTimer("linger", min(lingering.values()) - now)
        if before != set(self._outputs):
            children = tuple(sorted(self._outputs.keys() - {_ISLAND}))
            yield Relay(self._channel, children, _ISLAND in self._outputs)
        if self._leaves_sent > _MOST_LEAVES and not self._outputs:
            yield Exit()
