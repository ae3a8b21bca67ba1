"""The exact step: a directed multi-commodity flow model, solved by HiGHS.

Each arc is bought or not. The root sends one unit to every other terminal, over bought arcs only.
The variables are the arcs' purchases, then the arcs' flows for each terminal in turn.
"""

from __future__ import annotations

import math
import time
from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from topologies.steiner.instance import Edge, Instance


def solve_flow_model(
    instance: Instance, arcs: Sequence[Edge], deadline: float
) -> tuple[list[Edge], float]:
    """The arcs of the best solution found by the deadline, if any, and a proven lower bound."""
    sinks = sorted(instance.terminals - {instance.root})
    flows = len(arcs) * len(sinks)
    result = milp(
        np.concatenate([[instance.weights[a][b] for a, b in arcs], np.zeros(flows)]),
        constraints=[_conservation(instance.root, sinks, arcs), _capacity(len(sinks), len(arcs))],
        integrality=np.repeat([1, 0], [len(arcs), flows]),
        bounds=Bounds(0, 1),
        options={"time_limit": max(deadline - time.monotonic(), 0.0), "mip_rel_gap": 0.0},
    )
    if result.x is None:
        return [], 0.0
    bought = [arc for arc, value in zip(arcs, result.x, strict=False) if value > 0.5]
    bound = result.mip_dual_bound
    return bought, float(bound) if bound is not None and math.isfinite(bound) else 0.0


def _conservation(root: int, sinks: Sequence[int], arcs: Sequence[Edge]) -> LinearConstraint:
    """A terminal's flow leaves the root, arrives at that terminal, and is lost nowhere."""
    row = {node: index for index, node in enumerate(sorted({end for arc in arcs for end in arc}))}
    rows = np.array([row[end] for arc in arcs for end in arc])
    columns = np.repeat(np.arange(len(arcs)), 2)
    incidence = sparse.coo_matrix((np.tile([-1.0, 1.0], len(arcs)), (rows, columns)))

    inflow = np.zeros((len(sinks), len(row)))
    inflow[:, row[root]] = -1
    inflow[np.arange(len(sinks)), [row[sink] for sink in sinks]] = 1
    purchases = sparse.coo_matrix((inflow.size, len(arcs)))
    matrix = sparse.hstack([purchases, sparse.block_diag([incidence] * len(sinks))])
    return LinearConstraint(matrix, inflow.ravel(), inflow.ravel())


def _capacity(sinks: int, arcs: int) -> LinearConstraint:
    """No flow exceeds its arc's purchase."""
    purchases = sparse.vstack([sparse.identity(arcs)] * sinks)
    return LinearConstraint(sparse.hstack([-purchases, sparse.identity(arcs * sinks)]), ub=0)
