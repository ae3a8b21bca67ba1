"""The simulator's clock. Events of one instant happen in the order in which they were scheduled."""

from __future__ import annotations

from bisect import insort
from collections.abc import Callable, Iterator
from heapq import heappop, heappush
from itertools import chain, islice
from operator import itemgetter
from typing import Any

from testbed.engine.interface import Task

_SLOTS_A_SECOND = 500
_BUSY_EVERY = 20_000
_TIME = itemgetter(0)

Entry = tuple[float, Callable[..., None], tuple[Any, ...]]


class Clock:
    """The simulator's queue of events.

    Only the present slot of time is kept in order. One heap of a flood's million messages would
    spend its time waiting for memory.
    """

    def __init__(self, now: float = 0.0) -> None:
        self.now = now
        self._slot = int(now * _SLOTS_A_SECOND)
        self._present: list[Entry] = []
        self._done = 0
        """How many of the present slot's events have happened."""
        self._earlier = 0
        self._later: dict[int, list[Entry]] = {}
        self._later_slots: list[int] = []
        self._until_s = now
        self.scheduled = 0
        """How many events the clock has been given."""
        self.on_busy: Callable[[], None] = lambda: None
        """The function to call between two events, each time some thousands more are given."""
        self._busy_at = _BUSY_EVERY

    @property
    def events(self) -> int:
        return self._earlier + self._done

    def at(self, time_s: float, call: Callable[..., None], *arguments: Any) -> None:
        """Schedule a call. A time in the past means now."""
        self.scheduled += 1
        if time_s < self.now:
            time_s = self.now
        slot = int(time_s * _SLOTS_A_SECOND)
        if slot <= self._slot:
            insort(self._present, (time_s, call, arguments), self._done, key=_TIME)
        elif entries := self._later.get(slot):
            entries.append((time_s, call, arguments))
        else:
            self._later[slot] = [(time_s, call, arguments)]
            heappush(self._later_slots, slot)

    def run(self, until_s: float) -> None:
        self._until_s, slots, present = until_s, self._later_slots, self._present
        while True:
            while (done := self._done) < len(present):
                time_s, call, arguments = present[done]
                if time_s > self._until_s:
                    break
                self.now, self._done = time_s, done + 1
                call(*arguments)
                if self.scheduled > self._busy_at:
                    self._busy_at = self.scheduled + _BUSY_EVERY
                    self.on_busy()
            if done < len(present) or not slots or slots[0] > self._until_s * _SLOTS_A_SECOND:
                break
            self._slot = heappop(slots)
            self._present = present = self._later.pop(self._slot)
            self._earlier, self._done = self._earlier + done, 0
            present.sort(key=_TIME)
        self.now = self._until_s

    def nearest(self, most: int) -> Iterator[Entry]:
        """Yield some of the events that have just happened, or are about to."""
        present = self._present[max(0, self._done - most // 2) : self._done + most // 2]
        return islice(chain(present, *map(self._later.__getitem__, self._later_slots[:1])), most)

    def take_over(self, other: Clock) -> None:
        """Schedule what `other` has yet to do."""
        for entries in other._present[other._done :], *other._later.values():
            for time_s, call, arguments in entries:
                self.at(time_s, call, *arguments)

    def forget(self) -> None:
        """Drop all that is yet to happen."""
        del self._present[self._done :]
        self._later.clear()
        self._later_slots.clear()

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
