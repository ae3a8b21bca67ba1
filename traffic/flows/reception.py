"""One receiver's account of a flow, whose packets have no numbers and keep no pace.

An arrival takes the number of the sending that has its fingerprint, and is then counted as our own
stream's packets are. What is due comes from the sender's record, and not from a rate.
"""

from __future__ import annotations

import math
from collections import deque
from typing import cast

import numpy as np
from numpy.typing import NDArray

from traffic.flows.formats import Formats
from traffic.flows.sendings import HAS_MORE, IS_FRAGMENT, Rows, Sendings, Times
from traffic.gaps import Gap
from traffic.reception import JITTER_S, SILENCE_S, Reception, Stay

_INSTANT_S = 1e-6
"""It stands for the interval between packets, so a gap begins when its first packet is due."""
_RECENT, _LONGEST_RUN = 50, 1024


class FlowReception(Reception):
    has_even_pace = False

    def __init__(self, sendings: Sendings, slack_s: float = JITTER_S) -> None:
        super().__init__(_INSTANT_S, buffer_s=math.inf, slack_s=slack_s)
        self._sendings, self.formats = sendings, Formats(sendings)
        self._recent = deque(maxlen=_RECENT)
        self.unmatched = 0
        """The arrivals that equal no recent sending."""
        self._first_due = 0
        self._usual_s = 0.0
        """The latency by which one of several equal packets is chosen."""
        self._awaited = -1, 0.0
        """The next packet's number and when it was sent, which may outlast its row."""
        self._fragments: dict[int, set[int]] = {}

    def join(self, now: float, was_probed: bool = False) -> None:
        self._first_due = self._sendings.count_by(now)
        self.formats.start(now)
        super().join(now, was_probed)

    def add_arrivals(self, prints: NDArray[np.int64], arrived_s: Times) -> None:
        """Account for some packets, by their fingerprints."""
        at = 0
        while at < len(prints):
            run = slice(at, at + _LONGEST_RUN)
            if not (count := self._add_in_order(prints[run], arrived_s[run])):
                self._add_one(int(prints[at]), float(arrived_s[at]))
            at += count or 1

    def keep_up(self) -> None:
        """Take from the sender's record what is needed of it, before it is forgotten."""
        self._awaited_sent_s()
        if self._fragments:
            oldest = self._sendings.rows["number"][0]
            self._fragments = {n: some for n, some in self._fragments.items() if n >= oldest}

    def _add_in_order(self, prints: NDArray[np.int64], arrived_s: Times) -> int:
        """Take the leading arrivals that simply continue the flow, and return how many did."""
        rows = self._sendings.starting_at(self.highest + 1)[: len(prints)]
        if self.first_s is None or not len(rows) or rows["fingerprint"][0] != prints[0]:
            return 0
        latencies_s = arrived_s[: len(rows)] - rows["sent_s"]
        fits = (rows["fingerprint"] == prints[: len(rows)]) & (latencies_s >= 0)
        fits &= latencies_s <= self._usual_s + JITTER_S
        count = len(rows) if fits.all() else int(fits.argmin())
        taken_s = latencies_s[:count]
        if self._sendings.fragments:  # A datagram counts with its last fragment.
            lasts = np.flatnonzero(rows["flags"][:count] & HAS_MORE == 0)
            count, taken_s = int(lasts[-1]) + 1 if len(lasts) else 0, latencies_s[lasts]
        if count:
            self._recent.extend(taken_s[-_RECENT:].tolist())
            sent_s, latency_s = float(rows["sent_s"][count - 1]), self._recent[-1]
            self._advance(
                len(taken_s), sent_s, latency_s, float(taken_s.sum()), float(taken_s.max())
            )
            self._took(rows[:count], arrived_s[:count], latency_s)
        return count

    def _add_one(self, fingerprint: int, arrived_s: float) -> None:
        rows = self._sendings.rows
        equal = rows.take(np.flatnonzero(rows["fingerprint"] == fingerprint))
        if not len(equal := equal[equal["sent_s"] <= arrived_s]):
            self.unmatched += 1
            return
        row = self._likeliest(equal, arrived_s)
        number, sent_s = int(row["number"]), float(row["sent_s"])
        whole = self._sendings.starting_at(number)[:1]
        if row["flags"] & IS_FRAGMENT:
            if not len(whole := self._reassembled(number, fingerprint)):
                return
            sent_s = float(whole["sent_s"][-1])
        elif self._sendings.is_ambiguous and self.has(number):
            number = self._taken_for_missing(number)
        if self.add(number, sent_s, arrived_s):
            self._took(whole, np.full(len(whole), arrived_s), arrived_s - sent_s)

    def _likeliest(self, equal: Rows, arrived_s: float) -> np.void:
        """Of equal packets, return the first still to come that would not be unusually late."""
        if len(coming := equal[equal["number"] > self.highest]):
            timely = coming[coming["sent_s"] >= arrived_s - self._usual_s - JITTER_S]
            row: np.void = timely[0] if len(timely) and self.first_s is not None else coming[-1]
            return row
        lacking = (each for each in equal[::-1][:_RECENT] if not self.has(int(each["number"])))
        return cast("np.void", next(lacking, equal[-1]))

    def _taken_for_missing(self, number: int) -> int:
        """Return a missing packet's number, if there is one: an equal one was given a later one."""
        if (early := self._lowest - len(self._below_lowest) - 1) >= self._first_due:
            return next((n for n in range(early, self._lowest) if not self.has(n)), early)
        missing = (n for gap in reversed(self._gaps) for n in gap.numbers if n not in gap.came_late)
        return next(missing, number)

    def _reassembled(self, number: int, fingerprint: int) -> Rows:
        """Note a fragment, and return its datagram's rows if it completes them."""
        rows = self._sendings.starting_at(number)
        rows = rows[: len(rows) - len(self._sendings.starting_at(number + 1))]
        (arrived := self._fragments.setdefault(number, set())).add(fingerprint)
        if len(arrived) < len(rows) or rows["flags"][-1] & HAS_MORE:
            return rows[:0]
        del self._fragments[number]
        return rows

    def _took(self, rows: Rows, arrived_s: Times, latency_s: float) -> None:
        if not self._sendings.is_ambiguous:
            self._usual_s = latency_s
            self.formats.add(rows, arrived_s)

    def _awaited_sent_s(self) -> float:
        """Return when the packet after the highest was sent, which is never if it has not been."""
        number = self.highest + 1
        if self._awaited[0] != number:
            if not len(rows := self._sendings.starting_at(number)):
                return math.inf if number >= self._sendings.count else self._last_sent_s
            self._awaited = number, float(rows["sent_s"][0])
        return self._awaited[1]

    def _gap_of(self, packets: int, ended_s: float | None) -> Gap:
        gap, sent_s = super()._gap_of(packets, ended_s), self._awaited_sent_s()
        if sent_s < math.inf:  # Another thread may just have added the packet.
            due_s = gap.began_s + sent_s - gap.sent_s
            gap.sent_s, gap.began_s = sent_s, min(due_s, ended_s or due_s)
        return gap

    def _overdue(self, now: float, is_leaving: bool = False) -> int:
        if not self.joined or self.first_s is None:
            return 0
        now = now if is_leaving else min(now, self._sendings.read_s)
        due_by_s = now - (self.last_s - self._last_sent_s)
        if not is_leaving and due_by_s < self._awaited_sent_s() + SILENCE_S:
            return 0
        return max(0, self._sendings.count_by(due_by_s - self._slack_s) - self.highest - 1)

    def _present_stay(self, now: float, overdue: int) -> Stay:
        sent = self._sendings.count_by(now)
        if self.first_s is None:
            return Stay(self.joined_s, None, None, -math.inf, max(0, sent - self._first_due), 0)
        early = sum(number >= self._first_due for number in self._below_lowest.copy())
        missed = max(0, self._lowest - self._first_due) - early
        in_flight = max(0, sent - self.highest - 1 - overdue)
        return Stay(self.joined_s, self.first_s, None, self._last_sent_s, missed, in_flight)

    def is_served(self, now: float) -> bool:
        """Say whether the receiver has had a packet, and none is overdue. A sender may pause."""
        return self.joined and self.first_s is not None and not self._overdue(now)
