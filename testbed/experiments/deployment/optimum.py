"""The best choice of ASes on a small map, from an integer program."""

from __future__ import annotations

from collections.abc import Hashable, Mapping

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.sparse import dok_array

from testbed.experiments.deployment.choice import Problem

MOST_ASES = 250
_MOST_BRANCHES = 2000
"""It bounds the work by count, so that the answer does not depend on the machine."""


def optimum(problem: Problem, count: int) -> set[int] | None:
    """Return the best ASes beside the source's, or `None` if the proof takes too much work.

    Each chosen AS takes a unit of a flow that leaves the source and enters only chosen ASes, which
    keeps the part connected. A viewer pays for each radius within which no AS is chosen.
    """
    graph, source = problem.graph, problem.source
    others = sorted(graph.nodes - {source})
    costs: dict[Hashable, float] = dict.fromkeys(others, 1)
    rows: list[tuple[Mapping[Hashable, float], float]] = [(dict.fromkeys(others, -1), -count)]
    for node in others:
        inward: dict[Hashable, float] = {("flow", far, node): 1 for far in graph[node]}
        onward: dict[Hashable, float] = {
            ("flow", node, far): -1 for far in graph[node] if far != source
        }
        rows.append(({**inward, **onward, node: -1}, 0))
        rows.append(({**dict.fromkeys(inward, -1), node: count}, 0))
        if source not in graph[node]:  # The flow implies this, but it shortens the proof.
            rows.append(({**dict.fromkeys(graph[node], 1), node: -1}, 0))
    for viewer, weight in enumerate(problem.weights):
        for radius in range(problem.hops[source][viewer]):
            costs[beyond := ("beyond", viewer, radius)] = weight
            within = [node for node in others if problem.hops[node][viewer] <= radius]
            rows.append((dict.fromkeys((beyond, *within), 1), 1))
    values = _solve(costs, rows, len(others))
    return None if values is None else {n for n, v in zip(others, values, strict=False) if v > 0.5}


def _solve(
    costs: Mapping[Hashable, float],
    rows: list[tuple[Mapping[Hashable, float], float]],
    binaries: int,
) -> np.ndarray | None:
    """Minimise the costs, with each row at least its bound. The first variables are 0 or 1."""
    names = dict.fromkeys([*costs, *(name for terms, _ in rows for name in terms)])
    columns = {name: column for column, name in enumerate(names)}
    matrix = dok_array((len(rows), len(columns)))
    for row, (terms, _) in enumerate(rows):
        for name, factor in terms.items():
            matrix[row, columns[name]] = factor
    is_binary = np.arange(len(columns)) < binaries
    result = milp(
        [costs.get(name, 0) for name in names],
        integrality=is_binary.astype(int),
        bounds=Bounds(0, np.where(is_binary, 1, np.inf)),
        constraints=LinearConstraint(matrix.tocsr(), [bound for _, bound in rows]),
        options={"node_limit": _MOST_BRANCHES, "mip_rel_gap": 0},
    )
    return result.x if result.status == 0 else None
