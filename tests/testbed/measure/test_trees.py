"""as1 is the source, as2 a hub with as3 and as4 behind it, and as5 a detour from as1 to as3."""

from dataclasses import replace

import pytest

from testbed import Testbed
from testbed.emulator.observe.tracer import trace_of
from testbed.engine.observations import Hop
from testbed.measure.trees import measure_overlay, measure_tree, parents_of
from tests.support.fakes import (
    FakeEngine,
    network,
    receiving,
    routes_along,
    stream_to,
    traced,
    tunnel,
)

TOPOLOGY = network((1, 2), (2, 3), (2, 4), (1, 5), (3, 5))
RELAYED = traced(tunnel(1, 2, 3), tunnel(3, 2, 4), reached={3, 4})


def overlay(*unicast_paths):
    receptions = {3: receiving(range(9), latency_s=0.02), 4: receiving(range(9), latency_s=0.06)}
    for reception in receptions.values():
        reception.add_probe(0, 0.02)
    engine = FakeEngine(RELAYED, routes_along(*unicast_paths))
    return measure_overlay(RELAYED, stream_to(receptions), engine)


def test_every_copy_on_a_link_is_paid_for():
    trace = traced(tunnel(1, 2, 3), tunnel(1, 2, 4), reached={3, 4})
    assert measure_tree(trace, 1, TOPOLOGY, TOPOLOGY).as_json() == {
        "links": [["as1", "as2"], ["as2", "as3"], ["as1", "as2"], ["as2", "as4"]],
        "cost": 4,
        "optimum": 3,
        "optimum_exact": True,
        "stretch": 1.3333,
        "reached": ["as3", "as4"],
        "missed": [],
        "stretch_withheld": None,
        "router_hops": {"as3": 2, "as4": 2},
        "as_hops": {"as3": 2, "as4": 2},
    }


def test_the_optimum_avoids_failed_links_too():
    trace = traced(tunnel(1, 5, 3, 2, 4), reached={4})
    tree = measure_tree(trace, 1, TOPOLOGY, TOPOLOGY.without(links=[(1, 2)]))
    assert (tree.optimum, tree.stretch) == (4, 1)


def test_a_packet_that_reaches_nobody_has_a_cost_but_no_stretch():
    tree = measure_tree(traced(tunnel(1, 2, towards=4)), 1, TOPOLOGY, TOPOLOGY)
    assert (tree.cost, tree.stretch, tree.parent) == (1, None, {})


def native(*links, sites):
    """A packet from as1 that crossed these links, and was passed into these sites."""
    crossed = [Hop(a, b, None) for a, b in links]
    return [Hop(None, 1, None), *crossed, *(Hop(site, None, None) for site in sites)]


def missing(missed, *copies, reached, working=TOPOLOGY):
    trace = replace(traced(*copies, reached=reached), missed=frozenset(missed))
    return measure_tree(trace, 1, TOPOLOGY, working)


@pytest.mark.parametrize(
    "copies",
    [
        [native((1, 2), (2, 4), (1, 5), sites=[4])],
        [native((1, 2), (1, 2), (2, 4), sites=[4])],
        [tunnel(1, 2, 4), tunnel(1, 2, towards=3)],
        [tunnel(1, 2, 3), tunnel(3, 2, 4)],
    ],
    ids=["branch", "second-copy", "tunnel", "relay-that-did-not-play-it"],
)
def test_copies_that_may_be_for_a_missed_receiver_withhold_the_stretch(copies):
    tree = missing({3}, *copies, reached={4})
    assert (tree.cost > tree.optimum, tree.stretch, tree.missed) == (True, None, ("as3",))
    assert "missed 1 of 2 receivers" in tree.as_json()["stretch_withheld"]


def test_a_missed_receiver_that_cost_nothing_leaves_the_stretch_of_the_others():
    assert missing({3}, native((1, 2), (2, 4), sites=[4]), reached={4}).stretch == 1
    relayed_twice = tunnel(1, 5), tunnel(5, 1, 2, 4), tunnel(1, 2, 4)
    tree = missing({3}, *relayed_twice, reached={4})
    assert (tree.stretch, tree.missed) == (6 / 2, ("as3",))


def test_a_dead_end_is_waste_when_no_tree_could_have_reached_more():
    copies = native((1, 2), (2, 4), (1, 5), sites=[4])
    assert missing((), copies, reached={4}).stretch == 3 / 2
    assert missing({3}, copies, reached={4}, working=TOPOLOGY.without(nodes=[3])).stretch == 3 / 2


def test_a_host_that_drops_the_packet_does_not_stretch_the_tree():
    hops = list(enumerate(native((1, 2), (2, 3), (2, 4), sites=[3, 4])))

    def tree(as3):
        trace = trace_of(50, hops, stream_to({3: as3, 4: receiving(range(99))}), now=1)
        return measure_tree(trace, 1, TOPOLOGY, TOPOLOGY)

    busy, deaf = tree(receiving(range(50), range(51, 99))), tree(receiving())
    assert (busy.stretch, busy.missed) == (1, ())
    assert (deaf.stretch, deaf.missed) == (None, ("as3",))


def test_a_simulated_outage_withholds_the_stretch_until_it_is_repaired(tmp_path):
    ends = {"source": 1, "receivers": [3, 5]}
    ring = network((1, 2), (2, 3), (3, 4), (4, 5), (1, 5))
    with Testbed(ring, protocol="pim", engine="simulate", out=tmp_path / "run", **ends) as t:
        t.link(2, 3, "drop")
        during = t.tree()
        t.wait_recovered()
        after = t.tree()
    assert (during.cost, during.optimum, during.stretch, during.missed) == (2, 1, None, ("as3",))
    assert (after.stretch is not None, after.missed) == (True, ())


def test_tree_cost_leaves_out_the_tunnel_to_a_missed_receiver():
    trace = traced(tunnel(1, 2, 4), tunnel(1, 2, towards=3), reached={4})
    engine, stream = FakeEngine(trace, routes_along((1, 2, 4))), stream_to({4: receiving()})
    assert measure_overlay(trace, stream, engine)["tree_cost"] == 3 / 2
    assert measure_overlay(replace(trace, missed={3}), stream, engine)["tree_cost"] == 1


def test_a_site_between_two_parents_has_the_one_whose_copy_came_first():
    assert parents_of(traced(tunnel(1, 2, 4), tunnel(3, 2, 4))) == {4: 1}


def test_overlay_metrics_are_relative_to_unicast():
    assert overlay((1, 2, 3), (1, 2, 4)) == {
        "parent": {"as3": "as1", "as4": "as3"},
        "latency_stretch": (1 + 3) / 2,
        "latency_stretch_p95": 3,
        "hop_stretch": (1 + 2) / 2,
        "tree_cost": 4 / 4,
    }


def test_there_is_no_tree_cost_where_unicast_could_not_serve_the_same_receivers():
    metrics = overlay((1, 2, 3))
    assert (metrics["hop_stretch"], metrics["tree_cost"]) == (1, None)


def test_a_unicast_path_stops_at_a_loop():
    engine = FakeEngine(traced(), {(1, 4): 2, (2, 4): 3, (3, 4): 2})
    assert engine.unicast_path(1, 4) == [1, 2, 3]
