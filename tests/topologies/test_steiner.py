from itertools import combinations
from random import Random

import networkx as nx
import pytest

from tests.topologies.graphs import graph
from topologies import Link, SteinerTree, TopologyError, load, steiner, steiner_tree
from topologies.steiner.flow import solve_flow_model
from topologies.steiner.instance import Instance

COSTS = {
    "unit": lambda random: 1,
    "whole": lambda random: random.randint(0, 9),
    "real": lambda random: random.uniform(1, 2),
}


def problem(seed, costs):
    """Terminals are seldom adjacent, so that the reductions leave work to do."""
    random = Random(seed)
    terminals = range(1, random.randint(3, 7))
    ends = {(a, b) for a in terminals for b in random.sample(range(7, 13), random.randint(1, 3))}
    ends |= {(random.randrange(7, b), b) for b in range(8, 13)}
    ends |= set(random.sample(list(combinations(range(1, 13), 2)), 3))
    links = [Link(a, b, 1, cost=COSTS[costs](random)) for a, b in sorted(ends)]
    return graph(*links), set(terminals)


def brute_force(topology, terminals):
    """The cheapest spanning tree over the terminals and any other nodes."""
    others = topology.nodes.keys() - terminals
    subgraphs = (
        topology.graph.subgraph(terminals.union(extra))
        for size in range(len(others) + 1)
        for extra in combinations(others, size)
    )
    return min(
        nx.minimum_spanning_tree(subgraph, "cost").size("cost")
        for subgraph in subgraphs
        if nx.is_connected(subgraph)
    )


def assert_joins(tree, topology, terminals):
    drawn = nx.MultiGraph(list(tree.links))
    assert nx.is_tree(drawn)
    assert set(terminals) <= set(drawn)
    assert tree.cost == pytest.approx(sum(topology.link(*link).cost for link in tree.links))


@pytest.mark.parametrize("costs", COSTS)
def test_against_brute_force(costs):
    for seed in range(40):
        topology, terminals = problem(seed, costs)
        optimum = brute_force(topology, terminals)
        tree = steiner_tree(topology, terminals)
        assert_joins(tree, topology, terminals)
        assert tree.exact
        assert tree.lower_bound == tree.cost == pytest.approx(optimum)


@pytest.mark.parametrize("seed", range(5))
def test_the_flow_model_alone_against_brute_force(seed):
    topology, terminals = problem(seed, "real")
    weights = {a: {b: topology.link(a, b).cost for b in topology.graph[a]} for a in topology.nodes}
    instance = Instance(weights, terminals)
    arcs = [(a, b) for a in weights for b in weights[a]]
    bought, bound = solve_flow_model(instance, arcs, deadline=float("inf"))
    assert [instance.cost(bought), bound] == pytest.approx([brute_force(topology, terminals)] * 2)


@pytest.mark.parametrize("limit", ["time", "size"])
def test_past_a_limit_the_optimum_is_bracketed(limit, monkeypatch):
    if limit == "size":
        monkeypatch.setattr(steiner, "MAX_FLOW_VARIABLES", 0)
    unproven = 0
    for seed in range(100):
        topology, terminals = problem(seed, "real")
        tree = steiner_tree(topology, terminals, time_limit_s=0 if limit == "time" else 60)
        assert_joins(tree, topology, terminals)
        if not tree.exact:
            unproven += 1
            assert tree.lower_bound - 1e-9 <= brute_force(topology, terminals) <= tree.cost + 1e-9
    assert unproven


def test_when_all_are_terminals_no_search_is_needed():
    topology = load("topo207")
    tree = steiner_tree(topology, topology.nodes, weight="delay_ms", time_limit_s=0)
    spanning = nx.minimum_spanning_tree(topology.graph, "delay_ms")
    assert tree.exact
    assert tree.cost == pytest.approx(spanning.size("delay_ms"))


@pytest.mark.parametrize(
    ("name", "optimum"),
    [("b13.stp", 165), ("b18.stp", 218), ("c01.stp", 85), ("instance027.gr", 188)],
)
def test_published_optima(shared_data, name, optimum):
    rows = [line.split() for line in (shared_data / "steiner" / name).read_text().splitlines()]
    edges = [list(map(int, row[1:])) for row in rows if row[:1] == ["E"]]
    topology = graph(*(Link(min(a, b), max(a, b), 1, cost=cost) for a, b, cost in edges))
    tree = steiner_tree(topology, [int(row[1]) for row in rows if row[:1] == ["T"]])
    assert (tree.cost, tree.exact) == (optimum, True)


@pytest.mark.parametrize("terminals", [[], [3], [3, 3]])
def test_nothing_to_join(terminals):
    assert steiner_tree(load("tiny"), terminals) == SteinerTree((), 0, 0, True)


def test_bad_requests():
    islands = graph(Link(1, 2, 1), Link(3, 4, 1))
    with pytest.raises(TopologyError, match="no path between as1 and as4"):
        steiner_tree(islands, [1, 4])
    with pytest.raises(TopologyError, match="no as5"):
        steiner_tree(islands, [1, 5])
    with pytest.raises(TopologyError, match="unknown weight 'price'"):
        steiner_tree(islands, [1, 2], weight="price")
