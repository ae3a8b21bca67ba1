"""Minimum Steiner trees: the optimum that a multicast tree's stretch is measured against."""

from __future__ import annotations

import math
import time
from collections.abc import Iterable
from dataclasses import dataclass

from topologies.model import Topology, TopologyError, as_name
from topologies.steiner.ascent import dual_ascent, useful_arcs
from topologies.steiner.greedy import greedy_tree
from topologies.steiner.instance import Edge, Instance
from topologies.steiner.reductions import Reduction

WEIGHTS = ("cost", "delay_ms")

MAX_FLOW_VARIABLES = 200_000
"""Beyond this the solver takes gigabytes, and overruns its time limit in presolve."""


@dataclass(frozen=True)
class SteinerTree:
    """A tree that joins the terminals. No tree costs less than `lower_bound`."""

    links: tuple[tuple[int, int], ...]
    """Sorted pairs (a, b) with a < b."""
    cost: float
    lower_bound: float
    exact: bool
    """Whether the tree is proven optimal; `lower_bound` is then `cost`."""


def steiner_tree(
    topology: Topology, terminals: Iterable[int], *, weight: str = "cost", time_limit_s: float = 20
) -> SteinerTree:
    """The cheapest tree that joins the terminals, or the best found if it cannot be proven."""
    deadline = time.monotonic() + time_limit_s
    if weight not in WEIGHTS:
        raise TopologyError(f"unknown weight {weight!r}; choose from {', '.join(WEIGHTS)}")
    reduction = Reduction(_instance(topology, {topology.find(t) for t in terminals}, weight))
    edges, gap = _solve(reduction.instance, deadline)
    links = tuple(sorted(reduction.original_links(edges)))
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


def _solve(instance: Instance, deadline: float) -> tuple[list[Edge], float]:
    """A tree, and how far above the optimum it may be. Each step runs only if a gap is left."""
    if len(instance.terminals) < 2:
        return [], 0.0
    tree = greedy_tree(instance)
    dual = dual_ascent(instance, deadline)
    bound = dual.lower_bound
    tree = min(tree, greedy_tree(instance, preferring=dual.tight_edges()), key=instance.cost)

    if instance.gap(tree, bound) and time.monotonic() < deadline:
        cost = instance.cost(tree)
        arcs = useful_arcs(instance, dual, at_most=cost)
        if len(arcs) * (len(instance.terminals) - 1) <= MAX_FLOW_VARIABLES:
            from topologies.steiner.flow import solve_flow_model  # scipy is slow to import

            edges, proven = solve_flow_model(instance, arcs, deadline)
            bound = max(bound, proven)
            if edges:
                tree = min(tree, greedy_tree(instance, preferring=edges), key=instance.cost)
    return tree, instance.gap(tree, bound)
