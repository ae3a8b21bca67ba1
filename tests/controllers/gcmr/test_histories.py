"""Random graphs, joins, leaves, failures and message orders, judged by the graph alone."""

from random import Random

import networkx as nx
import pytest

from controllers.gcmr import PROTOCOL
from tests.support.native import RouterNetwork, assert_served, check_history, random_graph

VARIANTS = [{}, {"cost": "delay"}, {"source_ball": 2}, {"hosts": "gcmr"}, {"vicinity": 1}]


@pytest.mark.parametrize("seed", range(25))
def test_any_history_ends_with_one_tree_and_then_nothing(seed):
    settings = VARIANTS[seed % len(VARIANTS)]
    check_history(PROTOCOL, seed, settle_s=30, settings=settings, lasting=["source_ball"])


@pytest.mark.parametrize("seed", range(10))
def test_any_history_under_least_cost_repair(seed):
    settings = VARIANTS[seed % len(VARIANTS)] | {"repair": "least-cost"}
    check_history(PROTOCOL, seed, settle_s=30, settings=settings, lasting=["source_ball"])


@pytest.mark.parametrize("cost", ["hops", "delay"])
@pytest.mark.parametrize("seed", range(10))
def test_each_join_in_turn_adds_a_shortest_branch(seed, cost):
    random = Random(seed)
    tie_break = ["oldest", "towards-hubs", "away-from-hubs"][seed % 3 if cost == "hops" else 0]
    graph = random_graph(random, 40)
    network = RouterNetwork(PROTOCOL, graph, seed=seed, cost=cost, tie_break=tie_break)
    source, *receivers = random.sample(list(graph), 8)
    channel, weight = network.start_source(source), "delay_ms" if cost == "delay" else None
    tree = nx.Graph()
    tree.add_node(source)
    for receiver in receivers:
        shortest = nx.multi_source_dijkstra_path_length(graph, set(tree), weight=weight)[receiver]
        network.join(receiver, channel)
        network.run(1.5)
        grown = graph.edge_subgraph(network.tree(channel).items())
        assert grown.size(weight) - tree.size(weight) == pytest.approx(shortest, abs=0.05)
        tree = nx.compose(tree, grown)
    assert_served(network, channel)
