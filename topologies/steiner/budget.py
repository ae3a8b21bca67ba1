"""The limit on a search's work.

Work is counted, so that a slow machine gives the same answer as a fast one.
"""

from __future__ import annotations

import time


class Budget:
    """The steps and the time that a search has left.

    A step is about the work of looking at one arc. The deadline is only a safety net.
    """

    def __init__(self, steps: float, time_limit_s: float) -> None:
        self.steps = steps
        self._deadline = time.monotonic() + time_limit_s

    @property
    def left_s(self) -> float:
        return max(self._deadline - time.monotonic(), 0.0)

    @property
    def spent(self) -> bool:
        return self.steps <= 0 or self.left_s == 0

    def spend(self, steps: float) -> None:
        self.steps -= steps
