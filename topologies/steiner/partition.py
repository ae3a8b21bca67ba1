"""Disjoint sets of nodes."""

from __future__ import annotations


class Partition:
    """Disjoint sets of nodes, in which each node starts in a set of its own."""

    def __init__(self) -> None:
        self._parent: dict[int, int] = {}

    def find(self, node: int) -> int:
        """Return the node that names this one's set."""
        parent = self._parent
        while node in parent:
            above = parent[node]
            parent[node] = parent.get(above, above)
            node = parent[node]
        return node

    def join(self, a: int, b: int) -> bool:
        """Merge the two nodes' sets. False if they were one already."""
        a, b = self.find(a), self.find(b)
        if a != b:
            self._parent[b] = a
        return a != b
