"""Each step alone, against brute force: in a whole search, a lucky greedy tree hides a bad step."""

import math
from itertools import combinations
from random import Random

import numpy as np
import pytest
from hypothesis import given

from tests.topologies.graphs import graph, seeded
from tests.topologies.test_steiner import brute_force, cost_kinds, instance_of, problem, seeds
from topologies import Link
from topologies.steiner import cutting
from topologies.steiner.ascent import dual_ascent, useful_arcs
from topologies.steiner.bottleneck import long_edges
from topologies.steiner.budget import Budget
from topologies.steiner.incumbent import Incumbent
from topologies.steiner.instance import Instance
from topologies.steiner.program import Program
from topologies.steiner.reductions import Reduction
from topologies.steiner.relaxation import relax


def ample():
    return Budget(10**9, math.inf)


def keeping(instance, arcs):
    weights = {node: {} for node in instance.weights}
    for a, b in arcs:
        weights[a][b] = weights[b][a] = instance.weights[a][b]
    return Instance(weights, instance.terminals)


def cut_model_alone(original, ascent_steps):
    """From a first answer that is as bad as can be: every edge."""
    reduction = Reduction(original)
    instance, best = reduction.instance, Incumbent(original, reduction)
    best.offer(list(instance.edges()))
    if len(instance.terminals) < 2:
        return reduction.fixed_cost, 0
    dual = dual_ascent(instance, instance.roots()[0], Budget(ascent_steps, math.inf))
    cutting.close_gap(instance, dual, best, ample())
    return original.cost(best.links), best.gap


@seeded
@given(seeds, cost_kinds)
def test_reductions_keep_the_optimum(seed, costs):
    instance = instance_of(*problem(seed, costs))
    reduction = Reduction(instance)
    rest = brute_force(reduction.instance)
    assert reduction.fixed_cost + rest == pytest.approx(brute_force(instance))


def test_a_deletion_that_parts_the_terminals_is_reported():
    reduction = Reduction(fano_plane())
    assert not reduction.delete([(1, other) for other in reduction.instance.weights[1]])


@seeded
@given(seeds, cost_kinds)
def test_no_long_edge_is_needed(seed, costs):
    instance = instance_of(*problem(seed, costs))
    rest = keeping(instance, set(instance.edges()) - set(long_edges(instance)))
    assert brute_force(rest) == pytest.approx(brute_force(instance))


def test_a_walk_through_terminals_counts_as_its_longest_piece():
    path = [Link(a, a + 1, 1, cost=2) for a in range(1, 6)]
    ring = graph(*path, Link(1, 6, 1, cost=5))
    assert long_edges(instance_of(ring, [2, 4, 5])) == [(1, 6)]
    assert long_edges(instance_of(ring, [2, 5])) == []


@seeded
@given(seeds, cost_kinds)
def test_dual_ascent_keeps_an_optimal_tree(seed, costs):
    instance = instance_of(*problem(seed, costs))
    optimum = brute_force(instance)
    at_most = optimum * (1 + 1e-9)
    dual = dual_ascent(instance, instance.roots()[seed % len(instance.terminals)], ample())
    assert dual.lower_bound <= at_most
    rest = keeping(instance, useful_arcs(instance, dual, at_most))
    assert brute_force(rest) == pytest.approx(optimum)


@seeded
@given(seeds, cost_kinds)
def test_the_cut_model_finds_its_own_cuts(seed, costs):
    instance = instance_of(*problem(seed, costs))
    assert cut_model_alone(instance, ascent_steps=0) == (pytest.approx(brute_force(instance)), 0)


def fano_plane():
    """Set cover, in which a third of every line is cheaper than any whole lines."""
    lines = [line for line in combinations(range(1, 8), 3) if line[0] ^ line[1] == line[2]]
    links = [Link(a, b, 1, cost=11) for b, line in enumerate(lines, 9) for a in line]
    links += [Link(8, b, 1, cost=10) for b in range(9, 16)]
    return instance_of(graph(*links), range(1, 9))


def test_branching_closes_a_gap_that_fractions_leave():
    instance = fano_plane()
    program = Program(instance, 8, [(a, b) for a, row in instance.weights.items() for b in row])
    free = np.zeros_like(program.costs), np.ones_like(program.costs)
    assert relax(program, *free, ample()).lower_bound < brute_force(instance) - 1
    assert cut_model_alone(instance, ascent_steps=10**6) == (brute_force(instance), 0)


@pytest.mark.parametrize("seed", range(10))
def test_branching_on_set_cover_against_brute_force(seed):
    random, sets = Random(seed), range(22, 29)
    ends = [(a, b) for a in range(2, 22) for b in random.sample(sets, 3)]
    ends += [(1, b) for b in sets]
    links = [Link(a, b, 1, cost=random.uniform(10, 11)) for a, b in ends]
    instance = instance_of(graph(*links), range(1, 22))
    assert cut_model_alone(instance, ascent_steps=0) == (pytest.approx(brute_force(instance)), 0)
