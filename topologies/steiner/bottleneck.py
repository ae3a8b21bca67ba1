"""The bottleneck Steiner distance test.

Cut a walk between an edge's ends at its terminals. If every piece is shorter than the edge, one of
them can replace it in any tree, so no optimal tree has it. The walks tried go from each end to
one of its nearest terminals, and between those along a spanning tree of the terminals.
"""

from __future__ import annotations

import heapq
from bisect import bisect_left

from topologies.steiner.instance import Edge, Instance, tolerance
from topologies.steiner.partition import Partition

NEAREST_TERMINALS = 3


def long_edges(instance: Instance) -> list[Edge]:
    """Return edges that are in no optimal tree."""
    weights = instance.weights
    near = _nearest_terminals(instance)
    edges = sorted((weights[a][b], a, b) for a, b in instance.edges())
    walks = sorted(
        (near[a][0][0] + weight + near[b][0][0], near[a][0][1], near[b][0][1])
        for weight, a, b in edges
    )
    # Two terminals are in one group once walks shorter than the edge at hand join them.
    groups, joined = Partition(), 0
    long = []
    for weight, a, b in edges:
        limit = weight - tolerance(weight)
        shorter = bisect_left(walks, (limit,), joined)
        for _, first, second in walks[joined:shorter]:
            groups.join(first, second)
        joined = shorter
        from_a = {groups.find(terminal) for length, terminal in near[a] if length < limit}
        if any(length < limit and groups.find(terminal) in from_a for length, terminal in near[b]):
            long.append((a, b))
    return long


def _nearest_terminals(instance: Instance) -> dict[int, list[tuple[float, int]]]:
    """Each node's (distance, terminal) pairs, nearest first."""
    found: dict[int, dict[int, float]] = {node: {} for node in instance.weights}
    frontier = sorted((0.0, terminal, terminal) for terminal in instance.terminals)
    while frontier:
        length, terminal, node = heapq.heappop(frontier)
        if len(found[node]) < NEAREST_TERMINALS and terminal not in found[node]:
            found[node][terminal] = length
            for other, weight in instance.weights[node].items():
                if other not in instance.terminals and len(found[other]) < NEAREST_TERMINALS:
                    heapq.heappush(frontier, (length + weight, terminal, other))
    return {node: [(far, end) for end, far in row.items()] for node, row in found.items()}
