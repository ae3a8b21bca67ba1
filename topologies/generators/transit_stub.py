"""`transit-stub:TxR,SxN`: a two-level map of routers, in the style of GT-ITM.

Each domain is a connected random graph, and so is the graph of the transit domains. A stub domain
hangs from one transit router by one link, so it never carries another domain's traffic.
"""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from itertools import count, cycle, islice
from random import Random

from topologies.generators.internet import MAX_NODES
from topologies.model import Link, Node, Topology, TopologyError

SMALL = "2x4,12x8"

_SHAPE = re.compile(r"([0-9]{1,9})x([0-9]{1,9}), ?([0-9]{1,9})x([0-9]{1,9})", re.IGNORECASE)
_LINKS_PER_MEMBER = 1.5
_BETWEEN_TRANSITS_MS = (20.0, 50.0)
_IN_TRANSIT_MS = (5.0, 20.0)
_STUB_TO_TRANSIT_MS = (2.0, 10.0)
_IN_STUB_MS = (0.1, 3.0)


def transit_stub(shape: str = SMALL, seed: int = 1) -> Topology:
    """Generate a transit-stub map.

    The shape `TxR,SxN` is T transit domains of R routers, and S stub domains of N.
    """
    transit_count, transit_size, stub_count, stub_size = _sizes(shape)
    random = Random(f"transit-stub {seed}")
    numbers = count(1)
    transits = [list(islice(numbers, transit_size)) for _ in range(transit_count)]
    stubs = [list(islice(numbers, stub_size)) for _ in range(stub_count)]
    links: list[Link] = []

    def connect(pairs: Iterable[tuple[int, int]], range_ms: tuple[float, float]) -> None:
        links.extend(Link(a, b, round(random.uniform(*range_ms), 2)) for a, b in pairs)

    for a, b in _connected_pairs(range(transit_count), random):
        connect([(random.choice(transits[a]), random.choice(transits[b]))], _BETWEEN_TRANSITS_MS)
    for routers in transits:
        connect(_connected_pairs(routers, random), _IN_TRANSIT_MS)
    uplinks = [router for rank in zip(*transits, strict=True) for router in rank]
    for routers, uplink in zip(stubs, cycle(uplinks)):
        connect(_connected_pairs(routers, random), _IN_STUB_MS)
        connect([(uplink, random.choice(routers))], _STUB_TO_TRANSIT_MS)

    nodes: list[Node] = []
    for domain, routers in enumerate(transits, start=1):
        nodes += (Node(r, attributes=(("domain", f"transit{domain}"),)) for r in routers)
    for domain, routers in enumerate(stubs, start=1):
        nodes += (
            Node(r, domain=domain, attributes=(("domain", f"stub{domain}"),)) for r in routers
        )
    name = f"transit-stub:{transit_count}x{transit_size},{stub_count}x{stub_size}"
    return Topology(name, nodes, links, "synthetic, uniform in a range for each kind of link")


def _sizes(shape: str) -> tuple[int, int, int, int]:
    match = _SHAPE.fullmatch(shape)
    if match is None or 0 in map(int, match.groups()):
        raise TopologyError(
            f"transit-stub:TxR,SxN needs four positive numbers, as in 6x15,90x20, not {shape!r}"
        )
    transit_count, transit_size, stub_count, stub_size = map(int, match.groups())
    if (routers := transit_count * transit_size + stub_count * stub_size) > MAX_NODES:
        raise TopologyError(f"transit-stub:{shape} has {routers} routers; the limit is {MAX_NODES}")
    return transit_count, transit_size, stub_count, stub_size


def _connected_pairs(members: Sequence[int], random: Random) -> list[tuple[int, int]]:
    """A random tree over the ascending `members`, with more links for a mean degree of 3."""
    size = len(members)
    pairs = {(members[random.randrange(index)], members[index]) for index in range(1, size)}
    while len(pairs) < min(int(size * _LINKS_PER_MEMBER), size * (size - 1) // 2):
        a, b = sorted(random.sample(members, 2))
        pairs.add((a, b))
    return sorted(pairs)
