"""Shortening the tree after joins and leaves."""

from random import Random

import networkx as nx
import pytest

from controllers.gcmr import PROTOCOL
from testbed import Testbed
from tests.support.native import RouterNetwork, assert_served, check_history, random_graph
from tests.support.runs import flow, lost

DETOUR = "a,b,delay_ms\n1,2,20\n2,3,20\n3,4,20\n4,5,20\n1,6,1\n6,5,1\n1,7,2\n7,5,2\n7,8,1\n"
"""as5 is next to as4, and two quick links from the source, by as6 or by the hub as7."""


@pytest.mark.parametrize(
    ("engine", "improve_s", "way"),
    [
        ("simulate", 0, {2, 3, 4, 5}),
        ("simulate", 1, {7, 5}),
        pytest.param("emulate", 1, {7, 5}, marks=pytest.mark.root),
    ],
)
def test_a_detour_that_a_leave_left_is_cut_with_no_packet_lost(tmp_path, engine, improve_s, way):
    (graph := tmp_path / "detour.csv").write_text(DETOUR)
    parameters = {"improve_s": improve_s, "tie_break": "towards-hubs"}
    options = {"engine": engine, "protocol": "gcmr", "source": "as1", "out": tmp_path / "run"}
    with Testbed(graph, receivers="as2,as3,as4,as5", parameters=parameters, **options) as t:
        assert ("as4", "as5") in t.tree().links
        for name in "as2", "as3", "as4":
            t.leave(name)
        if not improve_s:
            t.wait(10)
        assert t.wait_until(lambda: {node for node, _ in t.engine.plane.forwarding()} == {1, *way})
        flow(t)
        assert (lost(t), t.status()["as5"]["duplicates"]) == ({}, 0)


@pytest.mark.parametrize("cost", ["hops", "delay"])
@pytest.mark.parametrize("seed", range(3))
def test_routers_that_move_at_once_make_no_loop_and_lose_nothing(seed, cost):
    random = Random(seed)
    graph = random_graph(random, 50)
    network = RouterNetwork(PROTOCOL, graph, seed=seed, cost=cost, improve_s=1)
    source, *receivers = random.sample(list(graph), 24)
    channel = network.start_source(source)
    for receiver in receivers:
        network.join(receiver, channel)
    network.run(0.9)
    for receiver in receivers[10:]:
        network.leave(receiver, channel)
    network.run(0.09)

    def links():
        """Both ways count while a router moves."""
        states = network.engine.plane.forwarding()
        return [(state.upstream, node) for node, state in states if state.upstream]

    weight = "delay_ms" if cost == "delay" else None
    before, packets = graph.edge_subgraph(links()).size(weight), network.stream(channel, 5)
    for _ in range(600):
        network.run(0.01)
        assert nx.is_directed_acyclic_graph(nx.DiGraph(links()))
    assert graph.edge_subgraph(links()).size(weight) < before
    assert {n for node in receivers[:10] for n in network.copies(channel, node, packets)} == {1}
    assert_served(network, channel)


@pytest.mark.parametrize("seed", range(5))
def test_any_history_ends_with_one_tree_and_then_nothing(seed):
    settings = {"improve_s": 1, "repair": ["first", "least-cost"][seed % 2]}
    check_history(PROTOCOL, seed, settle_s=30, settings=settings)
