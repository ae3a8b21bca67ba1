"""Measurement-based multipath multicast: a source spreads a coded stream over its own tree and its
overlay nodes' trees, and finds the spread by SPSA on measured link rates.

`source` optimises, and tells each receiver its shares. The receiver's `router` asks for those, and
`branches` lays the paths. Every router reports its links' cost.
"""

from controllers.multipath.parameters import PAPER_TIMERS, Parameters, choose_overlay
from controllers.multipath.router import Router
from controllers.protocol import DataPlane, Protocol, Role

__all__ = ["PAPER_TIMERS", "PROTOCOL", "Parameters", "Router"]

PROTOCOL = Protocol(
    name="multipath",
    parameters=Parameters,
    agents={Role.ROUTER: Router},
    udp_port=5015,
    paper_timers=PAPER_TIMERS,
    fixed=(
        "model",
        "optimiser",
        "overlay",
        "sessions",
        "unicast_sessions",
        "period_s",
        "guard_s",
        "redundancy",
        "least_share",
    ),
    data_plane=DataPlane.LABELS,
    node_lists=("overlay",),
    appoint=choose_overlay,
    workload="sessions",
)
"""Multipath's declaration."""
