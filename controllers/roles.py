"""The places at which an agent can run."""

from __future__ import annotations

from enum import Enum


class Role(Enum):
    """Where an engine places an agent."""

    XTR = "xtr"
    """At the border of each site that takes part."""
    ROUTER = "router"
    """On every AS router. A protocol has these or xTRs, not both."""
    HOST = "host"
    """On each host that takes part, if `Protocol.hosts_signal` says so."""
    PEER = "peer"
    """On the source's host and on each client's, from its join on. Peers forward for themselves."""
    COORDINATOR = "coordinator"
    """Once, in the AS of the run's first source."""
    CONTROLLER = "controller"
    """Once, outside the network, with an OpenFlow connection to every node. Nodes are switches."""

    __hash__ = object.__hash__  # Enum's own is written in Python, and each event looks one up.
