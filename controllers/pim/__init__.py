"""PIM in sparse mode (RFC 7761), with its source-specific part, on point-to-point links.

A `Router` has an `Interface` for each link, which speaks Hello, and an `Entry` for each (S,G) and
(*,G), which runs the state machines of `machines`. Under `protect=mofrr`, that is a
`ProtectedEntry`. A `Group` ties together the entries of a group that has a shared tree.
"""

from controllers.pim.detection import HELLOS
from controllers.pim.parameters import PAPER_TIMERS, Parameters, choose_rp, least_timers
from controllers.pim.router import Router
from controllers.protocol import Protocol, Role
from controllers.wire.pim import ALL_PIM_ROUTERS, IP_PROTOCOL

__all__ = ["PROTOCOL", "Router"]

PROTOCOL = Protocol(
    name="pim",
    parameters=Parameters,
    agents={Role.ROUTER: Router},
    reads_link_settings=False,
    paper_timers=PAPER_TIMERS,
    ip_protocol=IP_PROTOCOL,
    link_group=ALL_PIM_ROUTERS,
    keep_alives=HELLOS,
    settling_s=lambda p: p.hello_holdtime_s + p.join_prune_holdtime_s,
    least_timers=least_timers,
    uses_bfd=True,
    fixed=("protect", "rp"),
    appoint=choose_rp,
    node_lists=("rp",),
    for_programs=("rp", "switch_to_spt", "register_suppression_s", "keepalive_period_s"),
    finds_sources=lambda parameters: parameters.has_shared_trees,
    protects=lambda parameters: parameters.protect == "mofrr",
    ip=("4", "6"),
)
"""PIM's declaration."""
