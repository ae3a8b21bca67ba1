"""What `--set` can change. The defaults are the `fast` timers."""

from __future__ import annotations

from dataclasses import dataclass

from controllers.protocol import ParameterError
from topologies import Topology

MODELS = "NM-I", "NM-IIa", "NM-IIb", "NM-III", "DVMRP"
OPTIMISERS = "spsa", "spsa-common"
"""The paper's, and our variant."""
PAPER_TIMERS = {"refresh_s": 60.0}
"""The paper gives only the period of measurement. This is PIM's period of joins."""
_MOST_OVERLAY_NODES, _MOST_SESSIONS = 7, 16
_MOST_LEAST_SHARE = 0.1
"""It leaves something to optimise even with the most paths."""
_SETTLING_GUARDS = 2.5
_MAY_BE_ZERO = "unicast_sessions", "redundancy", "least_share"


@dataclass(frozen=True)
class Parameters:
    """Multipath's parameters."""

    model: str = "NM-IIb"
    overlay: str = ""
    """The overlay nodes, as in `as3,as9`. By default, the two with most links."""
    sessions: int = 1
    unicast_sessions: int = 0
    capacity_mbps: float = 20.0
    """What the cost takes a link with no bandwidth to have."""
    period_s: float = 1.0
    guard_s: float = 0.15
    """The longest that a message should take to cross the network."""
    step: float = 1.0
    perturbation: float = 1.0
    """The factor on the model's gain of perturbation, as `step` is on its gain of steps."""
    refresh_s: float = 2.0
    optimiser: str = "spsa-common"
    redundancy: float = 0.05
    """The repair symbols that a receiver is sent, as a share of those that a block needs."""
    least_share: float = 0.0
    """The least share of the stream that each path carries: the paper's equation 7."""

    def __post_init__(self) -> None:
        named = {name.lower().removeprefix("nm-"): name for name in MODELS}
        if (model := named.get(self.model.lower().removeprefix("nm-"))) is None:
            raise ParameterError(f"unknown model {self.model!r}; choose from {', '.join(MODELS)}")
        object.__setattr__(self, "model", model)
        if self.optimiser not in OPTIMISERS:
            known = ", ".join(OPTIMISERS)
            raise ParameterError(f"unknown optimiser {self.optimiser!r}; choose from {known}")
        if not 0 <= self.redundancy <= 1:
            raise ParameterError(f"redundancy must be from 0 to 1, not {self.redundancy}")
        if not 0 <= self.least_share <= _MOST_LEAST_SHARE:
            limits = f"from 0 to {_MOST_LEAST_SHARE}"
            raise ParameterError(f"least_share must be {limits}, not {self.least_share}")
        if self.least_share and model == "DVMRP":
            raise ParameterError("least_share has no effect under DVMRP, which has one path")
        for name, value in vars(self).items():
            if not isinstance(value, str) and value <= 0 and name not in _MAY_BE_ZERO:
                raise ParameterError(f"{name} must be above 0, not {value}")
        if self.unicast_sessions < 0 or self.sessions + self.unicast_sessions > _MOST_SESSIONS:
            limit = f"at least 0, and with sessions at most {_MOST_SESSIONS}"
            raise ParameterError(f"unicast_sessions must be {limit}")
        if self.period_s < 4 * self.guard_s:
            raise ParameterError(f"period_s must be at least 4 times guard_s, {self.guard_s}")

    @property
    def window_s(self) -> tuple[float, float]:
        """Return when in each period links are measured.

        That is after new rates have settled, and in time for the reports to reach the sources.
        """
        return _SETTLING_GUARDS * self.guard_s, self.period_s - self.guard_s

    @property
    def hold_s(self) -> float:
        return 3.5 * self.refresh_s


def choose_overlay(topology: Topology, parameters: Parameters) -> list[int]:
    names = [name.strip() for name in parameters.overlay.split(",") if name.strip()]
    nodes = list(dict.fromkeys(map(topology.find, names)))
    if len(nodes) > _MOST_OVERLAY_NODES:
        raise ParameterError(f"overlay may name {_MOST_OVERLAY_NODES} nodes, not {len(nodes)}")
    return nodes or sorted(topology.nodes, key=topology.degree, reverse=True)[:2]
