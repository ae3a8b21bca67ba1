"""The directed cut model: a 0/1 variable for each arc, then one for each node.

An arc enters every set of nodes that holds a terminal but not the root. Those cuts are too many to
list, so they are added as they are needed. The other rows stand in for many of them.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_matrix

from topologies.steiner.instance import Edge, Instance

Vector = NDArray[np.float64]


class Program:
    """The linear program that minimises `costs @ x`, with `matrix @ x >= least`."""

    def __init__(self, instance: Instance, root: int, arcs: Iterable[Edge]) -> None:
        self.arcs = sorted(arcs)
        self.costs = np.array(
            [instance.weights[a][b] for a, b in self.arcs] + [0] * len(instance.weights), float
        )
        self._column = {arc: column for column, arc in enumerate(self.arcs)}
        self._cuts: set[frozenset[int]] = set()
        self._columns: list[int] = []
        self._coefficients: list[int] = []
        self._starts = [0]
        self._least: list[int] = []

        used = {node: column for column, node in enumerate(instance.weights, len(self.arcs))}
        for node, row in instance.weights.items():
            entering = self._columns_of((other, node) for other in row)
            leaving = self._columns_of((node, other) for other in row)
            if node != root:  # A node in the tree has one parent.
                self._add({used[node]: -1} | dict.fromkeys(entering, 1), 0)
                self._add({used[node]: 1} | dict.fromkeys(entering, -1), 0)
            if node in instance.terminals:
                self._add({used[node]: 1}, 1)
            else:  # Only terminals are leaves.
                self._add({used[node]: -1} | dict.fromkeys(leaving, 1), 0)
        for tail, head in self.arcs:  # An edge is used one way, and only at a node in the tree.
            both_ways = self._columns_of([(tail, head), (head, tail)])
            self._add({used[tail]: 1} | dict.fromkeys(both_ways, -1), 0)

    @property
    def entries(self) -> int:
        """Return how many of the matrix's coefficients are not 0."""
        return len(self._columns)

    @property
    def matrix(self) -> csr_matrix[np.float64]:
        columns, starts = np.array(self._columns, np.int32), np.array(self._starts, np.int32)
        coefficients = np.array(self._coefficients, np.float64)
        shape = (len(self._least), len(self.costs))
        return csr_matrix((coefficients, columns, starts), shape=shape)

    @property
    def least(self) -> Vector:
        return np.array(self._least, np.float64)

    def add_cut(self, arcs: Iterable[Edge]) -> bool:
        """Demand one of these arcs, and return `False` if that was demanded already."""
        cut = frozenset(self._columns_of(arcs))
        if cut in self._cuts:
            return False
        self._cuts.add(cut)
        self._add(dict.fromkeys(sorted(cut), 1), 1)
        return True

    def _columns_of(self, arcs: Iterable[Edge]) -> list[int]:
        return [self._column[arc] for arc in arcs if arc in self._column]

    def _add(self, row: Mapping[int, int], least: int) -> None:
        self._columns += row.keys()
        self._coefficients += row.values()
        self._starts.append(len(self._columns))
        self._least.append(least)
