"""`internet:N`: a tier-1 clique, regional transit ASes, and stubs.

Every AS buys transit from earlier ones only. So the hierarchy has no cycle, everyone is below the
clique, and every pair has a valley-free path.
"""

from __future__ import annotations

from itertools import combinations
from random import Random

from topologies.generators.cities import REGIONS
from topologies.generators.growth import Growth
from topologies.model import Relationship, Topology, TopologyError

MAX_NODES = 500_000

_LARGEST_CLIQUE = 12
_TRANSIT_SHARE = 0.15
_PROVIDER_COUNTS = (1, 1, 1, 1, 2, 2, 2, 2, 3, 3)
_FOREIGN_PROVIDER_CHANCE = 0.1
_PEERINGS_PER_TRANSIT = 2


def internet(size: int, seed: int = 1) -> Topology:
    """Return a connected Internet-like graph of `size` ASes, with relationships and delays.

    The delays are geographic.
    """
    if not 2 <= size <= MAX_NODES:
        raise TopologyError(f"internet:N needs N from 2 to {MAX_NODES}, not {size}")
    random = Random(f"internet {seed}")
    growth = Growth(random)
    regions = [region for region, cities in REGIONS.items() for _ in cities]

    clique_size = min(_LARGEST_CLIQUE, max(2, round(size**0.25)))
    clique = [growth.add(random.choice(regions)) for _ in range(clique_size)]
    for a, b in combinations(clique, 2):
        growth.connect(a, b, Relationship.PEER)
    for node in clique:
        for region in REGIONS:
            growth.sell_transit(node, region)

    for index in range(size - clique_size):
        region = random.choice(regions)
        node = growth.add(region)
        for _ in range(random.choice(_PROVIDER_COUNTS)):
            abroad = random.random() < _FOREIGN_PROVIDER_CHANCE
            growth.buy_transit(node, random.choice(regions) if abroad else region)
        if index < size * _TRANSIT_SHARE:
            for _ in range(_PEERINGS_PER_TRANSIT):
                if (peer := growth.draw_seller(region)) not in clique:
                    growth.connect(node, peer, Relationship.PEER)
            growth.sell_transit(node)
    return growth.finish(f"internet:{size}")
