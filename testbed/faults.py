"""What the user has broken, and what that leaves of the topology."""

from __future__ import annotations

from collections import deque
from enum import Enum

from topologies import Link, Topology


class LinkState(Enum):
    UP = "up"
    DOWN = "down"
    """No carrier: both ends notice."""
    DROP = "drop"
    """Every packet is silently discarded."""


class Faults:
    """Links and nodes fail independently: repairing a node does not repair a link cut by hand."""

    def __init__(self, topology: Topology) -> None:
        self._topology = topology
        self.links: dict[Link, LinkState] = {}
        self.nodes: set[int] = set()

    def state(self, link: Link) -> LinkState:
        if link.a in self.nodes or link.b in self.nodes:
            return LinkState.DOWN
        return self.links.get(link, LinkState.UP)

    def around(self, node: int) -> dict[Link, LinkState]:
        links = [self._topology.link(node, far) for far in self._topology.neighbours(node)]
        return {link: self.state(link) for link in links}

    def working(self) -> Topology:
        broken = [(k.a, k.b) for k, state in self.links.items() if state is not LinkState.UP]
        return self._topology.without(links=broken, nodes=self.nodes)

    def reachable_from(self, source: int) -> set[int]:
        """The nodes that some working path joins to `source`, whatever the routing policy."""
        reached = {source} - self.nodes
        queue = deque(reached)
        while queue:
            for link, state in self.around(queue.popleft()).items():
                if state is LinkState.UP:
                    queue.extend({link.a, link.b} - reached)
                    reached |= {link.a, link.b}
        return reached
