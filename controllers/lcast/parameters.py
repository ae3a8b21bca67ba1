"""What a user may set. The defaults are the `fast` timers."""

from __future__ import annotations

from dataclasses import dataclass, fields

from controllers.lcast.strategies import STRATEGIES
from controllers.protocol import ParameterError

PAPER_TIMERS = {
    "register_interval_s": 60.0,  # RFC 9301
    "retry_s": 1.0,  # RFC 9301
    "optimise_interval_s": 600.0,  # the paper
    "probe_interval_s": 10.0,  # Neither gives these three: they are our choice.
    "survey_interval_s": 600.0,
    "hold_off_s": 30.0,
}


@dataclass(frozen=True)
class Timers:
    register_interval_s: float = 2.0
    retry_s: float = 0.5
    """The wait before an unanswered message is sent again."""
    probe_interval_s: float = 0.2
    probe_misses: int = 5
    """How many probes in a row may go unanswered before their target counts as unreachable."""
    survey_interval_s: float = 5.0
    """How often a member probes the peers that the Map-Server asked it to measure."""
    optimise_interval_s: float = 10.0
    hold_off_s: float = 0.3
    """How long the membership must have been quiet before the tree is optimised for it."""
    max_path_delay_s: float = 0.3
    """The one-way delay assumed of a tunnel that has not been measured yet."""
    linger_margin_s: float = 0.1
    """Added to the time an old parent is kept, for queues and for programming the data plane."""

    def __post_init__(self) -> None:
        for field in fields(Timers):
            if (value := getattr(self, field.name)) <= 0:
                raise ParameterError(f"{field.name} must be above 0, not {value}")

    @property
    def registration_timeout_s(self) -> float:
        return 3 * self.register_interval_s

    @property
    def child_timeout_s(self) -> float:
        """Well past the time a child gives up, so that one that comes back finds its stream."""
        return 5 * self.probe_misses * self.probe_interval_s

    @property
    def join_retry_s(self) -> float:
        return min(self.retry_s, self.probe_interval_s)

    @property
    def move_timeout_s(self) -> float:
        """By when a member that was given a parent has joined it, or has given up."""
        return 2 * self.max_path_delay_s + self.probe_misses * self.join_retry_s


@dataclass(frozen=True)
class Parameters(Timers):
    strategy: str = "bgp"
    fanout: int = 4

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.strategy not in STRATEGIES:
            known = ", ".join(STRATEGIES)
            raise ParameterError(f"unknown strategy {self.strategy!r}; choose from {known}")
        if self.fanout < 1:
            raise ParameterError(f"fanout must be at least 1, not {self.fanout}")
