"""Centralized Island Multicast: a controller arranges end hosts into a tree of islands."""

from controllers.cim.controller import Controller
from controllers.cim.parameters import PAPER_TIMERS, REPLAY_TIMERS, Parameters
from controllers.cim.peer import Peer
from controllers.keepalives import KeepAlives
from controllers.protocol import Protocol, Role

__all__ = ["PAPER_TIMERS", "PROTOCOL", "REPLAY_TIMERS", "Controller", "Parameters", "Peer"]

PROTOCOL = Protocol(
    name="cim",
    parameters=Parameters,
    agents={Role.COORDINATOR: Controller, Role.PEER: Peer},
    udp_port=5012,
    paper_timers=PAPER_TIMERS,
    replay_timers=REPLAY_TIMERS,
    scaled=("optimise_interval_s",),
    # The controller looks for silent bridges twice a period.
    keep_alives=KeepAlives("heartbeat_s", lambda p: p.misses + 0.5, ("host-lost",)),
)
"""CIM's declaration."""
