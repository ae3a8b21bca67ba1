"""A run's clock. The network's time is the machine's, slowed by a factor from the run's start.

Only this class converts between the two, apart from the C and eBPF programs that are given the
factor. It is in `traffic` because the sources and receivers, which import least, need it too.
"""

from __future__ import annotations

import os
import time
from dataclasses import dataclass
from typing import TYPE_CHECKING, TypeVar

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray

VARIABLE = "TESTBED_CLOCK"
"""The environment variable by which a run's processes share its clock."""

_Stamps = TypeVar("_Stamps", int, "NDArray[np.int64]")


@dataclass(frozen=True)
class Clock:
    origin_ns: int = 0
    """When the run began, in nanoseconds since the epoch."""
    slow: int = 1

    @classmethod
    def inherited(cls) -> Clock:
        """Return the clock of the run that started this process, or else the machine's."""
        return cls(*map(int, os.environ.get(VARIABLE, "").split()))

    def environment(self) -> dict[str, str]:
        return {VARIABLE: f"{self.origin_ns} {self.slow}"}

    def now(self) -> float:
        """Return the network's seconds since the run began."""
        return self.seconds(time.time_ns())

    def seconds(self, stamp_ns: int) -> float:
        """Turn one of the machine's stamps into the network's seconds since the run began."""
        return (stamp_ns - self.origin_ns) / (1e9 * self.slow)

    def dated(self, stamp_ns: _Stamps) -> _Stamps:
        """Turn the machine's stamps into the network's, which also count from the epoch."""
        return self.origin_ns + (stamp_ns - self.origin_ns) // self.slow

    def monotonic(self) -> float:
        """Read a steady clock that has the network's pace, and is the same in every process."""
        return time.monotonic() / self.slow

    def wall(self, span: float) -> float:
        """Turn a span of the network's time into the machine's, in any unit."""
        return span * self.slow

    def network(self, span: float) -> float:
        """Turn a span of the machine's time into the network's, in any unit."""
        return span / self.slow
