"""One receiver's account of a stream: what came, what came twice, and what never came.

Times are seconds on any one clock. Memory grows with the number of gaps, not of packets.
"""

from __future__ import annotations

import math
from collections import Counter, deque
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import repeat
from statistics import median

from traffic.delay_factor import DelayFactor
from traffic.gaps import Gap as Gap
from traffic.gaps import LinkDrops
from traffic.player import DEFAULT_BUFFER_MS, Player
from traffic.zapping import Zap

TICKS_PER_S = 10
_RECENT_S = 0.5
_RECENT_PROBES = 3
JITTER_S = 0.02
"""How much later than those before it a packet may come, with nothing wrong."""
_ROUNDING_S = 1e-6
SILENCE_S = 0.4
"""How long a silence may last before it counts as an outage.

A move to a longer path is a silence with no loss, so a short one does not count as an outage.
"""


Batch = Sequence[float]
"""A summary of packets that came within one second of the clock.

It has when the last was sent, the sum and the largest of their latencies, and `early_s` and
`late_s` as `DelayFactor.add` has them.
"""


@dataclass(frozen=True)
class Stay:
    """The time from a receiver's join to its leave, or until now."""

    joined_s: float
    first_s: float | None
    """When the stay's first packet came, if one has."""
    left_s: float | None
    last_sent_s: float
    """When the highest packet that it brought was sent."""
    missed: int
    """The packets that were sent during it, ahead of the first that came."""
    in_flight: int
    """How many packets had been sent by the stay's end, and were not yet overdue."""

    @property
    def until_s(self) -> float:
        return math.inf if self.left_s is None else self.left_s

    def had_begun(self, at_s: float) -> bool:
        """Say whether the stay's first packet had come by that time."""
        return self.first_s is not None and self.first_s <= at_s + _ROUNDING_S


class Reception:
    has_even_pace = True

    def __init__(
        self,
        interval_s: float,
        buffer_s: float = DEFAULT_BUFFER_MS / 1000,
        is_coded: bool = False,
        has_two_ways: bool = False,
        slack_s: float = JITTER_S,
    ) -> None:
        """A packet that is more than `slack_s` overdue at a leave counts as lost."""
        self._slack_s = slack_s
        self.link_drops = LinkDrops()
        self.symbols: Counter[int] = Counter()
        """How many have come, of each block of a coded stream that is not decoded."""
        self.interval_s, self.is_coded, self._has_two_ways = interval_s, is_coded, has_two_ways
        self.player, self.delay_factor = Player(interval_s, buffer_s), DelayFactor(interval_s)
        self.out_of_order: dict[int, int] = {}
        """The packets that came after a later one, by the tick of their arrival."""
        self._past_stays: list[Stay] = []
        self.received = self.duplicates = self.malformed = 0
        self.joined = False
        self.joined_s = 0.0
        self.first_s: float | None = None
        """When the first packet came, after the latest join."""
        self.last_s = self._last_sent_s = -math.inf
        self.highest = -1
        self.worst_latency_s = self._total_latency_s = 0.0
        self.join_waits_s: list[float] = []
        """The time from each join to its first packet."""
        self.zaps: list[Zap] = []
        """The clients' changes to this stream that may still be waiting for packets."""
        self.linger_s = 0.0
        """The longest that packets went on arriving after a leave."""
        self._left_s = math.inf
        self._lowest, self._lowest_sent_s = 0, 0.0
        self._below_lowest: set[int] = set()
        self._gaps: list[Gap] = []
        self._gaps_before_leaving: list[Gap] = []
        self._kept = max(3, round(_RECENT_S / interval_s))
        self._recent: deque[float] = deque(maxlen=self._kept)
        self._probes: deque[float] = deque(maxlen=_RECENT_PROBES)

    def join(self, now: float, was_probed: bool = False) -> None:
        """Record that the receiver has joined.

        `was_probed` says that the probes went on while it was away, and so are up to date.
        """
        self.joined, self.joined_s, self.first_s = True, now, None
        if not was_probed:
            self._probes.clear()

    def leave(self, now: float) -> None:
        if self.joined:
            overdue = self._overdue(now, is_leaving=True)
            last = [replace(self._gap_of(overdue, None), left_s=now)] if overdue else []
            self._past_stays.append(replace(self._present_stay(now, overdue), left_s=now))
            self._gaps_before_leaving, self._gaps = (
                self._gaps_before_leaving + self._gaps + last,
                [],
            )
        self.player.stop(now)
        self.joined, self._left_s = False, now

    def stays(self, now: float) -> list[Stay]:
        """Return every stay in order, the present one included."""
        present = [self._present_stay(now, self._overdue(now))] if self.joined else []
        return self._past_stays + present

    def stay_at(self, at_s: float, now: float) -> Stay | None:
        """Return the stay that was under way at a past time, if one was."""
        begun = (s for s in reversed(self.stays(now)) if s.joined_s < at_s or s.had_begun(at_s))
        return stay if (stay := next(begun, None)) and at_s < stay.until_s else None

    def _present_stay(self, now: float, overdue: int) -> Stay:
        """The source keeps an even pace, so one packet's stamp dates those around it."""
        joined_s, first_s, interval_s = self.joined_s, self.first_s, self.interval_s
        if first_s is None:
            missed = max(0, round((now - joined_s) / interval_s))
            return Stay(joined_s, None, None, -math.inf, missed, 0)
        ahead = max(0, math.floor((self._lowest_sent_s - joined_s + _ROUNDING_S) / interval_s))
        missed = ahead - sum(number >= self._lowest - ahead for number in self._below_lowest.copy())
        behind = math.floor((now - self._last_sent_s - _ROUNDING_S) / interval_s)
        return Stay(joined_s, first_s, None, self._last_sent_s, missed, max(0, behind - overdue))

    def was_watching(self, at_s: float) -> bool:
        """Say whether the receiver was joined at that time, and had had its first packet."""
        return bool((stay := self.stay_at(at_s, at_s)) and stay.had_begun(at_s))

    def unserved_stays_s(self, now: float) -> list[float]:
        """Return the length of each stay that has brought no packet."""
        unserved = (stay for stay in self.stays(now) if stay.first_s is None)
        return [(now if s.left_s is None else s.left_s) - s.joined_s for s in unserved]

    def add(self, number: int, sent_s: float, arrived_s: float) -> bool:
        """Account for a packet, and say whether it is new and wanted."""
        if not self.joined:
            self.linger_s = max(self.linger_s, arrived_s - self._left_s)
            return False
        if self.first_s is None:
            self.join_waits_s.append(max(0, arrived_s - self.joined_s))
            self._below_lowest.clear()
            self._recent.clear()
            self._start_at(number, sent_s, arrived_s)
            self.first_s = arrived_s
            self.delay_factor.start(arrived_s)
        elif number > self.highest + 1 and self._began_on_the_slower_way(arrived_s):
            self._below_lowest.update(range(self._lowest, self.highest + 1))
            self._start_at(number, sent_s, arrived_s)
        if number > self.highest:
            if number > self.highest + 1:
                self._gaps.append(self._gap_of(number - self.highest - 1, arrived_s))
            self.highest, self.last_s, self._last_sent_s = number, arrived_s, sent_s
        elif self._fill(number):
            tick = int(arrived_s * TICKS_PER_S)
            self.out_of_order[tick] = self.out_of_order.get(tick, 0) + 1
        else:
            self.duplicates += 1
            return False
        self.player.add(number, number, sent_s, arrived_s)
        if self.zaps:
            self._serve_zaps(range(number, number + 1), arrived_s)
        if self.has_even_pace and not self.is_coded:
            self.delay_factor.add(1, arrived_s)
        latency_s = arrived_s - sent_s
        self.received += 1
        self._recent.append(latency_s)
        self._total_latency_s += latency_s
        if latency_s > self.worst_latency_s:
            self.worst_latency_s = latency_s
        return True

    def _serve_zaps(self, numbers: range, first_s: float) -> None:
        for zap in self.zaps.copy():  # Another thread may be adding to them.
            if zap.take(numbers, first_s, self.interval_s):
                self.zaps.remove(zap)

    def share_probes(self, other: Reception) -> None:
        """Take the unicast latency from the same host's account of another stream of the source."""
        self._probes = other._probes

    def _start_at(self, number: int, sent_s: float, arrived_s: float) -> None:
        self._lowest, self.highest = number, number - 1
        self._lowest_sent_s = self._last_sent_s = sent_s
        self.last_s = arrived_s
        self.player.start(number, sent_s, arrived_s)

    def _began_on_the_slower_way(self, arrived_s: float) -> bool:
        """Then the stay begins on the faster one, whose earlier packets had passed before it."""
        is_at_once = self.first_s is not None and arrived_s < self.first_s + 1.5 * self.interval_s
        return self._has_two_ways and is_at_once

    def expects(self, number: int) -> bool:
        """Return whether this packet would simply continue the stream."""
        return self.joined and self.first_s is not None and number == self.highest + 1

    def add_run(self, count: int, last_sent_s: float, latencies_s: Sequence[float]) -> None:
        """Add `count` packets that were sent evenly, from the one that it `expects`.

        `latencies_s` has one for each, or one for them all.
        """
        if len(latencies_s) > 1:
            for left, latency_s in zip(reversed(range(count)), latencies_s, strict=True):
                sent_s = last_sent_s - left * self.interval_s
                self.add(self.highest + 1, sent_s, sent_s + latency_s)
            return
        latency_s = latencies_s[0]
        self._advance(count, last_sent_s, latency_s, count * latency_s, latency_s)
        self._recent.extend(repeat(latency_s, count if count < self._kept else self._kept))
        self.delay_factor.add_even(count, self.last_s)
        if self.zaps:
            numbers = range(self.highest + 1 - count, self.highest + 1)
            self._serve_zaps(numbers, self.last_s - (count - 1) * self.interval_s)

    def add_batch(self, first: int, latencies_s: Sequence[float], batch: Batch) -> bool:
        """Add consecutive packets if they can be taken as one, and return whether they could."""
        last_sent_s, total_s, worst_s, early_s, late_s = batch
        delay_s = self.player.delay_s
        is_partly_late = worst_s > delay_s and min(latencies_s) <= delay_s
        if self.zaps or is_partly_late or not self.expects(first):
            return False
        self._advance(len(latencies_s), last_sent_s, latencies_s[-1], total_s, worst_s)
        self._recent.extend(latencies_s)
        self.delay_factor.add(len(latencies_s), self.last_s, early_s, late_s)
        return True

    def _advance(
        self, count: int, sent_s: float, latency_s: float, total_s: float, worst_s: float
    ) -> None:
        first = self.highest + 1
        self.received += count
        self.highest += count
        self.last_s, self._last_sent_s = sent_s + latency_s, sent_s
        self._total_latency_s += total_s
        if worst_s > self.worst_latency_s:
            self.worst_latency_s = worst_s
        self.player.add(first, self.highest, sent_s, self.last_s)

    def add_probe(self, sent_s: float, arrived_s: float) -> None:
        self._probes.append(arrived_s - sent_s)

    def _gap_of(self, packets: int, ended_s: float | None) -> Gap:
        first = self.highest + 1
        return Gap(range(first, first + packets), self._last_sent_s, self.last_s, ended_s)

    def _fill(self, number: int) -> bool:
        if self.has(number):
            return False
        if number < self._lowest:
            self._below_lowest.add(number)
        elif gap := self._gap_around(number):
            gap.came_late.add(number)
            if not gap.lost:
                self._gaps.remove(gap)
        return True

    def _gap_around(self, number: int) -> Gap | None:
        latest = next((gap for gap in reversed(self._gaps) if gap.numbers.start <= number), None)
        return latest if latest and number in latest.numbers else None

    def has(self, number: int) -> bool:
        """Return whether this packet has arrived since the latest join."""
        if self.first_s is None or number > self.highest:
            return False
        if number < self._lowest:
            return number in self._below_lowest
        gap = self._gap_around(number)
        return gap is None or number in gap.came_late

    def is_served(self, now: float) -> bool:
        flowing = now - self.last_s <= SILENCE_S + 2 * self.interval_s
        return self.joined and self.first_s is not None and flowing

    def gaps(self, now: float) -> list[Gap]:
        """Return every gap, in order.

        An outage that goes on holds the packets that were due by `now`.
        """
        gaps = self._gaps_before_leaving + self._gaps
        if overdue := self._overdue(now):
            gaps.append(self._gap_of(overdue, None))
        return gaps

    def _overdue(self, now: float, is_leaving: bool = False) -> int:
        """Count the packets that are missing at the end of the present stay.

        A short silence is given time to end, unless the receiver leaves.
        """
        if not self.joined or self.first_s is None:
            return 0
        is_out = not self.is_served(now)
        if is_leaving and not is_out:
            due_s = self._last_sent_s + 2 * self.interval_s + max(self._recent, default=0)
            is_out = now > due_s + self._slack_s
        return int((now - self.last_s) / self.interval_s) if is_out else 0

    @property
    def latency_s(self) -> float | None:
        """Return the median latency over the latest half second of packets."""
        return _median(self._recent)

    @property
    def mean_latency_s(self) -> float | None:
        return self._total_latency_s / self.received if self.received else None

    @property
    def unicast_latency_s(self) -> float | None:
        """Return the median latency of the latest unicast probes."""
        return _median(self._probes)


def _median(samples: deque[float]) -> float | None:
    snapshot = samples.copy()  # Another thread may be adding to them, or clearing them.
    return median(snapshot) if snapshot else None
