"""A Steiner problem, in the plain form that the algorithms share."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass

Edge = tuple[int, int]

TOLERANCE = 1e-6
"""Costs that differ by less are equal. It is the solver's own absolute gap."""


@dataclass(frozen=True)
class Instance:
    """A connected graph, with `weights[a][b] == weights[b][a]`, and the nodes to join."""

    weights: dict[int, dict[int, float]]
    terminals: set[int]

    @property
    def root(self) -> int:
        """The terminal that trees are directed away from."""
        return max(self.terminals, key=lambda node: (len(self.weights[node]), -node))

    def cost(self, edges: Iterable[Edge]) -> float:
        return math.fsum(self.weights[a][b] for a, b in edges)

    def gap(self, tree: Iterable[Edge], lower_bound: float) -> float:
        """How much more than the optimum the tree may cost."""
        if all(weight % 1 == 0 for row in self.weights.values() for weight in row.values()):
            lower_bound = math.ceil(lower_bound - TOLERANCE)
        gap = self.cost(tree) - lower_bound
        return gap if gap > TOLERANCE else 0.0
