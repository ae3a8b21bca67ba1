"""Local changes that shrink a Steiner problem and keep its optimum.

At a terminal, which needs an edge:

- Its cheapest edge is contracted if it is the only one, if it leads to a terminal, or if it leads
  on to one for no more than the second cheapest costs.

At any other node:

- An edge goes if both its ends have an edge that is as cheap to the same terminal.
- The node goes if it has one edge, or if another node reaches all its neighbours as cheaply.
- With two edges it is only a longer edge. Equal weights are worth more, and are kept equal.

They solve a problem outright when every node is a terminal.
"""

from __future__ import annotations

import heapq
import math
from collections import deque
from collections.abc import Iterable
from itertools import chain, islice

from topologies.steiner.instance import Edge, Instance, distances

MAX_SUBSTITUTES = 200
"""How many of a hub's neighbours are tried in place of a node. All would take quadratic time."""


class Reduction:
    """A shrinking copy of an instance, and the way back to the original's links."""

    def __init__(self, original: Instance) -> None:
        self._weights = {node: dict(row) for node, row in original.weights.items()}
        self._terminals = set(original.terminals)
        self._contracted: list[Edge] = []
        self._stands_for: dict[Edge, list[Edge]] = {}
        self.uniform = len(original.distinct_weights()) == 1
        self.instance = Instance(self._weights, self._terminals)
        self.fixed_cost = 0.0
        """What the contracted edges cost."""
        self._settle()

    def original_links(self, tree: Iterable[Edge]) -> list[Edge]:
        """Return a tree of the reduced instance, as a tree of the original."""
        return self._contracted + [link for a, b in tree for link in self._links(a, b)]

    def delete(self, edges: Iterable[Edge]) -> bool:
        """Delete edges, and reduce again. False if that parts the terminals, which ends its use."""
        for a, b in edges:
            self._cut(a, b)
        reached = distances(self._weights, [min(self._terminals)]).keys()
        if not self._terminals <= reached:
            return False
        for node in self._weights.keys() - reached:
            self._remove(node)
        self._settle()
        return True

    def _settle(self) -> None:
        # An ordered set: a hub is looked at once, however many of its neighbours changed.
        queue = deque(sorted(self._weights, key=lambda node: len(self._weights[node])))
        queued = set(queue)
        while queue and len(self._terminals) > 1:
            node = queue.popleft()
            queued.remove(node)
            if node not in self._weights:
                continue
            reduce = self._reduce_terminal if node in self._terminals else self._reduce_other
            for changed in reduce(node):
                if changed not in queued:
                    queued.add(changed)
                    queue.append(changed)

    def _reduce_terminal(self, node: int) -> list[int]:
        """Apply a rule, if one fits, and name the nodes whose edges changed."""
        row, terminals = self._weights[node], self._terminals
        nearest, *second = heapq.nsmallest(2, row, key=lambda n: (row[n], n not in terminals))
        if not second or nearest in terminals:
            return self._contract(node, nearest)
        spare = row[second[0]] - row[nearest]
        if spare and any(
            weight <= spare and other in terminals and other != node
            for other, weight in self._weights[nearest].items()
        ):
            return self._contract(node, nearest)
        return []

    def _reduce_other(self, node: int) -> list[int]:
        """Apply a rule, if one fits, and name the nodes whose edges changed."""
        row = self._weights[node]
        changed = self._cut_triangles(node) if len(row) > 1 else []
        if len(row) == 2 and not self.uniform:
            a, b = row
            self._offer(a, b, row[a] + row[b], self._links(a, node) + self._links(node, b))
        elif len(row) > 1 and not self._has_substitute(node):
            return changed
        return changed + self._remove(node)

    def _cut_triangles(self, node: int) -> list[int]:
        row = self._weights[node]
        changed = []
        for terminal in [other for other in row if other in self._terminals]:
            if terminal in row:
                beyond = self._weights[terminal]
                for other in sorted(row.keys() & beyond.keys()):
                    if row[other] >= max(row[terminal], beyond[other]):
                        self._cut(node, other)
                        changed.append(other)
        return changed

    def _has_substitute(self, node: int) -> bool:
        row = self._weights[node]
        quietest = min(row, key=lambda other: len(self._weights[other]))
        for candidate in chain(row, islice(self._weights[quietest], MAX_SUBSTITUTES)):
            offered = self._weights[candidate]
            if candidate != node and len(offered) >= len(row) - 1:
                for other, weight in row.items():
                    if offered.get(other, math.inf) > weight and other != candidate:
                        break
                else:
                    return True
        return False

    def _contract(self, a: int, b: int) -> list[int]:
        self._contracted += self._links(a, b)
        self.fixed_cost += self._weights[a][b]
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
        neighbours = list(self._weights[node])
        for other in neighbours:
            self._cut(node, other)
        del self._weights[node]
        return neighbours

    def _cut(self, a: int, b: int) -> None:
        del self._weights[a][b], self._weights[b][a]
        self._stands_for.pop((a, b) if a < b else (b, a), None)

    def _links(self, a: int, b: int) -> list[Edge]:
        edge = (min(a, b), max(a, b))
        return self._stands_for.get(edge, [edge])
