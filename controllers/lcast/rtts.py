"""The round-trip times that members have reported, and estimates of those they have not."""

from __future__ import annotations

from collections.abc import Sequence
from math import inf

from controllers.arrays import Matrix, np

UNKNOWN_MS = 2000.0
"""The estimate for a pair that no two measured legs connect."""


class Rtts:
    """A symmetric matrix, infinite where nothing has been measured."""

    def __init__(self) -> None:
        self.pairs = 0
        self._rows: dict[str, int] = {}
        self._ms: Matrix = np.full((16, 16), inf)

    def measured_ms(self, a: str, b: str) -> float | None:
        if a not in self._rows or b not in self._rows:
            return None
        rtt_ms = self._ms.item(self._rows[a], self._rows[b])
        return None if rtt_ms == inf else rtt_ms

    def estimates_ms(self, sources: Sequence[str], targets: Sequence[str]) -> Matrix:
        """Each RTT if it was measured, and else the shortest detour whose two legs were."""
        rows = np.array([self._row(source) for source in sources], int)
        columns = np.array([self._row(target) for target in targets], int)
        estimates = self._ms[np.ix_(columns, rows)]
        for estimate, column in zip(estimates, columns, strict=True):
            vias = np.flatnonzero(self._ms[column] < inf)
            is_wide = 4 * len(rows) > len(self._ms)  # Whole rows are then quicker to fetch.
            legs = self._ms[vias] if is_wide else self._ms[vias[:, None], rows]
            legs += self._ms[column, vias, None]
            detours = legs.min(axis=0, initial=inf)
            np.copyto(estimate, detours[rows] if is_wide else detours, where=estimate == inf)
        return np.where(estimates == inf, UNKNOWN_MS, estimates).T

    def record(self, a: str, b: str, rtt_ms: float) -> None:
        self.pairs += self.measured_ms(a, b) is None
        i, j = self._row(a), self._row(b)
        self._ms[i, j] = self._ms[j, i] = rtt_ms

    def forget(self, rloc: str) -> None:
        if (row := self._rows.get(rloc)) is not None:
            self.pairs -= int(np.isfinite(self._ms[row]).sum())
            self._ms[row, :] = self._ms[:, row] = inf

    def _row(self, rloc: str) -> int:
        row = self._rows.setdefault(rloc, len(self._rows))
        if row == len(self._ms):
            self._ms = np.pad(self._ms, (0, row // 2), constant_values=inf)
        return row
