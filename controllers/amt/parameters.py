"""AMT's timers, PIM's beside them, and where relays stand by default."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass
from math import ceil
from typing import Any

from controllers.keepalives import KeepAlives
from controllers.pim import parameters as native
from controllers.pim.detection import HELLOS
from controllers.protocol import ParameterError
from topologies import Topology

ROBUSTNESS = 2
"""IGMP's robustness: how many of a gateway's cycles its subscriptions outlast."""
_OF_PIM = "hello_period_s", "triggered_hello_delay_s", "join_prune_period_s", "override_interval_s"
_OWN = "query_interval_s", "query_response_s", "retry_s", "longest_retry_s", "fallback_s"
_SHORTEST_S, _LONGEST_S = 0.01, 18_000

PAPER_TIMERS = {
    **{name: native.PAPER_TIMERS[name] for name in _OF_PIM},
    "query_interval_s": 125.0,
    "query_response_s": 10.0,
    "retry_s": 1.0,
    "longest_retry_s": 120.0,
}


@dataclass(frozen=True)
class Parameters:
    gateway: str = "site"
    """Whether one gateway serves a `site`, or each client's `host` has its own."""
    query_interval_s: float = 1.0
    """The longest between a gateway's cycles, each of which looks for the nearest relay."""
    query_response_s: float = 3.0
    """How long a relay waits for a subscription's renewal, beyond `ROBUSTNESS` intervals."""
    retry_s: float = 0.5
    longest_retry_s: float = 2.0
    """The bounds of a gateway's random back-off."""
    fallback_s: float = 0.5
    """How long a router waits for a lost multicast route, before it does without."""
    hello_period_s: float = native.Parameters.hello_period_s
    triggered_hello_delay_s: float = native.Parameters.triggered_hello_delay_s
    join_prune_period_s: float = native.Parameters.join_prune_period_s
    override_interval_s: float = native.Parameters.override_interval_s

    def __post_init__(self) -> None:
        if self.gateway not in ("site", "host"):
            raise ParameterError(f"gateway must be site or host, not {self.gateway!r}")
        for name in _OWN:
            if not _SHORTEST_S <= (value := getattr(self, name)) <= _LONGEST_S:
                raise ParameterError(
                    f"{name} must be from {_SHORTEST_S} to {_LONGEST_S}, not {value:g}"
                )
        if self.longest_retry_s < self.retry_s:
            raise ParameterError(f"longest_retry_s must be at least retry_s, {self.retry_s:g}")
        _ = self.pim  # It checks the rest.

    @property
    def pim(self) -> native.Parameters:
        return native.Parameters(**{name: getattr(self, name) for name in _OF_PIM})

    @property
    def subscription_s(self) -> float:
        """Return how long a relay keeps a subscription (section 5.3.3.7)."""
        return ROBUSTNESS * ceil(self.query_interval_s) + self.query_response_s


class _HellosAndCycles(KeepAlives):
    """`--detect-ms` acts on PIM's Hellos, and has a gateway look for its relay that often."""

    def detection_s(self, parameters: Any) -> float:
        return HELLOS.detection_s(parameters.pim)

    def timers(self, parameters: Any, detection_s: float) -> dict[str, float]:
        return super().timers(parameters, detection_s) | {"query_interval_s": detection_s}


KEEP_ALIVES = _HellosAndCycles(**vars(HELLOS))


def at_the_border(
    topology: Topology, source: int, part: Collection[int], parameters: Parameters
) -> list[int]:
    """Return the routers of the multicast part that have a neighbour outside it."""
    return [n for n in sorted(part) if any(far not in part for far in topology.neighbours(n))]
