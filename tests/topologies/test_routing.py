import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.topologies.graphs import graph, seeded, topologies
from topologies import (
    POLICIES,
    Link,
    Relationship,
    Route,
    TopologyError,
    load,
    neighbour_role,
    path_from,
    routes_to,
)

PREFERENCE = {"customer": 0, "peer": 1, "provider": 2}


def path_vector(topology, destination, policy):
    """BGP itself: each AS in turn picks among its neighbours' paths, until none changes."""
    paths = {destination: (destination,)}

    def role(node, neighbour):
        return neighbour_role(topology, node, neighbour) if policy == "valley-free" else "customer"

    def exports(speaker, listener):
        path = paths.get(speaker)
        if path is None or listener in path:
            return False
        return len(path) == 1 or "customer" in (role(speaker, path[1]), role(speaker, listener))

    while True:
        before = dict(paths)
        for node in topology.nodes.keys() - {destination}:
            offers = [
                (PREFERENCE[role(node, other)], len(paths[other]), other)
                for other in topology.neighbours(node)
                if exports(other, node)
            ]
            paths[node] = (node, *paths[min(offers)[2]]) if offers else None
        if paths == before:
            return {node: list(path) for node, path in paths.items() if path}


@seeded
@given(topologies(), st.sampled_from(POLICIES))
def test_routes_are_where_bgp_converges(topology, policy):
    for destination in topology.nodes:
        routes = routes_to(topology, destination, policy)
        expected = path_vector(topology, destination, policy)
        assert {node: path_from(routes, node) for node in routes} == expected
        assert all(routes[node].hops == len(path) - 1 for node, path in expected.items())


def test_a_customer_does_not_carry_its_providers_traffic():
    valley = graph(
        Link(1, 2, 1, relationship=Relationship.PROVIDER),
        Link(2, 3, 1, relationship=Relationship.CUSTOMER),
    )
    assert routes_to(valley, 1)[3] == Route(2, 2)
    assert routes_to(valley, 1, "valley-free") == {1: Route(None, 0), 2: Route(1, 1)}
    assert path_from(routes_to(valley, 1, "valley-free"), 3) == []


def test_roles():
    tiny = load("tiny")
    assert [neighbour_role(tiny, 1, other) for other in (2, 4, 6)] == [
        "customer",
        "provider",
        "peer",
    ]


def test_bad_requests():
    plain = graph(Link(1, 2, 1))
    with pytest.raises(TopologyError, match="as1-as2 of test has no relationship"):
        routes_to(plain, 1, "valley-free")
    with pytest.raises(TopologyError, match="unknown policy 'hot-potato'"):
        routes_to(plain, 1, "hot-potato")
    with pytest.raises(TopologyError, match="no as3"):
        routes_to(plain, 3)
