"""Bit Index Explicit Replication (RFC 8279): the packet names its receivers, and the core holds no
state for a channel. The agents only tell each ingress who wants what; `bits` has the rest.
"""

from controllers.bier.parameters import PAPER_TIMERS, Parameters
from controllers.bier.router import REFRESHES_HELD, Router
from controllers.protocol import DataPlane, Protocol, Role

__all__ = ["PAPER_TIMERS", "PROTOCOL", "REFRESHES_HELD", "Parameters", "Router"]

PROTOCOL = Protocol(
    name="bier",
    parameters=Parameters,
    agents={Role.ROUTER: Router},
    reads_link_settings=False,
    udp_port=5013,
    paper_timers=PAPER_TIMERS,
    fixed=("assignment", "sets"),
    data_plane=DataPlane.BIT_STRINGS,
    idle_until_needed=True,
    settling_s=lambda parameters: (REFRESHES_HELD + 1) * parameters.refresh_s,
)
"""BIER's declaration."""
