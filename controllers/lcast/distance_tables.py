"""The distances that MADDBST reads: all at once if they are few, or else a block at a time.

A table has a row for each node, and a column for each of the last nodes, which are to be added.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Generic, Protocol, TypeAlias, TypeVar

from controllers.arrays import Matrix, np

Node = TypeVar("Node")
Indices: TypeAlias = "np.typing.NDArray[np.intp]"
Measure: TypeAlias = Callable[[Sequence[Node], Sequence[Node]], Matrix]
"""The distances from each of some nodes to each of some others."""

MOST_CELLS = 1 << 24
"""How many distances are held at a time. They take 8 bytes each."""


class Table(Protocol):
    def block(self, rows: Indices, columns: Indices) -> Matrix:
        """Return a block of distances, transposed so that each of `columns` has a row."""

    def row(self, column: int, scores: Matrix) -> Matrix:
        """Return the row of a column's node.

        Each is read once, those with low `scores` mostly first.
        """


def table_of(placed: Sequence[Node], new: Sequence[Node], measure: Measure[Node]) -> Table:
    nodes = [*placed, *new]
    if len(nodes) * len(new) <= MOST_CELLS:
        return Whole(measure(nodes, new))
    return Blockwise(nodes, new, measure)


class Whole:
    def __init__(self, distances: Matrix) -> None:
        self._distances, self._first = distances, len(distances) - distances.shape[1]

    def block(self, rows: Indices, columns: Indices) -> Matrix:
        return self._distances.T[columns[:, None], rows]

    def row(self, column: int, scores: Matrix) -> Matrix:
        row: Matrix = self._distances[self._first + column]
        return row


class Blockwise(Generic[Node]):
    def __init__(self, nodes: Sequence[Node], new: Sequence[Node], measure: Measure[Node]) -> None:
        self._nodes, self._new, self._measure = nodes, new, measure
        self._rows: dict[int, Matrix] = {}

    def block(self, rows: Indices, columns: Indices) -> Matrix:
        sources = [self._nodes[row] for row in rows.tolist()]
        return self._measure(sources, [self._new[column] for column in columns.tolist()]).T

    def row(self, column: int, scores: Matrix) -> Matrix:
        if column not in self._rows:
            lowest = np.argsort(scores, kind="stable")[: MOST_CELLS // len(self._new)]
            likely = {column, *lowest[np.isfinite(scores[lowest])].tolist()}
            self._rows = {kept: self._rows[kept] for kept in likely & self._rows.keys()}
            missing = list(likely - self._rows.keys())
            rows = self._measure([self._new[each] for each in missing], self._new)
            self._rows.update(zip(missing, map(np.copy, rows), strict=True))
        return self._rows.pop(column)
