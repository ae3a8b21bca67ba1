"""What `--set` can change in the OpenFlow app."""

from __future__ import annotations

from dataclasses import dataclass

from controllers.protocol import ParameterError

PERIODS_HELD = 3.5
"""How many periods without LLDP end a link."""
PAPER_TIMERS: dict[str, float | str] = {"lldp_period_s": 5.0, "igmp_timers": "paper"}
_CHOICES = {
    "tree": ("shortest-path", "steiner"),
    "protect": ("none", "fast-failover"),
    "igmp_timers": ("fast", "paper", "replay"),
}
_SHORTEST_S, _LONGEST_S = 0.05, 3600


@dataclass(frozen=True)
class Parameters:
    """The parameters of the `openflow` protocol."""

    tree: str = "shortest-path"
    protect: str = "none"
    igmp_timers: str = "fast"
    lldp_period_s: float = 1.0
    drain_s: float = 1.0
    """How long a tree's entries stay after another has replaced it, for packets on their way."""

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if name in _CHOICES and value not in _CHOICES[name]:
                raise ParameterError(f"{name} must be {' or '.join(_CHOICES[name])}, not {value!r}")
            if name not in _CHOICES and not _SHORTEST_S <= value <= _LONGEST_S:
                raise ParameterError(
                    f"{name} must be from {_SHORTEST_S} to {_LONGEST_S}, not {value:g}"
                )

    @property
    def has_backups(self) -> bool:
        return self.protect == "fast-failover"
