"""A lower bound by Wong's dual ascent, and the arcs that the bound rules out.

A tree directed away from the root enters every set of nodes that holds a terminal but not the
root. So the price of the cheapest arc into such a set can be added to the bound, and taken off
every arc into it. That holds after each step, so the ascent may stop at any time.
"""

from __future__ import annotations

import heapq
import math
import time
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from topologies.steiner.instance import TOLERANCE, Edge, Instance

Prices = Mapping[int, Mapping[int, float]]


@dataclass(frozen=True)
class Dual:
    """Any tree costs at least `lower_bound` plus the remaining prices of its arcs."""

    lower_bound: float
    into: Prices
    """`into[head][tail]` is what is left of that arc's weight."""

    def tight_edges(self) -> list[Edge]:
        """The arcs that are paid for in full. Good trees are mostly made of them."""
        return [(a, b) for b, row in self.into.items() for a, price in row.items() if price == 0]


def dual_ascent(instance: Instance, deadline: float) -> Dual:
    """Raise the set with the fewest arcs into it, until free arcs reach every terminal."""
    into = {node: dict(row) for node, row in instance.weights.items()}
    root = instance.root
    unreached = instance.terminals - {root}
    queue = sorted((len(into[terminal]), terminal) for terminal in unreached)
    bound = 0.0
    while queue and time.monotonic() < deadline:
        _, terminal = heapq.heappop(queue)
        unreached.remove(terminal)
        inside = _freely_reaching(into, terminal, root, unreached)
        if not inside:
            continue
        cut = [(tail, head) for head in inside for tail in into[head] if tail not in inside]
        if not queue or len(cut) <= queue[0][0] * 1.25:  # slack saves most of the recounting
            step = min(into[head][tail] for tail, head in cut)
            for tail, head in cut:
                into[head][tail] -= step
            bound += step
        unreached.add(terminal)
        heapq.heappush(queue, (len(cut), terminal))
    return Dual(bound, into)


def useful_arcs(instance: Instance, dual: Dual, at_most: float) -> list[Edge]:
    """The arcs that a tree might use and still cost `at_most` that much.

    An arc of a tree lies on a path from the root to a terminal, which has its own price.
    """
    root = instance.root
    out_of = {a: {b: dual.into[b][a] for b in row} for a, row in instance.weights.items()}
    before = _distances(out_of, [root])
    after = _distances(dual.into, instance.terminals - {root})
    slack = at_most - dual.lower_bound + TOLERANCE
    return [
        (tail, head)
        for tail, row in out_of.items()
        for head, price in row.items()
        if head != root and before[tail] + price + after[head] <= slack
    ]


def _freely_reaching(into: Prices, terminal: int, root: int, others: set[int]) -> set[int]:
    """The nodes with a free path to `terminal`.

    Empty if the root or one of the `others` is among them: reaching that one reaches this.
    """
    inside, stack = {terminal}, [terminal]
    while stack:
        for tail, price in into[stack.pop()].items():
            if price == 0 and tail not in inside:
                if tail == root or tail in others:
                    return set()
                inside.add(tail)
                stack.append(tail)
    return inside


def _distances(prices: Prices, sources: Iterable[int]) -> dict[int, float]:
    distance = dict.fromkeys(prices, math.inf)
    frontier = sorted((0.0, source) for source in sources)
    while frontier:
        reached_at, node = heapq.heappop(frontier)
        if reached_at < distance[node]:
            distance[node] = reached_at
            for other, price in prices[node].items():
                if distance[other] == math.inf:
                    heapq.heappush(frontier, (reached_at + price, other))
    return distance
