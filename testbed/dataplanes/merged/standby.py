"""When a simulated router accepts its standby: `is_accepted` of `merged.bpf.c`, for flows."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable

from controllers.agent import STANDBY_HOLD_S, Merge
from testbed.simulator.clock import Clock


class Standby:
    """The state of one channel's standby upstream at one router."""

    def __init__(self, clock: Clock, interval_s: float, changed: Callable[[], None]) -> None:
        self._clock, self._interval_s, self._changed = clock, interval_s, changed
        self.flows = Counter[int]()
        """How many are arriving from each neighbour."""
        self.is_accepted = self._is_needed = False
        self._reviews = 0

    def review(self, state: Merge) -> None:
        """Call when the flows or the state have changed."""
        is_silent = not any(self.flows[far] for far in state.upstreams)
        is_needed = is_silent and state.standby is not None and self.flows[state.standby] > 0
        if is_needed != self._is_needed:
            self._is_needed, self._reviews = is_needed, self._reviews + 1
            # A flow ends half an interval after its last packet, on average.
            silence_s = max(0, state.standby_after - 1.5) * self._interval_s
            due_s = self._clock.now + (silence_s if is_needed else STANDBY_HOLD_S)
            self._clock.at(due_s, self._switch, self._reviews)

    def _switch(self, review: int) -> None:
        if review == self._reviews and self.is_accepted != self._is_needed:
            self.is_accepted = self._is_needed
            self._changed()
