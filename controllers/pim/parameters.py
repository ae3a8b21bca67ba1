"""PIM's timers (RFC 7761, section 4.11)."""

from __future__ import annotations

from dataclasses import dataclass
from math import ceil

from controllers.protocol import ParameterError

DEFAULT_HELLO_HOLDTIME_S = 105
"""For a neighbour whose Hello names none."""

PAPER_TIMERS = {
    "hello_period_s": 30.0,
    "triggered_hello_delay_s": 5.0,
    "join_prune_period_s": 60.0,
    "override_interval_s": 2.5,
}

PERIODS_HELD = 3.5
_SHORTEST_PERIOD_S = 0.01
_LONGEST_S = 18_000  # Its holdtime still fits 16 bits.


@dataclass(frozen=True)
class Parameters:
    hello_period_s: float = 1.0
    triggered_hello_delay_s: float = 0.0
    join_prune_period_s: float = 2.0
    override_interval_s: float = 0.0
    protect: str = "off"
    silent_packets: int = 3
    """How many packets by the secondary, with none by the primary, make a router change over."""
    alternates_period_s: float = 1.0
    switchover_s: float = 1.0
    """How long a protected router stays joined to an upstream that it has replaced."""

    def __post_init__(self) -> None:
        if self.protect not in ("off", "mofrr"):
            raise ParameterError(f"pim's protect must be off or mofrr, not {self.protect!r}")
        for name, value in vars(self).items():
            if name == "protect":
                continue
            least = _SHORTEST_PERIOD_S if name.endswith("period_s") else name == "silent_packets"
            if not least <= value <= _LONGEST_S:
                raise ParameterError(
                    f"{name} must be from {least:g} to {_LONGEST_S}, not {value:g}"
                )

    @property
    def hello_holdtime_s(self) -> int:
        return ceil(PERIODS_HELD * self.hello_period_s)

    @property
    def join_prune_holdtime_s(self) -> int:
        return ceil(PERIODS_HELD * self.join_prune_period_s)


def least_timers(links: int) -> dict[str, float]:
    """Hellos cross every link, and 2,000 a second take a tenth of a processor."""
    return {"hello_period_s": links // 1000}
