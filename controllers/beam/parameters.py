"""What `--set` can change. The defaults are the `fast` timers."""

from __future__ import annotations

from dataclasses import dataclass, field

from controllers.protocol import ParameterError

PAPER_TIMERS = {"refresh_s": 60.0, "retry_s": 2.0}
"""The parameters that differ under `--timers paper`.

The paper gives none, so the refresh is CBT's echo interval (RFC 2189).
"""
MOST_GROUPS = 6000
"""The most groups that a run may have. A list of a link's trees must fit one IP packet."""
_MAY_BE_ZERO = "groups", "threshold", "load_weight", "busy_share"


@dataclass(frozen=True)
class Baseline:
    cores: int = 12
    refresh_s: float = 2.0
    groups: int = 0
    """The workload's mean number of groups, among `edges` routers, each living for `life_s`."""
    edges: int = 12
    life_s: float = 100.0
    busy_share: float = field(default=0.5, kw_only=True)
    """The share of those routers that have the higher probability of joining a group."""
    bootstrap: bool = field(default=False, kw_only=True)
    """Whether routers learn the cores from messages, as in the paper, or are told at the start."""

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            may_be_zero = name in _MAY_BE_ZERO or isinstance(value, bool)
            if value < 0 or not (value or may_be_zero):
                least = "at least 0" if may_be_zero else "above 0"
                raise ParameterError(f"{name} must be {least}, not {value}")
        if self.groups > MOST_GROUPS:
            raise ParameterError(f"groups must be at most {MOST_GROUPS}, not {self.groups}")
        if self.busy_share > 1:
            raise ParameterError(f"busy_share must be at most 1, not {self.busy_share}")
        if self.edges < 2:
            raise ParameterError(f"edges must be at least 2, not {self.edges}")

    @property
    def hold_s(self) -> float:
        return 3.5 * self.refresh_s


@dataclass(frozen=True)
class Parameters(Baseline):
    threshold: float = 0.1
    core_switch: bool = True
    load_weight: float = 0.0
    """How much waste a group takes on, to avoid a core that has twice the mean load."""
    gather_s: float = 0.1
    """How long a core waits for more of a group's joins and leaves, and for other cores' trees."""
    graft_s: float = 1.0
    """How long senders stay on a group's old tree, while its members join the new one."""
    retry_s: float = 0.7
    ask_every_core: bool = False
    """Whether the other cores are asked for a tree even when the default core has one.

    This is our addition.
    """
    switch_on_trees: bool = False
    """Whether B-TREE-SWITCH and B-CORE-SWITCH-REQ are multicast, as in the paper."""
    always_answer: bool = True
    """Whether a core with no suitable tree says so, so that the default core need not wait.

    This is our addition.
    """
    grow_trees: bool = True
    """Whether a group that is alone on its tree, and finds no other, keeps it as it grows.

    This is our addition.
    """

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.ask_every_core and not self.core_switch:
            raise ParameterError("ask_every_core needs core_switch")
        if not (self.always_answer or self.core_switch):
            raise ParameterError("always_answer=false needs core_switch")
