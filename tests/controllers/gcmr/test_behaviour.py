"""The paper's examples, and each option."""

from itertools import pairwise

import pytest
from hypothesis import given
from hypothesis import strategies as st

from controllers import ParameterError
from controllers.gcmr import PROTOCOL, messages
from tests.support.native import RouterNetwork, assert_served, graph_of


def serving(graph, *receivers, **settings):
    """The source is at 1."""
    network = RouterNetwork(PROTOCOL, graph, **settings)
    channel = network.start_source(1)
    network.run(0.2)
    for receiver in receivers:
        network.join(receiver, channel)
        network.run(1.5)
    return network, channel


def line(*nodes):
    return list(pairwise(nodes))


def requests(network):
    decoded = ((hop, messages.decode(hop.message.payload)[1]) for hop in network.sent)
    return [
        (hop.sender, hop.message.neighbour) for hop, m in decoded if type(m) is messages.Request
    ]


def test_a_local_search_that_finds_the_tree_stays_in_the_vicinity_ball():
    network, channel = serving(graph_of(*line(1, 2, 3, 4, 5, 6, 7)), 3)
    assert sorted(set(requests(network))) == [(2, 1), (3, 2), (3, 4), (4, 5)]
    assert_served(network, channel)


def test_a_router_next_to_the_tree_asks_only_its_neighbours():
    network, _ = serving(graph_of(*line(1, 2, 3, 4)), 2)
    assert sorted(requests(network)) == [(2, 1), (2, 3)]


def test_a_global_search_goes_only_to_the_balls_edge_and_floods_from_there():
    network, channel = serving(graph_of(*line(1, 2, 3, 4, 5), (5, 6), (4, 7)), 5)
    asked = requests(network)
    stages = {(5, 6): 1, (4, 7): 1, (5, 4): 4, (4, 3): 3, (3, 2): 2, (2, 1): 1}
    assert {link: asked.count(link) for link in stages} == stages
    assert_served(network, channel)


def test_of_two_equal_branches_the_one_heard_of_first_wins():
    graph = graph_of((1, 2), (2, 4), (1, 3), (3, 4))
    graph.edges[1, 2]["delay_ms"] = 30
    network, channel = serving(graph, 4)
    assert network.tree(channel) == {4: 3, 3: 1}


@pytest.mark.parametrize(("tie_break", "way"), [("towards-hubs", 3), ("away-from-hubs", 4)])
def test_a_tie_break_overrules_the_oldest_branch_but_not_a_shorter_one(tie_break, way):
    """From 6 to 2, the way through 5 is the quickest, 3 is a hub, and 4 has the fewest links."""
    graph = graph_of((1, 2), *line(2, 3, 6, 4, 2), *line(2, 5, 6), (5, 7), (3, 8), (3, 9), (3, 7))
    graph.edges[5, 6]["delay_ms"] = 1
    for settings, upstream in ({}, 5), ({"tie_break": tie_break}, way):
        network, channel = serving(graph, 6, **settings)
        assert network.tree(channel) == {6: upstream, upstream: 2, 2: 1}


@pytest.mark.parametrize(("path_budget", "tree"), [(4, {}), (5, {n: n - 1 for n in range(2, 7)})])
def test_the_path_budget_bounds_a_branch(path_budget, tree):
    network, channel = serving(graph_of(*line(1, 2, 3, 4, 5, 6)), 6, path_budget=path_budget)
    assert network.tree(channel) == tree


def test_a_branch_sixty_hops_long_is_found():
    network, channel = serving(graph_of(*line(*range(1, 62)), delay_ms=10), 61)
    network.run(15)
    assert_served(network, channel)


def test_a_thin_link_is_avoided():
    graph = graph_of((1, 2), (1, 3), (3, 2))
    graph.edges[1, 2]["bandwidth_mbps"] = 5
    network, channel = serving(graph, 2, min_bandwidth_mbps=10)
    assert network.tree(channel) == {2: 3, 3: 1}


@pytest.mark.parametrize("failure", ["link", "node"])
def test_the_upstream_node_repairs_and_the_branch_reverses(failure):
    graph = graph_of(*line(1, 2, 3, 4, 5), *line(2, 6, 7, 8, 5))
    network, channel = serving(graph, 4, 5)
    assert network.tree(channel) == {2: 1, 3: 2, 4: 3, 5: 4}
    network.sent.clear()
    network.fail_link(3, 4) if failure == "link" else network.fail_node(3)
    network.run(0.3)
    assert {node: network.tree(channel)[node] for node in (4, 5, 8)} == {4: 5, 5: 8, 8: 7}
    assert requests(network) == []  # No orphan had to search.
    network.run(3)
    assert_served(network, channel)


def test_a_near_repair_waits_for_no_timer():
    network, channel = serving(graph_of((1, 2), (2, 3), *line(1, 4, 5, 2), delay_ms=0.01), 3)
    network.fail_link(1, 2)
    network.run(0.001)
    assert network.tree(channel) == {3: 2, 2: 5, 5: 4, 4: 1}


@pytest.mark.parametrize("cut_off_s", range(1, 30, 4))
def test_a_silent_link_does_not_hold_up_every_stage_of_a_search(cut_off_s):
    network, channel = serving(graph_of((1, 2), (2, 3)), 2)
    network.fail_link(2, 3, silent=True)
    network.fail_link(1, 2)
    network.run(cut_off_s)
    network.repair_link(1, 2)
    network.run(3)
    assert network.tree(channel) == {2: 1}


def test_only_a_searchs_last_stage_grows_more_patient():
    network, _ = serving(graph_of(*line(*range(1, 11))), 2)
    network.fail_link(1, 2)
    network.run(10)
    network.sent.clear()
    network.run(3)
    sent = (messages.decode(hop.message.payload)[1] for hop in network.sent if hop.sender == 2)
    patience_ms = {m.budget: m.patience_ms for m in sent if type(m) is messages.Request}
    assert patience_ms.pop(max(patience_ms)) > 5000
    assert max(patience_ms.values()) < 1500


def test_one_percent_loss_raises_no_false_alarm():
    network, channel = serving(graph_of(*line(1, 2, 3, 4, 5, 6), delay_ms=60), 6)
    network.run(3)
    network.sent.clear()
    network.loss = 0.01
    network.run(60)
    assert set(network.counts()) == {"status", "join-refresh"}
    assert_served(network, channel)


def test_the_source_ball_spares_a_global_search():
    graph = graph_of(*line(1, 2, 3, 4, 5), *line(4, 6, 7, 8, 9))
    (plain, _), (with_ball, channel) = (serving(graph, 5, source_ball=r) for r in (0, 2))
    assert (7, 8) in requests(plain)
    assert (6, 7) not in requests(with_ball)
    assert_served(with_ball, channel)


@given(st.sampled_from(b"RrAaJDS?"), st.binary(min_size=30, max_size=30), st.integers(0, 30))
def test_any_bytes_from_a_neighbour_do_no_lasting_harm(letter, rest, length):
    network, channel = serving(graph_of((1, 2), (2, 3)), 3)
    network.inject(2, 3, bytes([letter]) + rest[:length])
    network.run(1)
    assert_served(network, channel)


@pytest.mark.parametrize(
    "setting",
    [
        {"cost": "money"},
        {"vicinity": 0},
        {"path_budget": -1},
        {"improve_s": 0.1},
        {"tie_break": "towards-hubs", "cost": "delay"},
    ],
)
def test_bad_parameters_are_named(setting):
    with pytest.raises(ParameterError, match=next(iter(setting))):
        PROTOCOL.configure(settings=setting)


def test_a_stall_of_every_router_raises_no_false_alarm():
    network, channel = serving(graph_of(*line(1, 2, 3, 4)), 4)
    network.sent.clear()
    network.stall(2)
    network.run(2)
    assert set(network.counts()) == {"status", "join-refresh"}
    assert_served(network, channel)
