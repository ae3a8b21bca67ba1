"""What the simulator asks of a data plane. The planes themselves are in `testbed.dataplanes`."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass

from testbed.config.experiment import Experiment
from testbed.engine.observations import LinkCounts, Stream, Trace
from testbed.engine.plane import Plane
from testbed.engine.shaping import Direction, Shaping
from testbed.errors import BadInput
from testbed.simulator import tracer
from testbed.simulator.clock import Clock
from testbed.simulator.forwarding import Change, Forwarding
from testbed.simulator.membership import Membership
from testbed.simulator.network import Network
from testbed.simulator.stations import Stations

_NO_QUEUE = (
    "a simulated link has no queue, so its bandwidth adds each packet's sending time and drops"
    " nothing; for queues, use --engine emulate"
)

_NO_MERGED_LOSS = (
    "in a simulation, a second copy does not make up for a packet lost at random, so a protected"
    " stream loses more than it would; use --engine emulate to see that"
)

_NO_LOST_JOINS = (
    "IGMP is not simulated, so a host's lossy link loses the stream's packets but never a join or"
    " a leave; use --engine emulate to see that"
)


@dataclass(frozen=True)
class Parts:
    """What the simulator gives a data plane to work with."""

    experiment: Experiment
    clock: Clock
    network: Network
    changed: Callable[[Iterable[Change]], None]
    """The function to call when forwarding changes by itself, and not by an agent's action."""


class SimulatedPlane(Plane, Forwarding):
    """The base class of a data plane in the simulator."""

    hears_igmp = True
    """Whether the plane's clients would join by IGMP."""
    has_repeats = False
    """Whether a copy has come back to a router, as in a loop, in a plane with no flows."""

    def __init__(self, parts: Parts) -> None:
        self._parts, self._experiment, self._network = parts, parts.experiment, parts.network
        self.overloaded: dict[str, None] = {}
        """The links on which a traced packet's copies came to more than the bandwidth."""
        experiment, topology = parts.experiment, parts.experiment.topology
        self.notes = self._loss_notes(max(link.loss for link in topology.links))
        uses_igmp = self.hears_igmp and not experiment.hosts_signal
        if uses_igmp and any(link.loss for link in topology.host_links.values()):
            self.notes.append(_NO_LOST_JOINS)

    def connect(self, stations: Stations) -> Membership:
        """Return what tells the agents of sources and clients.

        This is called once, before any agent runs.
        """
        return Membership(self._experiment, self._parts.clock, stations)

    def start_stream(self, stream: Stream) -> None:
        """Start a stream, in a plane that carries streams in some other way than as flows."""

    def set_shaping(self, direction: Direction, shaping: Shaping) -> list[str]:
        """Return notes on what the plane does not model of a link's change, just before it."""
        return ([_NO_QUEUE] if shaping.bandwidth_mbps else []) + self._loss_notes(shaping.loss)

    def _loss_notes(self, loss: float) -> list[str]:
        return [_NO_MERGED_LOSS] if self._experiment.is_protected and 0 < loss < 1 else []

    def trace(self, stream: Stream) -> Trace:
        trace = tracer.trace(stream, self, self._network)
        for ends, copies in Counter(trace.links).items():
            limit_mbps = self._network.shapings.of(*ends).bandwidth_mbps
            if limit_mbps and copies * self._experiment.rate_bps > 1e6 * limit_mbps:
                self.overloaded[str(self._network.topology.link(*ends))] = None
        for node, link in self._network.topology.host_links.items():
            copies = self._copies_at_host(stream, trace, node)
            if copies * self._experiment.rate_bps > 1e6 * (link.bandwidth_mbps or math.inf):
                self.overloaded[str(link)] = None
        return trace

    def _copies_at_host(self, stream: Stream, trace: Trace, node: int) -> int:
        """Count a packet's copies on a host's link, in the direction that has more."""
        return int(node == stream.source or node in trace.reached)

    def find_loop(self, stream: Stream) -> Sequence[int]:
        return tracer.find_loop(stream, self, self._network)

    def link_counts(self) -> Mapping[tuple[int, int], LinkCounts]:
        raise BadInput("reading the forwarder's counters needs --engine emulate")
