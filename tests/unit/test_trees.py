"""as1 is the source, as2 a hub with as3 and as4 behind it, and as5 a detour from as1 to as3."""

from testbed.trees import measure_overlay, measure_tree, parents_of
from tests.unit.fakes import (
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
    }


def test_the_optimum_avoids_failed_links_too():
    trace = traced(tunnel(1, 5, 3, 2, 4), reached={4})
    tree = measure_tree(trace, 1, TOPOLOGY, TOPOLOGY.without(links=[(1, 2)]))
    assert (tree.optimum, tree.stretch) == (4, 1)


def test_a_packet_that_reaches_nobody_has_a_cost_but_no_stretch():
    tree = measure_tree(traced(tunnel(1, 2, towards=4)), 1, TOPOLOGY, TOPOLOGY)
    assert (tree.cost, tree.stretch, tree.parent) == (1, None, {})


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
