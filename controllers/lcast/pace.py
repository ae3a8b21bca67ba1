"""Spreads a burst of work over time."""

BURST_S = 0.25


class Pace:
    """A token bucket that holds `BURST_S` of its rate, and may be overdrawn once."""

    def __init__(self) -> None:
        self._paid_at = float("-inf")
        """When all that was admitted will have been paid for."""

    def admits(self, amount: int, per_s: float, now: float) -> bool:
        """A rate of 0 is no limit."""
        if not per_s:
            return True
        if self._paid_at > now + BURST_S:
            return False
        self._paid_at = max(self._paid_at, now) + amount / per_s
        return True
