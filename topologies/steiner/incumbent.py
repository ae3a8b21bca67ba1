"""What is known so far: the best tree, and a bound below it."""

from __future__ import annotations

import math

from topologies.steiner.instance import Edge, Instance, tolerance
from topologies.steiner.reductions import Reduction


class Incumbent:
    """The best tree and bound so far.

    It takes trees and bounds of the reduced instance, and keeps them in the original's terms.

    The reduced instance need only hold an optimal tree if that is cheaper than this one.
    """

    def __init__(self, original: Instance, reduction: Reduction) -> None:
        self._reduction = reduction
        self._whole = all(weight % 1 == 0 for weight in original.distinct_weights())
        self._cost = math.inf
        self._bound = 0.0
        self.links: list[Edge] = []

    @property
    def gap(self) -> float:
        """Return how much more than the optimum the tree may cost."""
        gap = self._cost - self._bound
        return gap if gap > tolerance(self._bound) else 0.0

    @property
    def target(self) -> float:
        """Return the most that a tree of the reduced instance may cost, to be an improvement."""
        margin = tolerance(self._cost)
        saving = max(1 - margin, margin) if self._whole else margin
        return self._cost - self._reduction.fixed_cost - saving

    def offer(self, tree: list[Edge]) -> None:
        cost = self._reduction.fixed_cost + self._reduction.instance.cost(tree)
        if cost < self._cost:
            self._cost, self.links = cost, self._reduction.original_links(tree)

    def raise_bound(self, bound: float) -> None:
        """Take a lower bound of the reduced instance.

        A bound above the target says that the reduced instance holds no better tree.
        """
        if bound > self.target:
            self._bound = self._cost
            return
        bound += self._reduction.fixed_cost
        if self._whole:
            bound = math.ceil(bound - tolerance(bound))
        self._bound = max(self._bound, bound)
