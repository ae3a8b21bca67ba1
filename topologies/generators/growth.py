"""An AS graph that grows by preferential attachment within regions of the world."""

from __future__ import annotations

from collections import defaultdict
from random import Random

from topologies.delays import GEOGRAPHIC_MODEL, geographic_delay_ms
from topologies.generators.cities import REGIONS
from topologies.model import Link, Node, Relationship, Topology

_SCATTER_DEGREES = 0.5


class Growth:
    """A graph under construction. ASes are numbered from 1 as they are added."""

    def __init__(self, random: Random) -> None:
        self.random = random
        self.nodes: dict[int, Node] = {}
        self.links: dict[tuple[int, int], Link] = {}
        self._regions: dict[int, str] = {}
        # A seller of transit holds one ticket in its region, and one more for each customer.
        self._tickets: dict[str, list[int]] = defaultdict(list)

    def add(self, region: str, city: str | None = None) -> int:
        """Add an AS near `city`, or near any city of the region."""
        cities = REGIONS[region]
        latitude, longitude = (
            round(degrees + self.random.uniform(-_SCATTER_DEGREES, _SCATTER_DEGREES), 2)
            for degrees in cities[city or self.random.choice(list(cities))]
        )
        node = len(self.nodes) + 1
        self.nodes[node] = Node(node, None, latitude, longitude)
        self._regions[node] = region
        return node

    def connect(self, a: int, b: int, relationship: Relationship) -> None:
        """Link two ASes, unless they are linked or the same. `relationship` is what a is to b."""
        if a > b:
            a, b, relationship = b, a, relationship.reversed()
        if a != b and (a, b) not in self.links:
            delay_ms = geographic_delay_ms(self.nodes[a], self.nodes[b])
            assert delay_ms is not None
            self.links[a, b] = Link(a, b, delay_ms, relationship=relationship)

    def sell_transit(self, node: int, region: str | None = None) -> None:
        """Let later ASes of the region, by default its own, become customers of `node`."""
        self._tickets[region or self._regions[node]].append(node)

    def draw_seller(self, region: str) -> int:
        """Draw a seller of transit in the region, the likelier the more customers it has."""
        return self.random.choice(self._tickets[region])

    def buy_transit(self, node: int, region: str) -> None:
        """Make `node` the customer of a seller in the region."""
        provider = self.draw_seller(region)
        self.connect(provider, node, Relationship.PROVIDER)
        self._tickets[region].append(provider)

    def finish(self, name: str, focus_link: tuple[int, int] | None = None) -> Topology:
        nodes, links = self.nodes.values(), self.links.values()
        return Topology(name, nodes, links, GEOGRAPHIC_MODEL, focus_link)
