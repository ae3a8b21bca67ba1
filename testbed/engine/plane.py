"""What can be read of a data plane. Each engine adds what it needs to run one."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence

from controllers.agent import Forward
from testbed.engine.observations import LinkCounts, Stream, Trace


class Plane(ABC):
    """One way of forwarding a stream. Its answers come from forwarding state, not from agents."""

    notes: Sequence[str] = ()
    """What the user should know of how it forwards on this machine."""
    has_upstreams = True
    """Whether the plane's state says where an AS takes the stream from."""

    @abstractmethod
    def trace(self, stream: Stream) -> Trace:
        """Follow one packet of the stream through the network."""

    @abstractmethod
    def upstreams(self, stream: Stream, node: int) -> Sequence[int]:
        """Return the ASes that `node` takes the stream from."""

    @abstractmethod
    def link_counts(self) -> Mapping[tuple[int, int], LinkCounts]:
        """Return the forwarder's counters, by router and neighbour."""

    def find_loop(self, stream: Stream) -> Sequence[int]:
        """Return the routers of a loop that the stream goes round, in order, if there is one."""
        return ()

    def forwarding(self) -> Sequence[tuple[int, Forward]]:
        """Return every router's multicast state."""
        return []

    def switch_rules(self, node: int) -> Sequence[str]:
        """Return the OpenFlow flows and groups of an AS's switch, if it has one."""
        return ()

    def client_states(self) -> Mapping[str, Mapping[str, int]]:
        """Return the tables of the agent on each client's host, if it has one, by its address."""
        return {}
