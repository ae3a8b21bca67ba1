"""The RTTs between islands. Hosts go on until every pair is measured, so this is a full matrix."""

from __future__ import annotations

from collections.abc import Iterable
from math import isnan, nan

from controllers.arrays import Matrix, np
from controllers.lcast.distance_tables import Indices

_UNKNOWN_MS = 300.0
ROOT = 0
"""The row of the source's island."""


class Rtts:
    def __init__(self, root: int) -> None:
        self.pairs = 0
        self.islands: list[int] = []
        """The island of each row."""
        self._rows: dict[int, int] = {}
        self._ms: Matrix = np.full((16, 16), nan)
        self.row(root)

    def row(self, island: int) -> int:
        if (row := self._rows.get(island)) is None:
            row = self._rows[island] = len(self.islands)
            self.islands.append(island)
            if row == len(self._ms):
                self._ms = np.pad(self._ms, (0, row // 2), constant_values=nan)
            self._ms[row, row] = 0
        return row

    def rows(self, islands: Iterable[int]) -> Indices:
        return np.fromiter(map(self.row, islands), np.intp)

    def record(self, a: int, b: int, rtt_ms: float) -> None:
        i, j = self.row(a), self.row(b)
        self.pairs += isnan(self._ms.item(i, j))
        self._ms[i, j] = self._ms[j, i] = rtt_ms

    def is_measured(self, a: int, b: int) -> bool:
        i, j = self.row(a), self.row(b)
        return not isnan(self._ms.item(i, j))

    def unmeasured(self, island: int, rows: Indices) -> Indices:
        """Return those of `rows` that the island has no RTT to."""
        row = self.row(island)
        unknown: Indices = rows[np.isnan(self._ms[row].take(rows))]
        return unknown

    def distances(self, a: Indices | int, b: Indices | int) -> Matrix:
        """Return the RTTs between the islands of rows `a` and `b`.

        A pair that is not measured counts as the detour through the source.
        """
        to_root, measured = self._ms[ROOT], self._ms[a, b]
        to_root = np.where(np.isnan(to_root), _UNKNOWN_MS, to_root)
        return np.where(np.isnan(measured), to_root[a] + to_root[b], measured)
