"""Estimating how long some work will still take, on the wall's clock."""

from __future__ import annotations

import time
from collections import deque
from collections.abc import Callable

_LEAST_S = 2.0
"""Of work, before there is an estimate."""
_FORGOTTEN_SHARE = 0.5
"""The estimate is from the latest half of the time so far, since early steps are often slower."""


class TimeLeft:
    def __init__(self, done: float = 0, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock, self._began_s = clock, clock()
        self._steps = deque([(self._began_s, done)])

    def seconds(self, done: float, total: float) -> float | None:
        now, steps = self._clock(), self._steps
        from_s = self._began_s + _FORGOTTEN_SHARE * (now - self._began_s)
        while len(steps) > 1 and steps[1][0] <= from_s:
            steps.popleft()
        then, before = steps[0]
        steps.append((now, done))
        if now - self._began_s < _LEAST_S or not before < done < total:
            return None
        return (total - done) * (now - then) / (done - before)

    def words(self, done: float, total: float, least_s: float = 1) -> str:
        """Return text such as `, about 3 min left`, to follow a count.

        It is empty if there is little left.
        """
        if (left_s := self.seconds(done, total)) is None or left_s < least_s:
            return ""
        if left_s < 90:
            return f", about {left_s:.0f} s left"
        if left_s < 90 * 60:
            return f", about {left_s / 60:.0f} min left"
        return f", about {left_s / 3600:.1f} h left"
