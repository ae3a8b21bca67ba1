"""A content delivery network: the origin sends to relays, and each viewer pulls from its nearest.

Every site has an `Edge`, which serves its children and keeps an `Upstream` for each channel.
"""

from controllers.cdn.edge import Edge
from controllers.cdn.parameters import KEEP_ALIVES, PAPER_TIMERS, Parameters, at_the_hubs
from controllers.protocol import Protocol, Role

__all__ = ["PROTOCOL", "Edge"]

PROTOCOL = Protocol(
    name="cdn",
    parameters=Parameters,
    agents={Role.XTR: Edge},
    udp_port=5019,
    place_relays=at_the_hubs,
    transport=lambda parameters: parameters.programs,
    fixed=("transport", "latency_ms"),
    paper_timers=PAPER_TIMERS,
    keep_alives=KEEP_ALIVES,
    ip=("4", "6"),
)
