"""What `--set` can change, and where relays stand by default."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass
from math import isqrt

from controllers.keepalives import KeepAlives
from controllers.protocol import ParameterError
from topologies import Topology

MISSES = 3
KEEP_ALIVES = KeepAlives("pull_interval_s", lambda parameters: MISSES, ("parent-silent",))
PAPER_TIMERS = {"pull_interval_s": 1.0, "patience_s": 2.0, "search_interval_s": 60.0}
"""No standard gives any. The first is the period of SRT's keep-alives."""
_SHORTEST_S, _LEAST_HOLD_S = 0.01, 3.0


@dataclass(frozen=True)
class Parameters:
    pull_interval_s: float = 0.25
    """How often a site asks its parent to go on sending."""
    patience_s: float = 1.0
    """How long a viewer waits for a new relay, before it tries the next."""
    search_interval_s: float = 10.0
    """How often a viewer that is served looks for a nearer relay."""

    def __post_init__(self) -> None:
        for name in PAPER_TIMERS:
            if (value := getattr(self, name)) < _SHORTEST_S:
                raise ParameterError(f"{name} must be at least {_SHORTEST_S}, not {value:g}")

    @property
    def silence_s(self) -> float:
        """How long a parent may go without answering."""
        return MISSES * self.pull_interval_s

    @property
    def hold_s(self) -> float:
        """How long a child may go without asking."""
        return max(_LEAST_HOLD_S, 2 * self.silence_s)


def at_the_hubs(
    topology: Topology, source: int, places: Collection[int], parameters: Parameters
) -> list[int]:
    """Return the routers with the most links. Their number is the square root of the map's size."""
    others = [node for node in topology.by_degree() if node in places and node != source]
    return sorted(others[: isqrt(len(places))])
