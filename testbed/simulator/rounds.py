"""When the rounds of a periodic timer are due, to the last bit.

A timer that is set again each time it fires adds its period to the clock again and again, and
each sum is rounded. `first + n * period` differs from that in the last bits, which is enough to
decide whether a wait of five periods ends at the fifth round or the sixth.
"""

from __future__ import annotations

import math


def after_rounds(time_s: float, period_s: float, rounds: int) -> float:
    """Add `period_s` to `time_s` so many times, in a few steps for each doubling of the time."""
    while rounds > 0:
        next_s = time_s + period_s
        step_s, alike = next_s - time_s, 0
        if rounds > 2 and 0 < step_s <= time_s and next_s + period_s - next_s == step_s:
            # Below the next power of two, every sum is rounded by the same amount.
            alike = min(rounds, int((2 ** math.frexp(time_s)[1] - time_s) / step_s) - 1)
        time_s = time_s + alike * step_s if alike > 0 else next_s
        rounds -= max(1, alike)
    return time_s
