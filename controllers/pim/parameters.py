"""PIM's timers (RFC 7761, section 4.11)."""

from __future__ import annotations

from dataclasses import dataclass
from math import ceil

from controllers.protocol import ParameterError
from topologies import Topology, TopologyError

DEFAULT_HELLO_HOLDTIME_S = 105
"""The holdtime of a neighbour whose Hello names none."""

PAPER_TIMERS = {
    "hello_period_s": 30.0,
    "triggered_hello_delay_s": 5.0,
    "join_prune_period_s": 60.0,
    "override_interval_s": 2.5,
    "register_suppression_s": 60.0,
    "keepalive_period_s": 210.0,
}

PERIODS_HELD = 3.5
SAMPLE_PERIOD_S = 1.0
"""How often a router looks at a packet of each any-source channel."""
_LEAST = {
    "silent_packets": 1,
    "register_suppression_s": 0.1,
    "keepalive_period_s": 3 * SAMPLE_PERIOD_S,
}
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
    rp: str = ""
    """The rendezvous point's AS. By default it is that of the run's first source."""
    switch_to_spt: bool = True
    """Whether a member's router leaves the shared tree for a source's own, at its first packet."""
    register_suppression_s: float = 4.0
    keepalive_period_s: float = 14.0

    def __post_init__(self) -> None:
        if self.protect not in ("off", "mofrr"):
            raise ParameterError(f"pim's protect must be off or mofrr, not {self.protect!r}")
        if self.protect != "off" and (self.rp or not self.switch_to_spt):
            raise ParameterError("rp and switch_to_spt are for shared trees, which mofrr lacks")
        for name, value in vars(self).items():
            if isinstance(value, str):
                continue
            least = _LEAST.get(name, _SHORTEST_PERIOD_S if name.endswith("period_s") else 0)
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

    @property
    def register_probe_s(self) -> float:
        return min(5.0, self.register_suppression_s / 4)

    @property
    def rp_keepalive_period_s(self) -> float:
        return max(self.keepalive_period_s, 3 * self.register_suppression_s + self.register_probe_s)

    @property
    def has_shared_trees(self) -> bool:
        return self.protect == "off"


def choose_rp(topology: Topology, parameters: Parameters) -> list[int]:
    """Return the AS that `rp` names, if it names any."""
    try:
        return [topology.find(parameters.rp)] if parameters.rp else []
    except TopologyError as error:
        raise ParameterError(f"rp must be one AS: {error}") from None


def least_timers(links: int) -> dict[str, float]:
    """Return the shortest timers that work on an emulated map of so many links.

    Hellos cross every link, and 2,000 a second take a tenth of a processor.
    """
    return {"hello_period_s": links // 1000}
