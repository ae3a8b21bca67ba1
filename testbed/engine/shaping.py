"""Each link's delay, loss, bandwidth and jitter, which the user may change in each direction."""

from __future__ import annotations

from dataclasses import dataclass, replace

from controllers.agent import SITE
from topologies import HostLink, Link, Topology

Direction = tuple[int, int]
"""The AS that sends on a link, and the one that receives."""


@dataclass(frozen=True, slots=True)
class Shaping:
    """What one direction of a link does to packets."""

    delay_ms: float
    loss: float
    bandwidth_mbps: float | None
    """The bandwidth, or `None` if there is no limit."""
    jitter_ms: float = 0.0
    """The most by which a packet's delay differs from `delay_ms`.

    Each packet's delay is drawn evenly from within this of `delay_ms`, and is at least 0.
    """


def directions(link: Link) -> tuple[Direction, Direction]:
    return (link.a, link.b), (link.b, link.a)


class Shapings:
    def __init__(self, topology: Topology) -> None:
        self._topology = topology
        self.changed: dict[Direction, Shaping] = {}
        """The directions whose shaping the user has changed.

        Any other direction is as the topology has it.
        """

    def of(self, sender: int, receiver: int) -> Shaping:
        """Return what a direction does. One end may be `SITE`, if that host's link is shaped."""
        if shaping := self.changed.get((sender, receiver)):
            return shaping
        link: Link | HostLink
        if SITE in (sender, receiver):
            link = self._topology.host_links[sender or receiver]
        else:
            link = self._topology.link(sender, receiver)
        return Shaping(link.delay_ms, link.loss, link.bandwidth_mbps)

    def mean_delay_ms(self, link: Link) -> float:
        return sum(self.of(*direction).delay_ms for direction in directions(link)) / 2

    def loses_all(self, link: Link) -> bool:
        """Return whether the user has given a link a loss of 100% in both directions."""
        return all(way in self.changed and self.changed[way].loss == 1 for way in directions(link))

    def at_worst(self) -> Topology:
        """Return the topology with each link's longest delay, highest loss and lowest bandwidth.

        A loss of 100% is not random, and so is left out.
        """
        whole, changed = self._topology, {self._topology.link(*w) for w in self.changed.copy()}
        links = (self._at_worst(link) if link in changed else link for link in whole.links)
        return Topology(whole.name, whole.nodes.values(), links) if changed else whole

    def _at_worst(self, link: Link) -> Link:
        both = [self.of(*direction) for direction in directions(link)]
        return replace(
            link,
            delay_ms=max(s.delay_ms + s.jitter_ms for s in both),
            loss=max((s.loss for s in both if s.loss < 1), default=0.0),
            bandwidth_mbps=min((s.bandwidth_mbps for s in both if s.bandwidth_mbps), default=None),
        )
