"""Routes where an AS has many routers, held to routers that exchange them one by one."""

from itertools import combinations
from random import Random

import networkx as nx
import pytest

from topologies import Link, Node, Relationship, Topology, neighbour_role, path_from, routes_to
from topologies.interior import LARGEST_MESH, Interior

PREFERENCE = {"customer": 0, "peer": 1, "provider": 2}


def random_map(random):
    """A lower AS is the provider of a higher one, or its peer. Some ASes have reflectors."""
    sizes = [random.choice([1, 2, 4, LARGEST_MESH + 2]) for _ in range(random.randint(2, 5))]
    ids = random.sample(range(1, 100), sum(sizes))
    members = [[ids.pop() for _ in range(size)] for size in sizes]
    links = {}
    for routers in members:
        for place, node in enumerate(routers[1:], 1):
            for far in random.sample(routers[:place], min(place, random.randint(1, 2))):
                links[node, far] = Link(*sorted((node, far)), 1, cost=random.randint(1, 3))
    for upper, lower in combinations(members, 2):
        is_peer = random.random() < 0.3
        for _ in range(random.randint(0, 3)):
            a, b = random.choice(upper), random.choice(lower)
            kind = Relationship.PROVIDER if a < b else Relationship.CUSTOMER
            links[a, b] = Link(
                *sorted((a, b)), 1, relationship=Relationship.PEER if is_peer else kind
            )
    nodes = [Node(n, asn=100 + place) for place, routers in enumerate(members) for n in routers]
    return Topology("random", nodes, links.values())


def exchanged(topology, destination, policy, out):
    """Have every router choose by RFC 4271, 9.1.2.2, again and again until none changes."""
    interior, asn = Interior(topology), topology.asn
    inside = nx.Graph()
    inside.add_nodes_from(topology.nodes)
    inside.add_weighted_edges_from((k.a, k.b, k.cost) for k in interior.weights if k not in out)
    distance = dict(nx.all_pairs_dijkstra_path_length(inside))

    def towards(node, end):
        on_a_shortest_path = (
            far
            for far, link in inside[node].items()
            if link["weight"] + distance[far][end] == distance[node][end]
        )
        return min(on_a_shortest_path, default=None)

    def role(node, far):
        return "customer" if policy == "shortest" else neighbour_role(topology, node, far)

    def choices(node):
        for far in interior.ebgp_neighbours(node):
            if far in best and topology.link(node, far) not in out:
                preference, _, _, _, _, as_path = best[far]
                if asn(node) not in as_path and (preference == 0 or role(far, node) == "customer"):
                    yield (
                        PREFERENCE[role(node, far)],
                        len(as_path),
                        0,
                        node,
                        far,
                        (asn(node), *as_path),
                    )
        reflectors = interior.reflectors(asn(node))
        if not reflectors or distance[node].keys() & set(reflectors):
            for peer in distance[node].keys() & best.keys() - {node}:
                if best[peer][3] == peer:
                    yield *best[peer][:2], distance[node][peer], *best[peer][3:]

    own = {n: (0, 0, 0, destination, None, (asn(n),)) for n in distance[destination]}
    best, before = dict(own), None
    while best != before:
        before = dict(best)
        for node in topology.nodes.keys() - own:
            if choice := min(choices(node), default=None):
                best[node] = choice
            else:
                best.pop(node, None)
    return {n: far if n == end else towards(n, end) for n, (_, _, _, end, far, _) in best.items()}


@pytest.mark.parametrize("policy", ["shortest", "valley-free"])
@pytest.mark.parametrize("seed", range(60))
def test_the_routes_are_those_that_routers_choose_even_in_a_split_as(seed, policy):
    topology = random_map(random := Random(seed))
    out = set(random.sample(topology.links, random.randint(0, len(topology.links) // 3)))
    for destination in random.sample(list(topology.nodes), 2):
        routes = routes_to(topology, destination, policy, out)
        hops = {node: route.next_hop for node, route in routes.items()}
        assert hops == exchanged(topology, destination, policy, out)
        assert all(route.hops == len(path_from(routes, n)) - 1 for n, route in routes.items())


def one_as(*costs):
    links = [Link(n, n + 1, 1, cost=cost) for n, cost in enumerate(costs, 1)]
    return Topology("line", [Node(n, asn=7) for n in range(1, len(costs) + 2)], links)


@pytest.mark.parametrize(
    ("costs", "weights"),
    [
        ((1, 65535), [1, 65535]),
        ((2.5, 1, 0), [25, 10, 1]),
        ((1e6, 2e5, 1), [65535, 13107, 1]),
        ((1 / 3, 1), [21845, 65535]),
    ],
)
def test_weights_are_whole_numbers_of_sixteen_bits_in_the_costs_proportions(costs, weights):
    assert list(Interior(one_as(*costs)).weights.values()) == weights


def test_one_as_alone_speaks_no_bgp():
    interior = Interior(one_as(*[1] * 20))
    assert (interior.has_bgp, interior.reflectors(7), interior.ibgp_peers(1)) == (False, (), [])
