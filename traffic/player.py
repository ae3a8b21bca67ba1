"""A player with a fixed buffer, and the packets that it had to go without.

It plays its first packet one buffer after that arrives, and every other as much later as it was
sent later. So a packet is in time if its latency exceeds the first one's by at most the buffer.
"""

from __future__ import annotations

import math

from traffic.gaps import Gap

DEFAULT_BUFFER_MS = 200
_ROUNDING_S = 1e-9


class Player:
    def __init__(self, interval_s: float, buffer_s: float) -> None:
        self.interval_s, self.buffer_s = interval_s, buffer_s
        self.delay_s = math.inf
        """The time from the sending of a packet to its turn to play."""
        self.late: list[range] = []
        """The packets that came after their turn."""
        self._freezes: list[Gap] = []
        self._is_playing = False
        self._first = 0
        self._latest = -1, 0.0, 0.0
        """The highest packet that came in time: its number, and when it was sent and arrived."""

    def start(self, number: int, sent_s: float, arrived_s: float) -> None:
        """Set the clock by the first packet of a stay, which is yet to be added."""
        self.delay_s = arrived_s - sent_s + self.buffer_s + _ROUNDING_S
        self._first, self._latest = number, (number - 1, sent_s, arrived_s)
        self._is_playing = True

    def stop(self, now: float) -> None:
        if freeze := self.present_freeze(now):
            freeze.ended_s = now
            self._freezes.append(freeze)
        self._is_playing = False

    def add(self, first: int, last: int, sent_s: float, arrived_s: float) -> None:
        """Add new packets that are all in time or all late. The times are the last one's.

        Only a single packet may come out of order.
        """
        highest, before_sent_s, before_s = self._latest
        if first < self._first:
            return
        if arrived_s - sent_s > self.delay_s:
            if self.late and self.late[-1].stop == first:
                first = self.late.pop().start
            self.late.append(range(first, last + 1))
        elif first > highest:
            if first > highest + 1:
                ended_s = arrived_s - (last - first) * self.interval_s
                self._freezes.append(
                    Gap(range(highest + 1, first), before_sent_s, before_s, ended_s)
                )
            self._latest = last, sent_s, arrived_s
        else:
            self._split_freeze(first, sent_s, arrived_s)

    def _split_freeze(self, number: int, sent_s: float, arrived_s: float) -> None:
        for place in reversed(range(len(self._freezes))):
            if number in (whole := self._freezes[place]).numbers:
                parts = (
                    Gap(range(whole.numbers.start, number), whole.sent_s, whole.began_s, arrived_s),
                    Gap(range(number + 1, whole.numbers.stop), sent_s, arrived_s, whole.ended_s),
                )
                self._freezes[place : place + 1] = [part for part in parts if part.numbers]
                return

    def present_freeze(self, now: float) -> Gap | None:
        highest, sent_s, arrived_s = self._latest
        if not self._is_playing or now < sent_s + self.delay_s + self.interval_s:
            return None
        overdue = max(1, int((now - sent_s - self.delay_s) / self.interval_s))
        return Gap(range(highest + 1, highest + 1 + overdue), sent_s, arrived_s, None)

    def gaps(self, now: float) -> list[Gap]:
        """Return the player's freezes in order: each is a run of packets that were lost or late."""
        present = self.present_freeze(now)
        return [*self._freezes, present] if present else self._freezes.copy()
