"""MRT's timers."""

from __future__ import annotations

from dataclasses import dataclass

from controllers.protocol import ParameterError

PERIODS_HELD = 3.5
"""How many periods of silence make a neighbour count as failed."""
PAPER_TIMERS = {"hello_period_s": 10.0, "refresh_s": 30.0}
"""The parameters that differ under `--timers paper`."""
_SHORTEST_S, _LONGEST_S = 0.01, 18_000


@dataclass(frozen=True)
class Parameters:
    """MRT's parameters."""

    hello_period_s: float = 1.0
    refresh_s: float = 2.0
    retry_s: float = 0.25
    drain_s: float = 0.2
    """How long an old pair of trees outlives the last packet that could need it."""

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if not _SHORTEST_S <= value <= _LONGEST_S:
                raise ParameterError(
                    f"{name} must be from {_SHORTEST_S} to {_LONGEST_S}, not {value:g}"
                )


def least_timers(links: int) -> dict[str, float]:
    """Return the shortest timers that work on an emulated map of so many links.

    Hellos cross every link, and 2,000 a second take a tenth of a processor.
    """
    return {"hello_period_s": links // 1000}
