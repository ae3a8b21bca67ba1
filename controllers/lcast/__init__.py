"""Lcast: a degree-bounded overlay of LISP routers, shaped by their Map-Server.

The xTR's side is `xtr`, which keeps a `Member` for each channel. The Map-Server's side is
`map_server`, which keeps a `Coordinator` for each. They share only `messages` and `parameters`.
"""

from controllers.keepalives import KeepAlives
from controllers.lcast.map_server import MapServer
from controllers.lcast.parameters import (
    PAPER_TIMERS,
    REPLAY_TIMERS,
    SCALED,
    Parameters,
    find_rtrs,
    least_timers,
    least_timers_among,
    note_on_as_paths,
    settling_s,
)
from controllers.lcast.xtr import Xtr
from controllers.protocol import Protocol, Role
from controllers.wire.lisp import CONTROL_PORT

__all__ = ["PROTOCOL", "MapServer", "Xtr"]

PROTOCOL = Protocol(
    name="lcast",
    parameters=Parameters,
    agents={Role.XTR: Xtr, Role.COORDINATOR: MapServer},
    udp_port=CONTROL_PORT,
    paper_timers=PAPER_TIMERS,
    replay_timers=REPLAY_TIMERS,
    scaled=SCALED,
    fixed=("protect", "offers", "leave", "rtrs", "tunnels", "capable"),
    multicast_tunnels=lambda p: isinstance(p, Parameters) and p.tunnels == "multicast",
    appoint=find_rtrs,
    protects=lambda parameters: parameters.protects,
    node_lists=("fanouts", "rtrs"),
    least_timers=least_timers,
    least_timers_among=least_timers_among,
    among_routers=note_on_as_paths,
    settling_s=settling_s,
    # The misses are counted as the next probe is sent.
    keep_alives=KeepAlives("probe_interval_s", lambda p: p.probe_misses + 1, ("parent-silent",)),
    ip=("4", "6", "6-over-4"),
)
"""Lcast's declaration."""
