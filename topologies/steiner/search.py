"""The order of the steps. Each runs only while a gap and some budget are left."""

from __future__ import annotations

import math
from random import Random

from topologies.steiner.ascent import Dual, dual_ascent, useful_arcs
from topologies.steiner.bottleneck import long_edges
from topologies.steiner.budget import Budget
from topologies.steiner.greedy import greedy_tree, shaken, surcharged
from topologies.steiner.incumbent import Incumbent
from topologies.steiner.instance import Edge, Instance
from topologies.steiner.reductions import Reduction

ROOTS = 4
"""How many roots in a row may fail to shrink the instance by `PROGRESS`."""

PROGRESS = 0.05
"""A share of the arcs."""

BLENDED_TREES = 6

MAX_MODEL_ARCS = 40_000
"""The largest reduced instance that the cut model is built for."""


class Search:
    """The search that solves one instance, as far as the budget allows."""

    def __init__(self, original: Instance, budget: Budget) -> None:
        self._budget = budget
        self._reduction = Reduction(original)
        self._instance = self._reduction.instance
        self._random = Random(0)
        self._best = Incumbent(original, self._reduction)

    def run(self) -> Incumbent:
        dual = self._shrink(blending=True)
        if dual and self._instance.size <= MAX_MODEL_ARCS:
            from topologies.steiner.cutting import close_gap  # scipy is slow to import

            close_gap(self._instance, dual, self._best, self._budget)
        return self._best

    @property
    def _over(self) -> bool:
        return not self._best.gap or self._budget.spent

    def _shrink(self, blending: bool) -> Dual | None:
        """Bound and delete in turn. The result is the last dual, unless the search is over."""
        instance = self._instance
        stalls = 0
        while len(instance.terminals) > 1:
            size, roots = instance.size, instance.roots()
            # The best root comes last as well as first: the cut model inherits it.
            dual = self._bound(roots[stalls % ROOTS % len(roots)])
            if blending and stalls and not self._over:
                self._blend(dual)
            if self._over:
                return None
            if stalls == ROOTS:
                return dual
            if not self._reduction.delete(self._useless_edges(dual)):
                break
            self._budget.spend(25 * size)
            stalls = 0 if instance.size < (1 - PROGRESS) * size else stalls + 1
        else:
            self._best.offer([])
        self._best.raise_bound(math.inf)
        return None

    def _bound(self, root: int) -> Dual:
        instance, best = self._instance, self._best
        tree = greedy_tree(instance, root)
        best.offer(tree)
        best.raise_bound(instance.cost(tree) / (2 - 2 / len(instance.terminals)))  # its guarantee
        dual = dual_ascent(instance, root, self._budget)
        best.raise_bound(dual.lower_bound)
        if best.gap:
            best.offer(greedy_tree(instance, root, surcharged(instance, dual.prices)))
        self._budget.spend(10 * instance.size)
        return dual

    def _useless_edges(self, dual: Dual) -> set[Edge]:
        instance = self._instance
        useful = useful_arcs(instance, dual, self._best.target)
        useless = {(a, b) for a, b in instance.edges() if useful.isdisjoint([(a, b), (b, a)])}
        if not self._reduction.uniform:  # With equal weights no edge is long.
            useless.update(long_edges(instance))
        return useless

    def _blend(self, dual: Dual) -> None:
        """Search the union of several good trees: it is sparse, and often holds a better one."""
        instance, roots = self._instance, self._instance.roots()
        nodes = {node for link in self._best.links for node in link} & instance.weights.keys()
        guides = surcharged(instance, dual.prices), instance.weights
        for turn in range(BLENDED_TREES):
            root = self._random.choice(roots) if turn % 2 else dual.root
            tree = greedy_tree(instance, root, shaken(guides[turn % 2], self._random))
            nodes.update(*tree)
            self._budget.spend(4 * instance.size)
        inner = Search(instance.around(dual.root, nodes), self._budget)
        inner._shrink(blending=False)
        self._best.offer(inner._best.links)
