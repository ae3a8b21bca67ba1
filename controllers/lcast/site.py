"""What all the channels of one xTR share."""

from __future__ import annotations

from dataclasses import dataclass

from controllers.agent import Context, SendDatagram
from controllers.lcast import wire
from controllers.lcast.messages import Message
from controllers.lcast.parameters import Timers


@dataclass
class Site:
    context: Context
    timers: Timers
    _last_register_nonce: int = 0

    def __post_init__(self) -> None:
        self.rloc = self.context.address

    @property
    def fanout(self) -> int | None:
        return self.timers.fanout_of(self.context.node)

    def send(self, to: str, message: Message) -> SendDatagram:
        if self.context.skips_encoding:
            return wire.hand_over(to, message)
        return wire.send(to, message, self.context.secret)

    def request_nonce(self) -> int:
        return self.context.random.getrandbits(64)

    def register_nonce(self, now: float) -> int:
        """Return the time in microseconds as a nonce, so that it keeps rising across a restart."""
        self._last_register_nonce = max(self._last_register_nonce + 1, int(now * 1e6))
        return self._last_register_nonce
