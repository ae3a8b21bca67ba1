"""Minimum Steiner trees: the optimum that a multicast tree's stretch is measured against."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass

from topologies.model import Topology, TopologyError, as_name
from topologies.steiner.budget import Budget
from topologies.steiner.instance import Instance
from topologies.steiner.search import Search

__all__ = ["WEIGHTS", "SteinerTree", "steiner_tree"]

WEIGHTS = ("cost", "delay_ms")
"""The attributes of links that a Steiner tree can minimise."""

WORK_LIMIT = 40_000_000
"""The most steps that a search may take, of which a core does about five million a second."""


@dataclass(frozen=True)
class SteinerTree:
    """A tree that joins the terminals. No tree costs less than `lower_bound`."""

    links: tuple[tuple[int, int], ...]
    """The tree's links, as sorted pairs (a, b) with a < b."""
    cost: float
    lower_bound: float
    exact: bool
    """Whether the tree is proven optimal; `lower_bound` is then `cost`."""


def steiner_tree(
    topology: Topology, terminals: Iterable[int], *, weight: str = "cost", time_limit_s: float = 20
) -> SteinerTree:
    """Return the cheapest tree that joins the terminals, or the best found if none is proven."""
    budget = Budget(WORK_LIMIT, time_limit_s)
    if weight not in WEIGHTS:
        raise TopologyError(f"unknown weight {weight!r}; choose from {', '.join(WEIGHTS)}")
    instance = _instance(topology, {topology.find(t) for t in terminals}, weight)
    unit = _make_unit(instance)
    best = Search(instance, budget).run()
    links, gap = tuple(sorted(best.links)), best.gap * unit
    cost = math.fsum(getattr(topology.link(a, b), weight) for a, b in links)
    return SteinerTree(links, cost, cost - gap, exact=gap == 0)


def _instance(topology: Topology, terminals: set[int], weight: str) -> Instance:
    if not terminals:
        return Instance({}, set())
    first = min(terminals)
    component = next(nodes for nodes in topology.components() if first in nodes)
    if apart := terminals - component:
        raise TopologyError(f"no path between {as_name(first)} and {as_name(min(apart))}")
    weights: dict[int, dict[int, float]] = {node: {} for node in sorted(component)}
    for link in topology.links:
        if link.a in component:
            weights[link.a][link.b] = weights[link.b][link.a] = getattr(link, weight)
    return Instance(weights, terminals)


def _make_unit(instance: Instance) -> float:
    """If all edges weigh the same, make that 1. The result is what a weight of 1 now stands for."""
    weights = instance.distinct_weights()
    if len(weights) != 1 or weights == {1}:
        return 1.0
    for row in instance.weights.values():
        row.update(dict.fromkeys(row, 1.0))
    return weights.pop()
