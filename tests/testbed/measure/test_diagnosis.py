"""as1 sends to as3 through as2, and as3 relays to as5 through as4. as1-as4 is a spare link."""

import pytest

from testbed.engine.faults import Faults, LinkState
from testbed.measure.diagnosis import Diagnosis
from tests.support.fakes import (
    FakeEngine,
    network,
    receiving,
    routes_along,
    stream_to,
    traced,
    tunnel,
)

TOPOLOGY = network((1, 2), (2, 3), (3, 4), (4, 5), (1, 4))
ROUTES = routes_along((1, 2, 3), (3, 4, 5))
PARENTS = {3: 1, 5: 3}
TO_RELAY, HALF_WAY = tunnel(1, 2, 3), tunnel(1, 2, towards=3)


def why(node, *tunnels, reached=(), routes=ROUTES, parents=PARENTS, links=(), dead=()):
    faults = Faults(TOPOLOGY)
    faults.links = {TOPOLOGY.link(a, b): LinkState(state) for a, b, state in links}
    faults.nodes = set(dead)
    engine = FakeEngine(traced(*tunnels, reached=reached), routes, parents)
    stream = stream_to({3: receiving(), 5: receiving()})
    return Diagnosis(engine, stream, TOPOLOGY, faults).explain(node)


def test_a_served_receiver_is_told_its_route_with_relays_in_brackets():
    answer = why(5, TO_RELAY, tunnel(3, 4, 5), reached={3, 5})
    assert answer == "as5 gets the stream: as1 > as2 > [as3] > as4 > as5"


def test_an_as_that_expects_nothing_is_told_so():
    assert (why(1), why(2)) == ("as1 is the source", "as2 has not joined")


@pytest.mark.parametrize(
    ("state", "ending"),
    [
        ({"links": [(2, 3, "down")]}, "whose link to as3 is down"),
        ({"links": [(2, 3, "drop")]}, "whose link to as3 silently drops it"),
        ({}, "and is not seen at as3; the cause is not known"),
        ({"routes": {}}, "which has no route to as3"),
        ({"routes": {(2, 3): 1}}, "whose route to as3 loops back to as1"),
    ],
)
def test_a_stop_above_the_relay_is_found_from_below_it(state, ending):
    answer = why(5, HALF_WAY, **state)
    assert answer == f"as5 gets nothing: the stream stops at as2 (as1 > as2), {ending}"


@pytest.mark.parametrize(
    ("tunnels", "state", "cause"),
    [
        ([], {"dead": [1]}, "as1 is down"),
        ([], {"dead": [5]}, "as5 is down"),
        ([HALF_WAY], {"dead": [3]}, "its stream comes through as3, which is down"),
        ([], {"parents": {5: 3}}, "as3 has no upstream for the channel"),
        ([], {"parents": {5: 3, 3: 5}}, "the forwarding state loops at as5"),
        ([TO_RELAY], {}, "the stream stops at as3, which sends as5 no copy"),
        (
            [TO_RELAY, tunnel(3, 4, 5)],
            {},
            "the stream stops at as5 (as3 > as4 > as5), which does not pass it on",
        ),
    ],
)
def test_faults_of_sites_and_forwarding_state_are_named(tunnels, state, cause):
    assert why(5, *tunnels, **state) == f"as5 gets nothing: {cause}"


def test_a_partition_is_pointed_out():
    answer = why(5, TO_RELAY, tunnel(3, 4, towards=5), links=[(4, 5, "down")])
    assert answer.endswith("whose link to as5 is down; no working path joins as5 to as1")
