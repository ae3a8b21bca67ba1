"""The places at which an agent can run."""

from __future__ import annotations

from enum import Enum


class Role(Enum):
    """The place in the network at which an engine runs an agent."""

    XTR = "xtr"
    """An agent at the border of each site that takes part."""
    ROUTER = "router"
    """An agent on every AS router. A protocol has these or xTRs, not both."""
    HOST = "host"
    """An agent on each host that takes part, if `Protocol.hosts_signal` says so."""
    PEER = "peer"
    """An agent on the source's host and on each client's, from its join on.

    Peers forward for themselves.
    """
    COORDINATOR = "coordinator"
    """One agent, in the AS of the run's first source."""
    CONTROLLER = "controller"
    """One agent outside the network, with an OpenFlow connection to every node.

    Nodes are switches.
    """

    __hash__ = object.__hash__  # Enum's own is written in Python, and each event looks one up.
