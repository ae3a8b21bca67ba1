"""The exact step: branch and cut.

A branch's relaxation is solved again and again, with the cuts that it last violated. When there
are none, the branch splits on whether a node is in the tree. Every solution guides a greedy tree.

The branching is done here because `scipy.optimize.milp` cannot take cuts as it goes, and only a
clock limits its work.
"""

from __future__ import annotations

import heapq
import math
from dataclasses import dataclass, field

import numpy as np

from topologies.steiner.ascent import Dual, useful_arcs
from topologies.steiner.budget import Budget
from topologies.steiner.greedy import discounted, greedy_tree
from topologies.steiner.incumbent import Incumbent
from topologies.steiner.instance import Instance
from topologies.steiner.program import Program, Vector
from topologies.steiner.relaxation import Relaxed, relax
from topologies.steiner.separation import violated_cuts

MAX_ENTRIES = 500_000
"""The largest matrix given to HiGHS, which keeps its memory to a few hundred megabytes."""


@dataclass(frozen=True, order=True)
class _Branch:
    """The trees whose variables lie from `low` to `high`."""

    lower_bound: float
    low: Vector = field(compare=False)
    high: Vector = field(compare=False)


def close_gap(instance: Instance, dual: Dual, best: Incumbent, budget: Budget) -> None:
    """Improve `best` until it is proven, or a limit is met."""
    program = Program(instance, dual.root, useful_arcs(instance, dual, best.target))
    for cut in dual.cuts:
        if program.entries <= MAX_ENTRIES:
            program.add_cut(cut)
    branches = [
        _Branch(dual.lower_bound, np.zeros_like(program.costs), np.ones_like(program.costs))
    ]
    while best.gap and not budget.spent and program.entries <= MAX_ENTRIES:
        branch = heapq.heappop(branches)
        relaxed = relax(program, branch.low, branch.high, budget)
        if relaxed is None:
            return
        shares = relaxed.values[: len(program.arcs)]
        if relaxed.lower_bound <= best.target:
            guide = discounted(instance, dict(zip(program.arcs, shares.tolist(), strict=True)))
            best.offer(greedy_tree(instance, dual.root, guide))
            budget.spend(5 * instance.size)
        if relaxed.lower_bound <= best.target:
            branch = _narrowed(branch, relaxed, best.target)
            cuts = violated_cuts(instance, dual.root, program.arcs, shares, budget)
            unfinished = sum(map(program.add_cut, cuts)) or budget.spent
            parts = [branch] if unfinished else _split(branch, relaxed, len(program.arcs))
            if not parts:
                return
            for part in parts:
                heapq.heappush(branches, part)
        best.raise_bound(branches[0].lower_bound if branches else math.inf)


def _narrowed(branch: _Branch, relaxed: Relaxed, at_most: float) -> _Branch:
    """Fix the variables that no tree of `at_most` that cost can move."""
    slack = at_most - relaxed.lower_bound
    return _Branch(
        max(branch.lower_bound, relaxed.lower_bound),
        np.where(-relaxed.reduced_costs > slack, branch.high, branch.low),
        np.where(relaxed.reduced_costs > slack, branch.low, branch.high),
    )


def _split(branch: _Branch, relaxed: Relaxed, arcs: int) -> list[_Branch]:
    """Decide the node that is most in doubt, or else the arc.

    With none in doubt the solution is a tree, and only rounding has kept the bound below its cost.
    """
    doubt = np.minimum(relaxed.values, 1 - relaxed.values).round(6) * (branch.high - branch.low)
    if not doubt.any():
        return []
    first = arcs if doubt[arcs:].any() else 0
    variable = first + int(doubt[first:].argmax())
    raised, lowered = branch.low.copy(), branch.high.copy()
    raised[variable], lowered[variable] = 1, 0
    return [
        _Branch(branch.lower_bound, raised, branch.high),
        _Branch(branch.lower_bound, branch.low, lowered),
    ]
