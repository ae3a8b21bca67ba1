"""Small graphs for tests, written out or drawn at random."""

from itertools import combinations

from hypothesis import settings
from hypothesis import strategies as st

from topologies import Link, Node, Relationship, Topology, routes_to

seeded = settings(derandomize=True, deadline=None, database=None, max_examples=100)


def graph(*links: Link) -> Topology:
    nodes = {end for link in links for end in (link.a, link.b)}
    return Topology("test", map(Node, nodes), links)


def pairs(topology: Topology) -> list[tuple[int, int]]:
    return [(link.a, link.b) for link in topology.links]


def valley_free_connected(topology: Topology) -> bool:
    size = len(topology.nodes)
    return all(len(routes_to(topology, node, "valley-free")) == size for node in topology.nodes)


@st.composite
def topologies(draw: st.DrawFn) -> Topology:
    """Any relationships, provider cycles included; not always connected."""
    nodes = range(1, draw(st.integers(2, 8)) + 1)
    links = [
        Link(a, b, 1, relationship=draw(st.sampled_from(Relationship)))
        for a, b in combinations(nodes, 2)
        if draw(st.booleans())
    ]
    return Topology("drawn", map(Node, nodes), links)
