"""The exact step: HiGHS solves the cut model again and again, with the cuts it last violated.

Variables are fractions until no cut is violated, and whole from then on. Leaving cuts out only
lowers the optimum, so every round gives a lower bound. Its solution guides a greedy tree.
"""

from __future__ import annotations

import math

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, linprog, milp

from topologies.steiner.ascent import Dual, useful_arcs
from topologies.steiner.budget import Budget
from topologies.steiner.greedy import discounted, greedy_tree
from topologies.steiner.incumbent import Incumbent
from topologies.steiner.instance import Instance
from topologies.steiner.program import Program, Vector
from topologies.steiner.separation import violated_cuts

MAX_ENTRIES = 500_000
"""The largest matrix given to HiGHS, which keeps its memory to a few hundred megabytes."""

MAX_BRANCHING_ENTRIES = 15_000
"""The largest to branch on. The work that HiGHS does before it branches has no limit of its own."""

MAX_BRANCHES = 50

MAX_COST = 1e15
"""Beyond this HiGHS may refuse a model, which scipy reports as infeasible."""

_INFEASIBLE = 2


def close_gap(instance: Instance, dual: Dual, best: Incumbent, budget: Budget) -> None:
    """Improve `best` until it is proven, or a limit is met."""
    program = Program(instance, dual.root, useful_arcs(instance, dual, best.target))
    if program.costs.max() > MAX_COST:
        return
    for cut in dual.cuts:
        program.add_cut(cut)
        if program.entries > MAX_ENTRIES:
            return
    allowed = np.ones(len(program.costs))
    for solve, max_entries in ((_fractional, MAX_ENTRIES), (_whole, MAX_BRANCHING_ENTRIES)):
        while best.gap and not budget.spent and program.entries <= max_entries:
            values = solve(program, allowed, best, budget)
            if values is None:
                return
            shares = values[: len(program.arcs)]
            guide = discounted(instance, dict(zip(program.arcs, shares.tolist(), strict=True)))
            best.offer(greedy_tree(instance, dual.root, guide))
            budget.spend(5 * instance.size)
            if not best.gap:
                return
            cuts = violated_cuts(instance, dual.root, program.arcs, shares, budget)
            if not sum(map(program.add_cut, cuts)):
                break


def _fractional(
    program: Program, allowed: Vector, best: Incumbent, budget: Budget
) -> Vector | None:
    """Solve the linear relaxation, and clear in `allowed` the variables that it rules out."""
    matrix, least = program.matrix, program.least
    steps_per_pivot = sum(matrix.shape) / 20 + matrix.nnz / 200
    result = linprog(  # type: ignore[call-overload]  # The stubs omit sparse matrices.
        program.costs,
        -matrix,
        -least,
        bounds=np.column_stack([np.zeros_like(allowed), allowed]),
        method="highs-ds",
        options={"maxiter": math.ceil(budget.steps / steps_per_pivot), "time_limit": budget.left_s},
    )
    budget.spend(30_000 + 10 * matrix.nnz + result.nit * steps_per_pivot)
    if result.status == _INFEASIBLE:
        best.raise_bound(math.inf)
    if not result.success:
        return None
    # Any prices of 0 or more give a bound, so this one does not rest on the solver's tolerances.
    prices = np.maximum(-result.ineqlin.marginals, 0)
    reduced = program.costs - matrix.T @ prices
    bound = math.fsum(prices * least) + math.fsum(np.minimum(reduced, 0) * allowed)
    best.raise_bound(bound)
    allowed[bound + np.maximum(reduced, 0) > best.target] = 0
    return np.asarray(result.x, np.float64)


def _whole(program: Program, allowed: Vector, best: Incumbent, budget: Budget) -> Vector | None:
    """Solve by branch and bound."""
    result = milp(
        program.costs,
        constraints=LinearConstraint(program.matrix, lb=program.least),
        integrality=np.ones(len(allowed), np.int32),
        bounds=Bounds(0, allowed),
        options={"mip_rel_gap": 0.0, "node_limit": MAX_BRANCHES, "time_limit": budget.left_s},
    )
    budget.spend(program.entries * (500 + 20 * (result.mip_node_count or 0)))
    if result.status == _INFEASIBLE:
        best.raise_bound(math.inf)
    if result.x is None:
        return None
    if result.mip_dual_bound is not None:
        best.raise_bound(result.mip_dual_bound)
    return np.rint(result.x)
