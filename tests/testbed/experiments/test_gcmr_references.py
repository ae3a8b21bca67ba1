"""The computed trees, against networkx."""

from itertools import pairwise

import networkx as nx

from testbed import Testbed
from testbed.experiments.gcmr import references


def costs(reference, receivers):
    experiment = Testbed("internet:400", engine="simulate", receivers=receivers).experiment
    return experiment, [row["cost"] for row in reference(experiment, range(1, receivers + 1))]


def test_a_greedy_branch_is_never_longer_than_the_way_to_an_earlier_leaf():
    experiment, totals = costs(references.greedy_with_random_ties, 40)
    graph, members = experiment.topology.graph, [experiment.source]
    for leaf, (before, after) in zip(experiment.receivers, pairwise([0, *totals]), strict=True):
        hops = nx.single_source_shortest_path_length(graph, leaf)
        assert after - before <= min(hops[member] for member in members)
        members.append(leaf)
    assert totals[-1] < costs(references.shortest_with_random_ties, 40)[1][-1]


def test_sorted_sets_cost_one_tree_and_little_more_for_a_second_set(tmp_path):
    _, totals = costs(references.bier_with_neighbours_together, 300)
    options = {"engine": "simulate", "protocol": "pim", "receivers": 300, "out": tmp_path}
    with Testbed("internet:400", **options).unrecorded() as t:
        tree = len(t.engine.trace(t.streams[0]).links)
    assert tree <= totals[-1] <= tree + 5
    assert not (tmp_path / "results.json").exists()


def test_the_computed_tree_with_random_ties_costs_what_pim_builds(tmp_path):
    _, totals = costs(references.shortest_with_random_ties, 80)
    options = {"engine": "simulate", "protocol": "pim", "receivers": 80}
    built = {}
    for ties in "lowest", "random":
        with Testbed("internet:400", ties=ties, out=tmp_path / ties, **options).unrecorded() as t:
            built[ties] = len(t.engine.trace(t.streams[0]).links)
    assert built["lowest"] != built["random"] == totals[-1]


def test_a_greedy_tree_is_cheaper_if_its_ties_go_towards_hubs():
    towards, away = references.greedy_towards_hubs, references.greedy_away_from_hubs
    assert costs(towards, 80)[1][-1] < costs(away, 80)[1][-1]
