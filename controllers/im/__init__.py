"""Island Multicast: IP multicast inside each island, and unicast between their bridge nodes.

Every host runs a `Peer`, which is its island's `Leader` or one of the other `Member`s, and may hold
either end of `tunnels`. The `Coordinator` joins the leaders in a tree, and knows no bridge.
"""

from controllers.im.coordinator import Coordinator
from controllers.im.detection import HEARTBEATS
from controllers.im.parameters import PAPER_TIMERS, REPLAY_TIMERS, Parameters
from controllers.im.peer import Peer
from controllers.protocol import Protocol, Role

__all__ = ["PROTOCOL", "Coordinator", "Peer"]

PROTOCOL = Protocol(
    name="im",
    parameters=Parameters,
    agents={Role.PEER: Peer, Role.COORDINATOR: Coordinator},
    udp_port=5011,
    fixed=("capable", "senders"),
    any_peer_sends=lambda parameters: parameters.senders == "any",
    paper_timers=PAPER_TIMERS,
    replay_timers=REPLAY_TIMERS,
    keep_alives=HEARTBEATS,
)
"""Island Multicast's declaration."""
