"""Changes that shrink a Steiner problem and keep its optimum.

- Another node with one edge is useless, and one with two is only a longer edge.
- A terminal needs an edge. Its only edge is in every tree; its cheapest, if that leads to a
  terminal, is in some optimal tree. Either is contracted.

They solve a problem outright when every node is a terminal.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Iterable

from topologies.steiner.instance import Edge, Instance


class Reduction:
    """A reduced copy of an instance, and the way back to the original's links."""

    def __init__(self, original: Instance) -> None:
        self._weights = {node: dict(row) for node, row in original.weights.items()}
        self._terminals = set(original.terminals)
        self._contracted: list[Edge] = []
        self._stands_for: dict[Edge, list[Edge]] = {}

        # An ordered set: a hub is looked at once, however many of its neighbours changed.
        queue, queued = deque(self._weights), set(self._weights)
        while queue and len(self._terminals) > 1:
            node = queue.popleft()
            queued.remove(node)
            for changed in self._reduce(node) if node in self._weights else ():
                if changed not in queued:
                    queued.add(changed)
                    queue.append(changed)
        self.instance = Instance(self._weights, self._terminals)

    def original_links(self, tree: Iterable[Edge]) -> list[Edge]:
        """A tree of the reduced instance, as a tree of the original."""
        return self._contracted + [link for a, b in tree for link in self._links(a, b)]

    def _reduce(self, node: int) -> list[int]:
        """Apply a rule at `node`, if one fits, and name the nodes whose edges changed."""
        row = self._weights[node]
        if node in self._terminals:
            nearest = min(row, key=lambda other: (row[other], other not in self._terminals))
            if len(row) == 1 or nearest in self._terminals:
                return self._contract(node, nearest)
        elif len(row) <= 2:
            if len(row) == 2:
                a, b = row
                self._offer(a, b, row[a] + row[b], self._links(a, node) + self._links(node, b))
            return self._remove(node)
        return []

    def _contract(self, a: int, b: int) -> list[int]:
        self._contracted += self._links(a, b)
        gone, kept = sorted((a, b), key=lambda node: len(self._weights[node]))
        for other, weight in self._weights[gone].items():
            if other != kept:
                self._offer(kept, other, weight, self._links(gone, other))
        self._terminals.discard(gone)
        self._terminals.add(kept)
        return self._remove(gone)

    def _offer(self, a: int, b: int, weight: float, links: list[Edge]) -> None:
        """Add an edge, unless a parallel one is as cheap."""
        if b not in self._weights[a] or weight < self._weights[a][b]:
            self._weights[a][b] = self._weights[b][a] = weight
            self._stands_for[min(a, b), max(a, b)] = links

    def _remove(self, node: int) -> list[int]:
        neighbours = list(self._weights.pop(node))
        for other in neighbours:
            del self._weights[other][node]
            self._stands_for.pop((min(node, other), max(node, other)), None)
        return neighbours

    def _links(self, a: int, b: int) -> list[Edge]:
        edge = (min(a, b), max(a, b))
        return self._stands_for.get(edge, [edge])
