"""What decides how each router forwards multicast."""

from __future__ import annotations

from enum import Enum


class Controller(Enum):
    AGENT = "agent"
    """The protocol's agent, if the protocol has one for routers."""
    DAEMON = "daemon"
    """A real program, which fills the kernel's multicast routing table."""
    OPENFLOW = "openflow"
    """A controller outside the network, to which the node connects as a switch."""
    NONE = "none"
    """No controller, so that the router forwards only unicast."""
