"""The cheapest two paths that share no arc, by Suurballe's method."""

from __future__ import annotations

import heapq
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable
from itertools import count, pairwise
from typing import TypeVar

Vertex = TypeVar("Vertex", bound=Hashable)
Arcs = Callable[[Vertex], Iterable[tuple[Vertex, float]]]
"""The head and the cost of each arc from a vertex. A search asks only for those that it meets."""


def disjoint_paths(arcs: Arcs[Vertex], start: Vertex, end: Vertex) -> list[list[Vertex]]:
    """Return the cheapest two paths that share no arc, which must exist.

    No two vertices may have arcs in both directions.
    """
    first, distances = _shortest_path(arcs, start, end)
    before = {head: tail for tail, head in pairwise(first)}

    def potential(vertex: Vertex) -> float:
        return distances.get(vertex, distances[end])

    def residual(tail: Vertex) -> Iterable[tuple[Vertex, float]]:
        if tail in before:
            yield before[tail], 0.0
        for head, cost in arcs(tail):
            if before.get(head) != tail:
                yield head, cost + potential(tail) - potential(head)

    second, _ = _shortest_path(residual, start, end)
    used = dict.fromkeys([*pairwise(first), *pairwise(second)])
    onward = defaultdict(list)
    for tail, head in used:
        if (head, tail) not in used:  # Where the second path runs back along the first, both go.
            onward[tail].append(head)
    paths = [[start], [start]]
    for path in paths:
        while path[-1] != end:
            path.append(onward[path[-1]].pop())
    return paths


def _shortest_path(
    arcs: Arcs[Vertex], start: Vertex, end: Vertex
) -> tuple[list[Vertex], dict[Vertex, float]]:
    """Also the distance of each vertex that was settled before `end`."""
    order, distances, parents = count(), dict[Vertex, float](), {}
    queue = [(0.0, next(order), start, start)]
    while end not in distances:
        distance, _, vertex, parent = heapq.heappop(queue)
        if vertex not in distances:
            distances[vertex], parents[vertex] = distance, parent
            for head, cost in arcs(vertex):
                if head not in distances:
                    heapq.heappush(queue, (distance + cost, next(order), head, vertex))
    path = [end]
    while path[-1] != start:
        path.append(parents[path[-1]])
    return path[::-1], distances
