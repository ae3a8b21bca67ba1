"""When the model of BGP notices that a link has fallen silent, or has come back."""

from __future__ import annotations

from collections.abc import Mapping
from random import Random

from testbed.config.experiment import Experiment
from testbed.engine.faults import LinkState
from testbed.engine.shaping import Direction, Shaping, Shapings
from topologies import Link

_CONNECT_S = 1.0
"""From a link's repair to its BGP session: BIRD's connect delay."""
_BGP_JITTER, _BFD_JITTER = (0.75, 1.0), (0.75, 0.9)
"""BIRD cuts each timer to such a share of its time (RFC 4271, 10; RFC 5880, 6.8.7)."""

_HEAVY_LOSS = 0.1


def loss_notes(shapings: Shapings, new: Mapping[Direction, Shaping], link: Link) -> list[str]:
    """Return notes for a user who has given a link a loss that real sessions might not survive."""
    if shapings.loses_all(link) or all(shaping.loss < _HEAVY_LOSS for shaping in new.values()):
        return []
    return [
        "modelled BGP and BFD lose no keep-alive to a link's loss, so their sessions stay up where"
        " real ones might not; use --engine emulate, with --bgp bird, to see that"
    ]


class SessionTimers:
    def __init__(self, experiment: Experiment) -> None:
        self._timers, self._ospf = experiment.bgp_timers, experiment.ospf_timers
        self._is_internal = experiment.topology.is_internal
        self._random = Random(f"{experiment.settings.seed}/bgp")

    def notices_s(
        self, state: LinkState, delay_ms: float, link: Link | None = None
    ) -> dict[str, float]:
        """Return how long `bgp` or `ospf`, and any `bfd`, take to see a drop or a repair."""
        timers, has_bfd = self._timers, bool(self._timers.bfd_interval_ms)
        ospf = self._ospf if link and self._is_internal(link) else None
        if state is LinkState.UP:
            handshakes_s = 4 * delay_ms / 1000  # TCP's and BGP's, or the exchange of databases.
            by = "bfd" if has_bfd else "ospf" if ospf else "bgp"
            return {by: (ospf.hello_s if ospf else _CONNECT_S) + handshakes_s}
        uniform = self._random.uniform
        if ospf:
            notices_s = {"ospf": ospf.dead_s - uniform(0, ospf.hello_s)}
        else:
            heard_ago_s = uniform(0, timers.keepalive_s * uniform(*_BGP_JITTER))
            notices_s = {"bgp": timers.hold_s * uniform(*_BGP_JITTER) - heard_ago_s}
        if has_bfd:
            heard_ago_ms = uniform(0, timers.bfd_interval_ms * uniform(*_BFD_JITTER))
            notices_s["bfd"] = (timers.bfd_detection_ms - heard_ago_ms) / 1000
        return notices_s
