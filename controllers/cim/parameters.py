"""What `--set` can change. The defaults are the `fast` timers."""

from __future__ import annotations

from dataclasses import dataclass

from controllers.protocol import ParameterError

REPLAY_TIMERS = {
    "heartbeat_s": 1.0,
    "refresh_s": 60.0,
    "measure_interval_s": 5.0,
    "optimise_interval_s": 600.0,
}
"""The parameters that differ while a trace is replayed."""
PAPER_TIMERS = REPLAY_TIMERS | {"heartbeat_s": 5.0, "measure_interval_s": 20.0}
"""The parameters that differ under `--timers paper`."""
_MAY_BE_ZERO = "measure_scale_s", "spread", "source_first", "hysteresis"


@dataclass(frozen=True)
class Parameters:
    """CIM's parameters."""

    fanout: int = 4
    measured_peers: int = 5
    heartbeat_s: float = 0.25
    misses: int = 4
    refresh_s: float = 5.0
    retry_s: float = 0.6
    measure_interval_s: float = 1.0
    optimise_interval_s: float = 2.0
    linger_s: float = 1.0
    measure_scale_s: float = 0.0
    """The time that is divided by the number of islands to give the period of measuring.

    That period is at least `measure_interval_s`.
    """
    spread: bool = False
    """Whether an island's hosts share the sending to its child islands."""
    source_first: bool = True
    """Whether an island measures the source's before any other."""
    hysteresis: float = 0.05
    """The share by which a new tree must be better than the one in place."""

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if value <= 0 and name not in _MAY_BE_ZERO:
                raise ParameterError(f"{name} must be above 0, not {value}")
        if self.measure_scale_s < 0:
            raise ParameterError(f"measure_scale_s must be at least 0, not {self.measure_scale_s}")
        if not 0 <= self.hysteresis < 1:
            raise ParameterError(f"hysteresis must be from 0 to below 1, not {self.hysteresis}")
        if self.measured_peers > 100:
            raise ParameterError(f"measured_peers must be at most 100, not {self.measured_peers}")
