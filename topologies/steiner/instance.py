"""A Steiner problem, in the plain form that the algorithms share."""

from __future__ import annotations

import heapq
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

Edge = tuple[int, int]
Weights = dict[int, dict[int, float]]


def tolerance(cost: float) -> float:
    """Return how close two costs must be to count as equal.

    That is the solver's own absolute gap, or the rounding in large sums.
    """
    return max(1e-6, 1e-12 * cost)


@dataclass(frozen=True)
class Instance:
    """A connected graph, with `weights[a][b] == weights[b][a]`, and the nodes to join."""

    weights: Weights
    terminals: set[int]

    @property
    def size(self) -> int:
        """Return the number of arcs: an edge is one in each direction."""
        return sum(map(len, self.weights.values()))

    def roots(self) -> list[int]:
        """Return the terminals, with the best to direct a tree away from first."""
        return sorted(self.terminals, key=lambda node: (-len(self.weights[node]), node))

    def edges(self) -> Iterator[Edge]:
        return ((a, b) for a, row in self.weights.items() for b in row if a < b)

    def around(self, start: int, nodes: set[int]) -> Instance:
        """Return the part that `start` reaches through these nodes. It must hold every terminal."""
        kept = {a: {b: w for b, w in self.weights[a].items() if b in nodes} for a in nodes}
        return Instance({a: kept[a] for a in sorted(distances(kept, [start]))}, self.terminals)

    def distinct_weights(self) -> set[float]:
        return {weight for row in self.weights.values() for weight in row.values()}

    def cost(self, edges: Iterable[Edge]) -> float:
        return math.fsum(self.weights[a][b] for a, b in edges)


def distances(weights: Weights, sources: Iterable[int]) -> dict[int, float]:
    """Return how far each node is from the nearest source. Nodes out of reach are left out."""
    distance = dict.fromkeys(sources, 0.0)
    frontier = sorted((0.0, source) for source in distance)
    while frontier:
        reached_at, node = heapq.heappop(frontier)
        if reached_at == distance[node]:
            for other, weight in weights[node].items():
                if reached_at + weight < distance.get(other, math.inf):
                    distance[other] = reached_at + weight
                    heapq.heappush(frontier, (reached_at + weight, other))
    return distance
