"""Spreads a burst of work over time."""

BURST_S = 0.25


class Pace:
    """A token bucket that holds `BURST_S` of its rate, and may be overdrawn once."""

    def __init__(self) -> None:
        self._paid_at = float("-inf")
        """When all that was spent will have been paid for."""

    def is_spent(self, now: float) -> bool:
        return self._paid_at > now + BURST_S

    def spend(self, amount: int, per_s: float, now: float) -> None:
        """Use up `amount` of an allowance that grows by `per_s` each second.

        A rate of 0 is no limit.
        """
        if per_s:
            self._paid_at = max(self._paid_at, now) + amount / per_s
