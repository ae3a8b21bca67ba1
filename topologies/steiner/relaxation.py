"""The cut model with fractions allowed, solved by HiGHS."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy.optimize import linprog

from topologies.steiner.budget import Budget
from topologies.steiner.program import Program, Vector

MAX_COST = 1e5
"""The largest cost that the solver is given.

Costs are scaled down to this, since HiGHS has absolute tolerances and gives up on large ones.
"""

_INFEASIBLE = 2


@dataclass(frozen=True)
class Relaxed:
    lower_bound: float
    """The bound on a tree's cost, which is infinite if there is no solution."""
    values: Vector
    reduced_costs: Vector
    """What moving a variable to its other end adds to the bound. Negative for one that is at 1."""


def relax(program: Program, low: Vector, high: Vector, budget: Budget) -> Relaxed | None:
    """Solve with each variable from `low` to `high`. None if HiGHS cannot, within the budget."""
    scale = max(program.costs.max() / MAX_COST, 1.0)
    matrix, least = program.matrix, program.least
    steps_per_pivot = 50 + sum(matrix.shape) / 20 + matrix.nnz / 200
    result = linprog(  # type: ignore[call-overload]  # The stubs omit sparse matrices.
        program.costs / scale,
        -matrix,
        -least,
        bounds=np.column_stack([low, high]),
        method="highs-ds",
        options={"maxiter": math.ceil(budget.steps / steps_per_pivot), "time_limit": budget.left_s},
    )
    budget.spend(20_000 + 10 * matrix.nnz + result.nit * steps_per_pivot)
    if result.status == _INFEASIBLE:
        return Relaxed(math.inf, low, np.zeros_like(low))
    if not result.success:
        return None
    # Any prices of 0 or more give a bound, so this one does not rest on the solver's tolerances.
    prices = np.maximum(-result.ineqlin.marginals, 0) * scale
    reduced = program.costs - matrix.T @ prices
    bound = math.fsum(prices * least) + math.fsum(np.minimum(reduced * low, reduced * high))
    return Relaxed(bound, np.clip(result.x, low, high), reduced)
