"""`steiner_tree` against brute force, published optima and networkx."""

import csv
import math
import subprocess
import sys
from dataclasses import replace
from functools import cache
from itertools import combinations, product
from pathlib import Path
from random import Random

import networkx as nx
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.topologies.graphs import graph, seeded
from topologies import Link, SteinerTree, TopologyError, load, steiner, steiner_tree
from topologies.steiner import cutting, search
from topologies.steiner.instance import Instance

COSTS = {
    "unit": lambda random: 1,
    "equal": lambda random: 0.3,
    "few": lambda random: random.randint(2, 3),
    "whole": lambda random: random.randint(0, 9),
    "real": lambda random: random.uniform(1, 2),
    "large": lambda random: random.uniform(1e10, 2e10),
}
seeds = st.integers(0, 10**6)
cost_kinds = st.sampled_from(list(COSTS))


def problem(seed, costs):
    """Terminals are seldom adjacent, so that the reductions leave work to do."""
    random = Random(seed)
    terminals, others = range(1, random.randint(3, 12)), range(12, 20)
    ends = {(a, b) for a in terminals for b in random.sample(others, random.randint(2, 3))}
    ends |= {(random.randrange(others[0], b), b) for b in others[1:]}
    ends |= set(random.sample(list(combinations([*terminals, *others], 2)), random.randint(0, 4)))
    links = [Link(a, b, 1, cost=COSTS[costs](random)) for a, b in sorted(ends)]
    return graph(*links), set(terminals)


def grid(side, costs):
    random, last = Random(1), side * side
    ends = [(a, a + 1) for a in range(1, last) if a % side]
    ends += [(a, a + side) for a in range(1, last - side + 1)]
    return graph(*(Link(a, b, 1, cost=COSTS[costs](random)) for a, b in ends))


def some_nodes(topology, count, seed=1):
    return Random(seed).sample(list(topology.nodes), count)


@cache
def solved_grid(costs):
    topology = grid(15, costs)
    terminals = some_nodes(topology, 40)
    return topology, terminals, steiner_tree(topology, terminals)


def instance_of(topology, terminals):
    weights = {
        a: {b: topology.link(a, b).cost for b in topology.neighbours(a)} for a in topology.nodes
    }
    return Instance(weights, set(terminals))


def brute_force(instance):
    """The cheapest spanning tree over the terminals and any other nodes."""
    others = instance.weights.keys() - instance.terminals
    edges = sorted((instance.weights[a][b], a, b) for a, b in instance.edges())

    def spanning_cost(nodes):
        part, costs = {node: {node} for node in nodes}, []
        for cost, a, b in edges:
            if a in part and b in part and b not in part[a]:
                merged = part[a] | part[b]
                part.update(dict.fromkeys(merged, merged))
                costs.append(cost)
        return sum(costs) if len(costs) == len(nodes) - 1 else math.inf

    return min(
        spanning_cost(instance.terminals.union(extra))
        for size in range(len(others) + 1)
        for extra in combinations(others, size)
    )


def assert_joins(tree, topology, terminals):
    drawn = nx.MultiGraph(list(tree.links))
    assert nx.is_tree(drawn)
    assert set(terminals) <= set(drawn)
    assert list(tree.links) == sorted((min(link), max(link)) for link in tree.links)
    assert tree.cost == pytest.approx(sum(topology.link(*link).cost for link in tree.links))
    assert tree.lower_bound <= tree.cost
    assert tree.exact == (tree.lower_bound == tree.cost)


def assert_brackets(tree, optimum):
    assert tree.lower_bound * (1 - 1e-9) <= optimum <= tree.cost * (1 + 1e-9)


def networkx_cost(topology, terminals, method):
    drawn = nx.Graph((link.a, link.b, {"weight": link.cost}) for link in topology.links)
    return nx.approximation.steiner_tree(drawn, list(terminals), method=method).size("weight")


@seeded
@given(seeds, cost_kinds)
def test_against_brute_force(seed, costs):
    topology, terminals = problem(seed, costs)
    tree = steiner_tree(topology, terminals)
    assert_joins(tree, topology, terminals)
    assert tree.exact
    assert tree.cost == pytest.approx(brute_force(instance_of(topology, terminals)))


@seeded
@given(seeds, cost_kinds, st.integers(0, 20_000))
def test_the_optimum_is_bracketed_wherever_the_work_runs_out(seed, costs, steps):
    topology, terminals = problem(seed, costs)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(steiner, "WORK_LIMIT", steps)
        tree = steiner_tree(topology, terminals)
    assert_joins(tree, topology, terminals)
    assert_brackets(tree, brute_force(instance_of(topology, terminals)))


@pytest.mark.parametrize(
    ("module", "limit", "value"),
    [
        (steiner, "WORK_LIMIT", 1000),
        (search, "MAX_MODEL_ARCS", 0),
        (cutting, "MAX_ENTRIES", 0),
    ],
)
def test_past_a_limit_nothing_is_claimed(module, limit, value, monkeypatch):
    topology, terminals, proven = solved_grid("unit")
    monkeypatch.setattr(module, limit, value)
    tree = steiner_tree(topology, terminals)
    assert_joins(tree, topology, terminals)
    assert proven.exact
    assert not tree.exact
    assert_brackets(tree, proven.cost)


@pytest.mark.parametrize("factor", [1e-3, 1e10, 1e25])
def test_the_unit_of_cost_does_not_matter(factor):
    topology, terminals, unscaled = solved_grid("few")
    scaled = graph(*(replace(link, cost=link.cost * factor) for link in topology.links))
    tree = steiner_tree(scaled, terminals)
    assert tree.exact
    assert tree.cost == pytest.approx(unscaled.cost * factor)


def test_with_no_time_there_is_still_a_tree_and_a_bound():
    topology = grid(15, "real")
    terminals = some_nodes(topology, 20)
    tree = steiner_tree(topology, terminals, time_limit_s=0)
    assert_joins(tree, topology, terminals)
    assert tree.cost / 2 <= tree.lower_bound < tree.cost


def test_an_unproven_answer_depends_only_on_the_input(monkeypatch):
    monkeypatch.setattr(steiner, "WORK_LIMIT", 500_000)
    topology = grid(25, "unit")
    terminals = some_nodes(topology, 80)
    tree = steiner_tree(topology, terminals, time_limit_s=math.inf)
    assert not tree.exact
    assert steiner_tree(topology, reversed(terminals), time_limit_s=math.inf) == tree
    assert tree.cost < networkx_cost(topology, terminals, "mehlhorn")
    assert tree.cost < networkx_cost(topology, terminals, "kou")


def test_when_all_are_terminals_no_search_is_needed():
    topology = load("topo207")
    tree = steiner_tree(topology, topology.nodes, weight="delay_ms", time_limit_s=0)
    spanning = nx.minimum_spanning_tree(topology.graph, "delay_ms")
    assert tree.exact
    assert tree.cost == pytest.approx(spanning.size("delay_ms"))


def test_an_easy_case_imports_no_heavy_library():
    code = (
        "import sys, topologies as t; t.steiner_tree(t.load('topo207'), range(1, 207, 20));"
        "print(*sys.modules)"
    )
    root = Path(__file__).parents[2]
    modules = subprocess.check_output([sys.executable, "-c", code], cwd=root, text=True).split()
    assert not {"networkx", "numpy", "scipy"} & set(modules)


def test_published_optima(shared_data):
    with (shared_data / "steiner" / "optima.csv").open() as file:
        optima = {row["file"]: (int(row["optimum"]), True) for row in csv.DictReader(file)}
    found = {}
    for name in optima:
        topology = load(str(shared_data / "steiner" / name))
        tree = steiner_tree(topology, topology.terminals)
        assert_joins(tree, topology, topology.terminals)
        found[name] = (tree.cost, tree.exact)
    assert optima
    assert found == optima


def test_the_internet_is_solved_exactly(shared_data):
    topology = load(str(shared_data / "caida" / "20040101.as-rel.txt")).largest_component()
    for count in (4000, 400):
        terminals = some_nodes(topology, count)
        tree = steiner_tree(topology, terminals, time_limit_s=math.inf)
        assert_joins(tree, topology, terminals)
        assert tree.exact
    assert tree.cost < networkx_cost(topology, terminals, "mehlhorn")


@pytest.mark.parametrize("method", ["mehlhorn", "kou"])
def test_never_dearer_than_networkx(method):
    topo207 = load("topo207")
    cases = [problem(seed, costs) for seed, costs in product(range(5), COSTS)]
    cases += [(topo207, some_nodes(topo207, count)) for count in (10, 50, 100, 206)]
    for topology, terminals in cases:
        tree = steiner_tree(topology, terminals)
        assert tree.exact
        assert tree.cost <= networkx_cost(topology, terminals, method) * (1 + 1e-9)


@pytest.mark.parametrize("method", ["mehlhorn", "kou"])
def test_cheaper_than_networkx_on_a_larger_graph(method):
    topology = load("internet:1000")
    terminals = some_nodes(topology, 100)
    assert steiner_tree(topology, terminals).cost < networkx_cost(topology, terminals, method)


@pytest.mark.parametrize("cost", [0, 1e-9, 0.1, 1e18])
def test_equal_costs_of_any_size(cost):
    topology = load("topo207")
    terminals = some_nodes(topology, 30)
    tree = steiner_tree(topology.with_links(cost=cost), terminals)
    assert tree.exact
    assert tree.links == steiner_tree(topology, terminals).links


@pytest.mark.parametrize("terminals", [[], [3], [3, 3]])
def test_nothing_to_join(terminals):
    assert steiner_tree(load("tiny"), terminals) == SteinerTree((), 0, 0, True)


def test_other_components_are_ignored():
    islands = graph(Link(1, 2, 1), Link(3, 4, 1, cost=2))
    assert steiner_tree(islands, [3, 4]) == SteinerTree(((3, 4),), 2, 2, True)


def test_bad_requests():
    islands = graph(Link(1, 2, 1), Link(3, 4, 1))
    with pytest.raises(TopologyError, match="no path between as1 and as4"):
        steiner_tree(islands, [1, 4])
    with pytest.raises(TopologyError, match="no as5"):
        steiner_tree(islands, [1, 5])
    with pytest.raises(TopologyError, match="unknown weight 'price'"):
        steiner_tree(islands, [1, 2], weight="price")
