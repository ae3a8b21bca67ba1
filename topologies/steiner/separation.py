"""Finds the cuts that a solution of the cut model violates, by maximum flows."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array
from scipy.sparse.csgraph import breadth_first_order, maximum_flow

from topologies.steiner.budget import Budget
from topologies.steiner.instance import Edge, Instance
from topologies.steiner.program import Vector

UNIT = 1_000_000
"""A whole arc's capacity: scipy's flows are integers."""

ENOUGH = 0.999
"""A cut that is violated by less is not worth a row."""


def violated_cuts(
    instance: Instance, root: int, arcs: Sequence[Edge], shares: Vector, budget: Budget
) -> Iterator[list[Edge]]:
    """Yield sets of arcs that part a terminal from the root, whose shares sum to less than 1."""
    number = {node: index for index, node in enumerate(instance.weights)}
    tails, heads = np.array([(number[a], number[b]) for a, b in arcs], np.int32).T

    def graph(values: NDArray[np.int32]) -> csr_array[np.int32]:
        return csr_array((values, (tails, heads)), shape=(len(number), len(number)))

    source = number[root]
    served = _reached(graph((shares > 1 - 1e-9).astype(np.int32)), source)
    # A trickle through every arc favours cuts with few arcs, which take far fewer rounds.
    capacities = graph(np.rint(shares * UNIT).astype(np.int32) + 1)
    for sink in (number[terminal] for terminal in sorted(instance.terminals)):
        if served[sink]:
            continue
        if budget.spent:
            return
        residual = csr_array(capacities - maximum_flow(capacities, source, sink).flow)
        budget.spend(3_000 + 3 * len(arcs))
        for inside in (_reached(residual.T.tocsr(), sink), ~_reached(residual, source)):
            cut = np.flatnonzero(inside[heads] & ~inside[tails])
            if shares[cut].sum() < ENOUGH:
                yield [arcs[index] for index in cut.tolist()]


def _reached(graph: csr_array[Any], start: int) -> NDArray[np.bool_]:
    graph.eliminate_zeros()
    reached = np.zeros(graph.shape[0], dtype=bool)
    reached[breadth_first_order(graph, start, return_predecessors=False)] = True
    return reached
