"""The generator of the stored `topo207`, a reconstruction of the GCMR paper's testbed.

The paper gives the size, 207 ASes, and fails the link as1-as6; its graph is unpublished. Ours
has a western and an eastern block. Their hubs, as1 and as6, peer directly. Carriers above the
hubs give longer detours, and keep every pair connected valley-free when that link is down:

                  as15 ------ as16          carriers; each serves a gateway of both blocks
            as11 as12          as13 as14    gateways
                   as1 ====== as6           hubs
        as2 ... as5              as7 ... as10   regional providers, under a hub and a gateway
        odd from as17            even from as18   transit ASes, then stubs
"""

from __future__ import annotations

from random import Random

from topologies.generators.growth import Growth
from topologies.model import Relationship, Topology

NODES = 207
LINKS = 296

WEST, EAST = "North America", "Europe"

_BACKBONE = (
    *((WEST, city) for city in ("New York", "Chicago", "Washington", "Dallas", "San Jose")),
    *((EAST, city) for city in ("London", "Amsterdam", "Frankfurt", "Paris", "Barcelona")),
    *((WEST, city) for city in ("Atlanta", "Toronto")),
    *((EAST, city) for city in ("Madrid", "Milan")),
    (WEST, "Miami"),
    (EAST, "Lisbon"),
)
_BACKBONE_CUSTOMERS = {
    1: (2, 3, 4, 5),
    6: (7, 8, 9, 10),
    11: (1, 3, 4),
    12: (1, 2, 5),
    13: (6, 9, 10),
    14: (6, 7, 8),
    15: (11, 13),
    16: (12, 14),
}
_BACKBONE_PEERS = ((1, 6), (15, 16), (2, 3), (7, 8))
_LAST_TRANSIT = 46
_PEERINGS = 12


def topo207(seed: int = 1) -> Topology:
    """Generate the 207-AS map, which with the default seed is exactly `data/topo207.json`."""
    random = Random(f"topo207 {seed}")
    growth = Growth(random)
    _add_backbone(growth)

    while len(growth.nodes) < NODES:
        block = _block(len(growth.nodes) + 1)
        node = growth.add(block)
        growth.buy_transit(node, block)
        if node <= _LAST_TRANSIT:
            growth.sell_transit(node)

    first = len(_BACKBONE) + 1
    while len(growth.links) < LINKS - _PEERINGS:
        node = random.randint(first, NODES)
        provider = growth.draw_seller(_block(node))
        if provider < node:  # keeps the hierarchy free of cycles
            growth.connect(provider, node, Relationship.PROVIDER)
    while len(growth.links) < LINKS:
        a, b = random.sample(range(first, _LAST_TRANSIT + 1), 2)
        if _block(a) == _block(b):
            growth.connect(a, b, Relationship.PEER)
    return growth.finish("topo207", focus_link=(1, 6))


def _add_backbone(growth: Growth) -> None:
    for block, city in _BACKBONE:
        growth.add(block, city)
    for provider, customers in _BACKBONE_CUSTOMERS.items():
        for customer in customers:
            growth.connect(provider, customer, Relationship.PROVIDER)
    for a, b in _BACKBONE_PEERS:
        growth.connect(a, b, Relationship.PEER)
    for hub in (1, 6):
        for node in (hub, *_BACKBONE_CUSTOMERS[hub]):
            growth.sell_transit(node)


def _block(node: int) -> str:
    """The block of an AS below the backbone."""
    return WEST if node % 2 else EAST
