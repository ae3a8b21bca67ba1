"""What `--set` can change, and where relays stand by default."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass
from math import isqrt

from controllers.keepalives import KeepAlives
from controllers.protocol import ParameterError, Transport
from topologies import Topology

MISSES = 3
TRANSPORTS = "udp", "srt", "rist"
PAPER_TIMERS = {"pull_interval_s": 1.0, "patience_s": 2.0, "search_interval_s": 60.0}
"""No standard gives any. The first is the period of SRT's keep-alives."""
_SHORTEST_S, _LEAST_HOLD_S = 0.01, 3.0
_LATENCY_MS, _LATENCIES_MS = 1000, range(50, 3001)


@dataclass(frozen=True)
class Parameters:
    transport: str = "udp"
    latency_ms: int = _LATENCY_MS
    """For how long each receiver of SRT or RIST holds packets."""
    pull_interval_s: float = 0.25
    """How often a site asks its parent to go on sending."""
    patience_s: float = 1.0
    """How long a viewer waits for a new relay, before it tries the next."""
    search_interval_s: float = 10.0
    """How often a viewer that is served looks for a nearer relay."""

    def __post_init__(self) -> None:
        if self.transport not in TRANSPORTS:
            raise ParameterError(f"transport must be udp, srt or rist, not {self.transport!r}")
        if self.latency_ms not in _LATENCIES_MS:
            raise ParameterError(f"latency_ms must be from 50 to 3000, not {self.latency_ms}")
        if self.transport == "udp" and self.latency_ms != _LATENCY_MS:
            raise ParameterError("latency_ms goes with transport=srt or transport=rist")
        for name in PAPER_TIMERS:
            if (value := getattr(self, name)) < _SHORTEST_S:
                raise ParameterError(f"{name} must be at least {_SHORTEST_S}, not {value:g}")

    @property
    def programs(self) -> Transport | None:
        return None if self.transport == "udp" else Transport(self.transport, self.latency_ms)

    @property
    def silence_s(self) -> float:
        """How long a parent may go without answering. A transport first gets its chance."""
        return MISSES * self.pull_interval_s + (self.latency_ms / 1000 if self.programs else 0)

    @property
    def hold_s(self) -> float:
        """How long a child may go without asking."""
        return max(_LEAST_HOLD_S, 2 * self.silence_s)


class _Pulls(KeepAlives):
    def detection_s(self, parameters: Parameters) -> float:
        return parameters.silence_s


KEEP_ALIVES = _Pulls("pull_interval_s", lambda parameters: MISSES, ("parent-silent",))


def at_the_hubs(
    topology: Topology, source: int, places: Collection[int], parameters: Parameters
) -> list[int]:
    """Return the routers with the most links. Their number is the square root of the map's size."""
    others = [node for node in topology.by_degree() if node in places and node != source]
    return sorted(others[: isqrt(len(places))])
