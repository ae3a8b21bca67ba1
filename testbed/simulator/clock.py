"""Simulated time. Events of one instant happen in the order in which they were scheduled."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from heapq import heappop, heappush
from itertools import count
from typing import Any

from testbed.engine import Task


class Clock:
    def __init__(self) -> None:
        self.now = 0.0
        self.events = 0
        self._queue: list[tuple[float, int, Callable[..., None], tuple[Any, ...]]] = []
        self._order = count()
        self._until_s = 0.0

    def at(self, time_s: float, call: Callable[..., None], *arguments: Any) -> None:
        """A time in the past means now."""
        if time_s < self.now:
            time_s = self.now
        heappush(self._queue, (time_s, next(self._order), call, arguments))

    def run(self, until_s: float) -> None:
        queue, self._until_s = self._queue, until_s
        while queue and queue[0][0] <= self._until_s:
            self.now, _, call, arguments = heappop(queue)
            self.events += 1
            call(*arguments)
        self.now = self._until_s

    def interrupt(self) -> None:
        """Have `run` return at the end of this instant."""
        self._until_s = self.now


class ScheduledTask(Task):
    def __init__(self, clock: Clock, steps: Iterator[float]) -> None:
        self._clock, self._steps, self._is_done = clock, steps, False
        clock.at(clock.now, self._step)

    def _step(self) -> None:
        if self._is_done or (time_s := next(self._steps, None)) is None:
            self._is_done = True
        else:
            self._clock.at(time_s, self._step)

    def is_done(self) -> bool:
        return self._is_done

    def cancel(self) -> None:
        self._is_done = True
