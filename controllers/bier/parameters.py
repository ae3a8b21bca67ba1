"""What `--set` can change. The defaults are the `fast` timers."""

from __future__ import annotations

from dataclasses import dataclass

from controllers.bier.bits import BITS, LARGEST_ID
from controllers.protocol import ParameterError

PAPER_TIMERS = {"refresh_s": 60.0, "retry_s": 1.0}
"""The RFCs leave the flow overlay open. These are PIM's period of joins, and LISP's retry."""
_MOST_SETS = LARGEST_ID // BITS


@dataclass(frozen=True)
class Parameters:
    """BIER's parameters."""

    assignment: str = "best"
    sets: int = 0
    """How many sets `worst` spreads routers over. 0 is as many as all the routers need."""
    refresh_s: float = 2.0
    retry_s: float = 0.5

    def __post_init__(self) -> None:
        if self.assignment not in ("best", "worst"):
            raise ParameterError(f"assignment must be best or worst, not {self.assignment!r}")
        if not 0 <= self.sets <= _MOST_SETS:
            raise ParameterError(f"sets must be from 0 to {_MOST_SETS}, not {self.sets}")
        if self.sets and self.assignment == "best":
            raise ParameterError("sets goes with assignment=worst")
        for name in "refresh_s", "retry_s":
            if (value := getattr(self, name)) < 0.01:
                raise ParameterError(f"{name} must be at least 0.01, not {value}")

    def sets_for(self, routers: int) -> int:
        if self.assignment == "best":
            return 1
        return self.sets or min(_MOST_SETS, -(-routers // BITS))
