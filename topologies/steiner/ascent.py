"""A lower bound by Wong's dual ascent, and the arcs that the bound rules out.

A tree directed away from the root enters every set of nodes that holds a terminal but not the
root. So the price of the cheapest arc into such a set can be added to the bound, and taken off
every arc into it. That holds after each step, so the ascent may stop at any time.
"""

from __future__ import annotations

import heapq
import math
from dataclasses import dataclass

from topologies.steiner.budget import Budget
from topologies.steiner.instance import Edge, Instance, Weights, distances


@dataclass(frozen=True)
class Dual:
    """A tree directed from `root` costs at least `lower_bound` plus the prices of its arcs."""

    root: int
    lower_bound: float
    prices: Weights
    """What is left of each arc's weight, as `prices[tail][head]`."""
    cuts: list[list[Edge]]
    """The arcs into each set that was raised."""


def dual_ascent(instance: Instance, root: int, budget: Budget) -> Dual:
    """Raise the set with the fewest arcs into it, until free arcs reach every terminal."""
    into = {node: dict(row) for node, row in instance.weights.items()}
    unreached = set(instance.terminals)
    sets = {terminal: _Set(into, terminal) for terminal in unreached - {root}}
    queue = sorted((len(into[terminal]), terminal) for terminal in sets)
    steps, cuts = [], []
    while queue and not budget.spent:
        _, terminal = heapq.heappop(queue)
        if not sets[terminal].grow(unreached, budget):
            unreached.remove(terminal)
            del sets[terminal]
            continue
        cut = sets[terminal].cut
        if not queue or len(cut) <= queue[0][0] * 1.25:  # slack saves most of the recounting
            step = min([into[head][tail] for tail, head in cut])
            for tail, head in cut:
                into[head][tail] -= step
            steps.append(step)
            cuts.append(cut)
            budget.spend(2 * len(cut))
        heapq.heappush(queue, (len(cut), terminal))
    prices = {tail: {head: into[head][tail] for head in row} for tail, row in into.items()}
    return Dual(root, math.fsum(steps), prices, cuts)


def useful_arcs(instance: Instance, dual: Dual, at_most: float) -> set[Edge]:
    """Return the arcs that a tree might use and still cost `at_most` that much.

    An arc of a tree lies on a path from the root to a terminal, which has its own price.
    """
    prices = dual.prices
    into = {head: {tail: prices[tail][head] for tail in row} for head, row in prices.items()}
    into[dual.root] = {}
    before = distances(prices, [dual.root])
    after = distances(into, instance.terminals - {dual.root})
    slack = at_most - dual.lower_bound
    return {
        (tail, head)
        for head, rest in after.items()
        for tail, price in into[head].items()
        if before[tail] + price + rest <= slack
    }


class _Set:
    """The nodes with a free path to a terminal, and the arcs into them."""

    def __init__(self, into: Weights, terminal: int) -> None:
        self._into = into
        self._inside = {terminal}
        self.cut = [(tail, terminal) for tail in into[terminal]]

    def grow(self, unreached: set[int], budget: Budget) -> bool:
        """Take in what has become free. False on meeting the root or an unreached terminal.

        Reaching that terminal reaches this one, so it needs no set of its own any more.
        """
        into, inside = self._into, self._inside
        arcs = list(self.cut)
        for tail, head in arcs:
            if into[head][tail] == 0 and tail not in inside:
                if tail in unreached:
                    budget.spend(len(arcs))
                    return False
                inside.add(tail)
                arcs += [(other, tail) for other in into[tail]]
        budget.spend(2 * len(arcs))
        self.cut = [arc for arc in arcs if arc[0] not in inside]
        return True
