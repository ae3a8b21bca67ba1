"""RFC 4445's delay factor, for each second of the clock.

A virtual buffer is filled by each packet and drained at the stream's rate. The delay factor is the
span of its level within one interval, which begins just after the last packet of the one before.
Levels are in seconds of stream, so an even stream has a delay factor of one packet interval.
"""

from __future__ import annotations

import math
from array import array
from bisect import bisect_left

RESOLUTION_S = 0.0005
"""The least rise of the delay factor that is logged.

A smaller rise within a second is not logged, so a steady stream takes no memory.
"""
_ROUNDING_S = 1e-7


class DelayFactor:
    def __init__(self, interval_s: float) -> None:
        self._interval_s = interval_s
        self.worst_s = interval_s
        self._filled_s = 0.0
        """All that has arrived. The level at any time is this, less the time."""
        self._level_s = self._high_s = self._low_s = 0.0
        self._ends_s = -math.inf
        self._logged_s = interval_s
        self._times_s, self._factors_s = array("d"), array("d")

    def start(self, arrived_s: float) -> None:
        """Start afresh at the first packet of a stay, which is yet to be added."""
        self._filled_s, self._level_s, self._ends_s = arrived_s, 0.0, -math.inf

    def add(self, count: int, arrived_s: float, early_s: float = 0, late_s: float = 0) -> None:
        """Add packets that came within one second of the clock, the last at `arrived_s`.

        Against an even pace that ends with that one, none was more than `early_s` early or more
        than `late_s` late.
        """
        if arrived_s >= self._ends_s:
            self._ends_s, self._logged_s = arrived_s // 1 + 1, self._interval_s
            self._high_s = self._low_s = self._level_s
        self._filled_s += count * self._interval_s
        self._level_s = level_s = self._filled_s - arrived_s
        if level_s + early_s > self._high_s:
            self._high_s = level_s + early_s
        if (low_s := level_s - late_s - self._interval_s) < self._low_s:
            self._low_s = low_s
        if (factor_s := self._high_s - self._low_s) > self.worst_s:
            self.worst_s = factor_s
        if factor_s > self._logged_s + RESOLUTION_S:
            self._logged_s = factor_s
            self._factors_s.append(factor_s)
            self._times_s.append(arrived_s)

    def add_even(self, count: int, arrived_s: float) -> None:
        """Add packets that came at the stream's own pace, over any length of time."""
        filled_s = self._filled_s + count * self._interval_s
        is_steady = -_ROUNDING_S < filled_s - arrived_s - self._level_s < _ROUNDING_S
        if is_steady and arrived_s < self._ends_s:
            self._filled_s = filled_s
        elif is_steady or count == 1:
            self.add(count, arrived_s)
        else:  # The first of them brings a new latency.
            self.add(1, arrived_s - (count - 1) * self._interval_s)
            self.add(count - 1, arrived_s)

    def worst_between(self, from_s: float, to_s: float) -> float:
        """Return the largest delay factor between two times, to within `RESOLUTION_S`."""
        first, stop = bisect_left(self._times_s, from_s), bisect_left(self._times_s, to_s)
        return max(self._factors_s[first:stop], default=self._interval_s)
