"""The Register state machine of a source's own router (RFC 7761, section 4.4.1)."""

from __future__ import annotations

from collections.abc import Iterator
from enum import Enum, auto

from controllers.agent import Action, CancelTimer, Channel, CopyPackets, SendDatagram, SetTimer
from controllers.pim.tib import Tib
from controllers.pim.timers import RegisterStopTimer
from controllers.wire.pim_register import Register, encode, one_hop_on


class _State(Enum):
    JOIN = auto()
    """Each packet goes to the RP in a Register."""
    PRUNE = auto()
    JOIN_PENDING = auto()
    """A Null-Register has asked whether the RP still wants none."""


class Registering:
    """The Register state machine of one source, at its own router.

    It lasts while the source's Keepalive Timer runs, so there is no NoInfo state.
    """

    def __init__(self, channel: Channel, tib: Tib) -> None:
        self._channel, self._tib = channel, tib
        self._state, self._timer = _State.JOIN, RegisterStopTimer(channel)

    def start(self) -> Iterator[Action]:
        self._state = _State.JOIN
        yield CopyPackets(self._channel, True)

    def forward(self, packet: bytes) -> Iterator[Action]:
        if self._state is _State.JOIN and (onward := one_hop_on(packet)):
            yield self._send(Register(self._channel, onward), "register")

    def hear_stop(self) -> Iterator[Action]:
        if self._state is _State.JOIN:
            yield CopyPackets(self._channel, False)
        if self._state is not _State.PRUNE:
            self._state, parameters = _State.PRUNE, self._tib.parameters
            wait_s = self._tib.context.random.uniform(0.5, 1.5) * parameters.register_suppression_s
            yield SetTimer(self._timer, wait_s - parameters.register_probe_s)

    def expire(self) -> Iterator[Action]:
        if self._state is _State.PRUNE:
            self._state = _State.JOIN_PENDING
            yield self._send(Register(self._channel), "null-register")
            yield SetTimer(self._timer, self._tib.parameters.register_probe_s)
        else:
            yield from self.start()

    def end(self) -> Iterator[Action]:
        yield CancelTimer(self._timer)
        yield CopyPackets(self._channel, False)

    def _send(self, register: Register, kind: str) -> Action:
        rp = self._tib.rp
        return SendDatagram(rp, encode(register, self._tib.context.address, rp), kind)
