"""`--protocol openflow`: one controller, which sets the flows and groups of every switch.

The logic is here. `controllers.openflow.multicast` runs it as a Ryu app.
"""

from dataclasses import fields

from controllers.keepalives import KeepAlives
from controllers.protocol import DataPlane, Protocol, Role
from controllers.sdn.controller import Controller
from controllers.sdn.parameters import PAPER_TIMERS, PERIODS_HELD, Parameters

__all__ = ["PROTOCOL", "Controller", "Parameters"]

PROTOCOL = Protocol(
    name="openflow",
    parameters=Parameters,
    agents={Role.CONTROLLER: Controller},
    data_plane=DataPlane.SWITCHES,
    app="controllers.openflow.multicast",
    fixed=tuple(field.name for field in fields(Parameters)),
    paper_timers=PAPER_TIMERS,
    keep_alives=KeepAlives("lldp_period_s", lambda p: PERIODS_HELD, only_slow_down=True),
    replay_timers={"igmp_timers": "replay"},
    least_timers=lambda links: {"lldp_period_s": links // 500},  # 1,000 packets a second at most.
    uses_bfd=True,
    needs_bfd=lambda parameters: parameters.has_backups,
    follows_routes=False,
)
"""The declaration of the `openflow` protocol."""
