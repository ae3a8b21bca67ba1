"""What `--set` can change. The defaults are the `fast` timers."""

from __future__ import annotations

from dataclasses import dataclass

from controllers.agent import Adjacency
from controllers.gcmr.messages import INFINITE
from controllers.protocol import ParameterError

PAPER_TIMERS = {"status_interval_s": 1.0, "repair_wait_s": 1.0, "search_timeout_s": 3.0}
"""The parameters that differ under `--timers paper`.

The paper gives none, so these are conventional.
"""

_CHOICES = {
    "cost": ("hops", "delay"),
    "hosts": ("igmp", "gcmr"),
    "repair": ("first", "least-cost"),
    "tie_break": ("oldest", "towards-hubs", "away-from-hubs"),
}
_MAY_BE_ZERO = "path_budget", "source_ball", "min_bandwidth_mbps", "improve_s"
_UNITS_A_MS = 100
_UNITS_A_HOP, _MOST_LINKS = 1 << 20, 1 << 12
"""Where links break ties, those of 256 routers together still count for less than one hop."""
_LARGEST = 1000
_COMPARE_S = 0.1
_LEAST_IMPROVE_S = 1
"""A round that the next one overtakes is given up."""


@dataclass(frozen=True)
class Parameters:
    """GCMR's parameters."""

    cost: str = "hops"
    min_bandwidth_mbps: float = 0.0
    vicinity: int = 2
    path_budget: int = 0
    source_ball: int = 0
    hop_ms: float = 10.0
    """The delay that stands for one hop of the three radii, under `cost=delay`."""
    hosts: str = "igmp"
    status_interval_s: float = 0.1
    misses: int = 4
    repair_wait_s: float = 0.5
    search_timeout_s: float = 1.5
    repair: str = "first"
    """Which offer of a repair is taken.

    `least-cost` is the paper's. With `first`, the router below a failure waits for no more.
    """
    compare_s: float = _COMPARE_S
    """How long a leaf waits for a cheaper offer than its first, under `repair=least-cost`."""
    tie_break: str = "oldest"
    """Which of several equally short branches is taken. `oldest` is the paper's."""
    improve_s: float = 0.0
    """The period of the rounds that shorten the tree, or 0 for none."""

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if name in _CHOICES:
                if value not in _CHOICES[name]:
                    raise ParameterError(
                        f"{name} must be {' or '.join(_CHOICES[name])}, not {value!r}"
                    )
            elif value < 0 or (value == 0 and name not in _MAY_BE_ZERO):
                lowest = "at least 0" if name in _MAY_BE_ZERO else "above 0"
                raise ParameterError(f"{name} must be {lowest}, not {value}")
            elif value > _LARGEST and name != "min_bandwidth_mbps":
                raise ParameterError(f"{name} must be at most {_LARGEST}, not {value}")
        if self.compare_s != _COMPARE_S and not self.compares_repairs:
            raise ParameterError("compare_s has no effect without repair=least-cost")
        if self.tie_break != "oldest" and self.cost != "hops":
            raise ParameterError(f"tie_break={self.tie_break} needs cost=hops")
        if 0 < self.improve_s < _LEAST_IMPROVE_S:
            raise ParameterError(f"improve_s must be 0, or at least {_LEAST_IMPROVE_S}")

    @property
    def compares_repairs(self) -> bool:
        return self.repair == "least-cost"

    @property
    def offer_wait_s(self) -> float:
        """Return how long a router below a failure waits to be repaired, before it searches."""
        return self.repair_wait_s + self.compare_s * self.compares_repairs

    @property
    def hold_s(self) -> float:
        """Return the silence after which a neighbour on the tree has failed."""
        return (self.misses + 0.5) * self.status_interval_s

    @property
    def refresh_s(self) -> float:
        """Return the period of what changes seldom: a host's join, and the source ball."""
        return 20 * self.status_interval_s

    @property
    def settling_s(self) -> float | None:
        """Return how long after a fault loops have been given up and hosts' joins have timed out.

        A source ball is flooded afresh in each period, and where it leads depends on that flood.
        """
        host_s = 4 * self.refresh_s if self.hosts == "gcmr" else 0
        return None if self.source_ball else max(6 * self.hold_s + 2 * self.offer_wait_s, host_s)

    def radii(self) -> list[int]:
        """Return a search's radii: next door, the vicinity ball, wider rings, the path budget."""
        rings = (self.vicinity + step for step in (1, 2, 4))
        within = [ring for ring in rings if not self.path_budget or ring < self.path_budget]
        return [*sorted({1, self.vicinity}), *within, self.path_budget]

    @property
    def cost_step(self) -> int:
        """Return the least difference between two costs that is more than a tie."""
        return 1 if self.tie_break == "oldest" else _UNITS_A_HOP

    def tie_cost(self, links: int) -> int:
        """Return what a router with so many links adds to the cost of a branch through it."""
        links = min(links, _MOST_LINKS - 1)
        return {"towards-hubs": _MOST_LINKS - links, "away-from-hubs": links}.get(self.tie_break, 0)

    def link_cost(self, link: Adjacency) -> int:
        is_hop = self.cost == "hops"
        return self.cost_step if is_hop else max(1, round(link.delay_ms * _UNITS_A_MS))

    def budget(self, hops: int) -> int:
        """Return a radius as a cost. 0 is no limit."""
        unit = 1 if self.cost == "hops" else self.hop_ms * _UNITS_A_MS
        return (max(1, round(hops * unit)) + 1) * self.cost_step - 1 if hops else INFINITE - 1

    def admits(self, link: Adjacency) -> bool:
        return link.bandwidth_mbps is None or link.bandwidth_mbps >= self.min_bandwidth_mbps


def least_timers(links: int) -> dict[str, float]:
    """Return the shortest timers that work on an emulated map of so many links.

    A flood of the whole map takes one slow processor up to a millisecond a link.

    A search has to outlast it. So must the S messages that queue behind it, or each is taken for a
    failure, whose repair is another flood.
    """
    return {"search_timeout_s": links // 500, "status_interval_s": links // 1000 / 10}
