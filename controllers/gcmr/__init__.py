"""Greedy Compact Multicast Routing: a leaf searches for the tree, and takes the cheapest way."""

from controllers.gcmr.host import Host
from controllers.gcmr.parameters import PAPER_TIMERS, Parameters, least_timers
from controllers.gcmr.router import Router
from controllers.keepalives import KeepAlives
from controllers.protocol import Protocol, Role

__all__ = ["PAPER_TIMERS", "PROTOCOL", "Host", "Parameters", "Router"]

PROTOCOL = Protocol(
    name="gcmr",
    parameters=Parameters,
    agents={Role.ROUTER: Router, Role.HOST: Host},
    paper_timers=PAPER_TIMERS,
    hosts_signal=lambda parameters: parameters.hosts == "gcmr",
    fixed=("hosts", "cost", "source_ball", "tie_break", "improve_s"),
    merges=lambda parameters: parameters.improve_s > 0,
    idle_until_needed=True,
    follows_routes=False,
    least_timers=least_timers,
    floods=True,
    offloads=True,
    settling_s=lambda parameters: parameters.settling_s,
    keep_alives=KeepAlives(
        "status_interval_s", lambda p: p.hold_s / p.status_interval_s, ("neighbour-expired",)
    ),
    ip=("4", "6"),
)
"""GCMR's declaration."""
