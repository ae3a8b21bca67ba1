"""Multicast on two maximally redundant trees (RFC 7812), which a central controller installs.

A `Router` reports what it sees and takes a forwarding table in return. The `Controller` keeps a
`NetworkView` from those reports, and a `ChannelPlan` for each channel.
"""

from controllers.keepalives import KeepAlives
from controllers.mrt.controller import Controller
from controllers.mrt.parameters import PAPER_TIMERS, PERIODS_HELD, Parameters, least_timers
from controllers.mrt.router import Router
from controllers.protocol import Protocol, Role

__all__ = ["PAPER_TIMERS", "PERIODS_HELD", "PROTOCOL", "Controller", "Parameters", "Router"]

PROTOCOL = Protocol(
    name="mrt",
    parameters=Parameters,
    agents={Role.ROUTER: Router, Role.COORDINATOR: Controller},
    udp_port=5016,
    paper_timers=PAPER_TIMERS,
    keep_alives=KeepAlives(
        "hello_period_s", lambda p: PERIODS_HELD, ("neighbour-expired",), only_slow_down=True
    ),
    settling_s=lambda parameters: (PERIODS_HELD + 1) * parameters.hello_period_s,
    least_timers=least_timers,
    uses_bfd=True,
    follows_routes=False,
    protects=lambda parameters: True,
    knows_map=True,
    ip=("4", "6"),
)
"""MRT's declaration."""
