"""Automatic Multicast Tunneling (RFC 7450), around a part of the network that runs PIM-SSM.

A `Router` is a PIM router that may also hold a `Relay`, and `Gateways` for its site.
"""

from controllers import pim
from controllers.amt.parameters import KEEP_ALIVES, PAPER_TIMERS, Parameters, at_the_border
from controllers.amt.router import Router
from controllers.protocol import DataPlane, Protocol, Role

__all__ = ["PROTOCOL", "Router"]

PROTOCOL = Protocol(
    name="amt",
    parameters=Parameters,
    agents={Role.ROUTER: Router},
    data_plane=DataPlane.RELAYS,
    has_gateways=True,
    hosts_tunnel=lambda parameters: parameters.gateway == "host",
    place_relays=at_the_border,
    fixed=("gateway",),
    paper_timers=PAPER_TIMERS,
    keep_alives=KEEP_ALIVES,
    settling_s=lambda parameters: pim.PROTOCOL.settling_s(parameters.pim),
    least_timers=pim.PROTOCOL.least_timers,
    ip_protocol=pim.PROTOCOL.ip_protocol,
    link_group=pim.PROTOCOL.link_group,
    reads_link_settings=False,
    uses_bfd=True,
    ip=("4", "6"),
)
