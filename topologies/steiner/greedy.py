"""A good tree, quickly: Takahashi and Matsuyama's shortest-path heuristic."""

from __future__ import annotations

import heapq
import math
from collections.abc import Mapping
from random import Random

from topologies.steiner.instance import Edge, Instance, Weights
from topologies.steiner.partition import Partition


def greedy_tree(instance: Instance, root: int, guide: Weights | None = None) -> list[Edge]:
    """Grow a tree from the root, each time by the shortest path to the nearest terminal.

    A `guide` gives the arcs to use and their lengths. It must lead to every terminal.
    """
    return _spanning_tree(instance, _grow(guide or instance.weights, root, instance.terminals))


def discounted(instance: Instance, shares: Mapping[Edge, float]) -> Weights:
    """Return a guide in which an arc costs only the share of it that is not bought yet."""
    guide = {node: dict(row) for node, row in instance.weights.items()}
    for (tail, head), share in shares.items():
        guide[tail][head] *= max(1 - share, 0.0)
    return guide


def surcharged(instance: Instance, prices: Weights) -> Weights:
    """Return a guide that keeps to the arcs that a dual has paid for in full.

    Good trees mostly do.
    """
    return {
        tail: {head: weight + 1000 * prices[tail][head] for head, weight in row.items()}
        for tail, row in instance.weights.items()
    }


def shaken(guide: Weights, random: Random) -> Weights:
    """Return the guide with each arc up to a fifth longer, to lead to another tree."""
    return {
        tail: {head: length * (1 + random.random() / 5) for head, length in row.items()}
        for tail, row in guide.items()
    }


def _spanning_tree(instance: Instance, nodes: set[int]) -> list[Edge]:
    """The cheapest tree over these connected nodes, less the branches that have no terminal."""
    weights = instance.weights
    edges = sorted((weights[a][b], a, b) for a in nodes for b in weights[a] if a < b and b in nodes)
    parts = Partition()
    tree: dict[int, set[int]] = {node: set() for node in sorted(nodes)}
    for _, a, b in edges:
        if parts.join(a, b):
            tree[a].add(b)
            tree[b].add(a)
    for node in tree:
        while len(tree[node]) == 1 and node not in instance.terminals:
            leaf, node = node, tree[node].pop()
            tree[node].remove(leaf)
    return [(a, b) for a, row in tree.items() for b in sorted(row) if a < b]


def _grow(lengths: Weights, root: int, terminals: set[int]) -> set[int]:
    """One Dijkstra search, in which each new branch re-enters at distance 0."""
    joined, waiting = {root}, terminals - {root}
    distance = {root: 0.0}
    previous: dict[int, int] = {}
    frontier = [(0.0, root)]
    while waiting:
        reached_at, node = heapq.heappop(frontier)
        if reached_at > distance[node]:
            continue
        if node in waiting:
            while node not in joined:
                joined.add(node)
                waiting.discard(node)
                distance[node] = 0.0
                heapq.heappush(frontier, (0.0, node))
                node = previous[node]
            continue
        for other, length in lengths[node].items():
            if reached_at + length < distance.get(other, math.inf):
                distance[other], previous[other] = reached_at + length, node
                heapq.heappush(frontier, (reached_at + length, other))
    return joined
