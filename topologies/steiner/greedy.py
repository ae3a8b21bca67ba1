"""A good tree, quickly: Takahashi and Matsuyama's shortest-path heuristic."""

from __future__ import annotations

import heapq
import math
from collections.abc import Iterable

from topologies.steiner.instance import Edge, Instance


def greedy_tree(instance: Instance, preferring: Iterable[Edge] = ()) -> list[Edge]:
    """Grow a tree from the root, each time by the shortest path to the nearest terminal.

    If the `preferring` edges join the terminals, the tree uses no others.
    """
    preferred: dict[int, dict[int, float]] = {node: {} for node in instance.weights}
    for a, b in preferring:
        preferred[a][b] = preferred[b][a] = instance.weights[a][b]
    return _grow(Instance(preferred, instance.terminals)) or _grow(instance)


def _grow(instance: Instance) -> list[Edge]:
    """One Dijkstra search, in which each new branch re-enters at distance 0. Empty on failure."""
    root = instance.root
    tree: list[Edge] = []
    joined, waiting = {root}, instance.terminals - {root}
    distance = {root: 0.0}
    previous: dict[int, int] = {}
    frontier = [(0.0, root)]
    while frontier and waiting:
        reached_at, node = heapq.heappop(frontier)
        if reached_at > distance[node]:
            continue
        if node in waiting:
            while node not in joined:
                tree.append((previous[node], node))
                joined.add(node)
                waiting.discard(node)
                distance[node] = 0.0
                heapq.heappush(frontier, (0.0, node))
                node = previous[node]
            continue
        for other, weight in instance.weights[node].items():
            if reached_at + weight < distance.get(other, math.inf):
                distance[other], previous[other] = reached_at + weight, node
                heapq.heappush(frontier, (reached_at + weight, other))
    return [] if waiting else tree
