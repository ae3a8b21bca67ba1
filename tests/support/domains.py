"""A small map of three ASes, one of which has route reflectors."""

from topologies import Link, Node, Relationship, Topology

RING = range(1, 11)


def three_ases():
    """AS 100 is a ring of ten, with a chord. AS 200 has as11 to as13, and AS 300 is as14 alone.

    AS 100 provides for AS 200 at as1-as11 and as6-as13, and both provide for AS 300.
    """
    links = [Link(n, n + 1, 2) for n in RING[:-1]] + [Link(1, 10, 2), Link(3, 8, 2, cost=3)]
    links += [Link(11, 12, 2), Link(12, 13, 2), Link(11, 13, 2, cost=5)]
    borders = (1, 11), (6, 13), (4, 14), (12, 14)
    links += [Link(*ends, 3, relationship=Relationship.PROVIDER) for ends in borders]
    asns = dict.fromkeys(RING, 100) | dict.fromkeys((11, 12, 13), 200) | {14: 300}
    return Topology("three", [Node(node, asn=asn) for node, asn in asns.items()], links)
