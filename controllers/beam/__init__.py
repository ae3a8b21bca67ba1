"""BEAM: many groups share each of a backbone's bidirectional trees.

Every router has three parts. `trees` is the core-based tree protocol, with its M-messages. `edge`
asks for the tree of each of its site's groups. `core` answers, by `matching`, with B-messages.
With `bootstrap`, a fourth part finds the cores.
"""

from controllers.beam.cores import choose_cores
from controllers.beam.parameters import PAPER_TIMERS, Parameters
from controllers.beam.router import Router
from controllers.protocol import DataPlane, Protocol, Role

__all__ = ["PAPER_TIMERS", "PROTOCOL", "Router"]

PROTOCOL = Protocol(
    name="beam",
    parameters=Parameters,
    agents={Role.ROUTER: Router},
    reads_link_settings=False,
    udp_port=5014,
    paper_timers=PAPER_TIMERS,
    fixed=("cores", "groups", "edges", "life_s", "busy_share", "bootstrap", "switch_on_trees"),
    data_plane=DataPlane.SHARED_TREES,
    appoint=choose_cores,
    workload="groups",
)
"""BEAM's declaration."""
