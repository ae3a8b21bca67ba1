"""The round-trip times that members have reported, and estimates of those they have not."""

from __future__ import annotations

from collections.abc import Sequence
from math import inf
from typing import NamedTuple

from controllers.arrays import Matrix, np

UNKNOWN_MS = 2000.0
"""The estimate for a pair that no two measured legs connect."""
_LONG = 500
"""Fewer legs than this are quicker to join to others than to add by themselves."""


class _Legs(NamedTuple):
    """One member's measurements."""

    ends: np.typing.NDArray[np.intp]
    ms: Matrix


class Rtts:
    """Only measured pairs are kept. Estimates are worked out when they are asked for."""

    def __init__(self) -> None:
        self.pairs = 0
        self._numbers: dict[str, int] = {}
        self._ms: list[dict[int, float]] = []
        """By the numbers of both ends, in either order."""
        self._legs: dict[int, _Legs] = {}
        """The same as arrays, for those that have not changed since they were last needed."""

    def measured_ms(self, a: str, b: str) -> float | None:
        try:
            return self._ms[self._numbers[a]].get(self._numbers[b])
        except KeyError:
            return None

    def estimate_ms(self, a: str, b: str) -> float:
        """The RTT if it was measured, and else the shortest detour whose two legs were."""
        if (rtt_ms := self.measured_ms(a, b)) is not None:
            return rtt_ms
        near, far = self._ms[self._number(a)], self._ms[self._number(b)]
        return min((near[via] + far[via] for via in near.keys() & far.keys()), default=UNKNOWN_MS)

    def estimates_ms(self, sources: Sequence[str], targets: Sequence[str]) -> Matrix:
        """`estimate_ms` in bulk, a row for each source."""
        if len(sources) > len(targets):
            return self.estimates_ms(targets, sources).T
        starts, ends = self._numbered(sources), np.array(self._numbered(targets), np.intp)
        estimates = np.empty((len(starts), len(ends)))
        for row, start in zip(estimates, starts, strict=True):
            self._estimates_from(start).take(ends, out=row, mode="clip")
        estimates[estimates == inf] = UNKNOWN_MS
        return estimates

    def record(self, a: str, b: str, rtt_ms: float) -> None:
        """It is kept to the microsecond, which is what a Map-Register carries."""
        i, j, rtt_ms = self._number(a), self._number(b), round(rtt_ms * 1000) / 1000
        if (before := self._ms[i].get(j)) != rtt_ms:
            self.pairs += before is None
            self._ms[i][j] = self._ms[j][i] = rtt_ms
            self._legs.pop(i, None)
            self._legs.pop(j, None)

    def forget(self, rloc: str) -> None:
        if (number := self._numbers.get(rloc)) is not None:
            others, self._ms[number] = self._ms[number], {}
            self.pairs -= len(others)
            for other in number, *others:
                self._ms[other].pop(number, None)
                self._legs.pop(other, None)

    def _estimates_from(self, start: int) -> Matrix:
        estimates = np.full(len(self._ms), inf)
        short_ms, short = [], []
        for via, first_ms in self._ms[start].items():
            onward = self._legs.get(via) or self._legs_of(via)
            if len(onward.ms) < _LONG:
                short_ms.append(first_ms)
                short.append(onward)
            else:
                np.minimum.at(estimates, onward.ends, onward.ms + first_ms)
        if short:
            ends, ms = zip(*short, strict=True)
            detours = np.concatenate(ms) + np.repeat(short_ms, list(map(len, ms)))
            np.minimum.at(estimates, np.concatenate(ends), detours)
        own = self._legs.get(start) or self._legs_of(start)
        estimates[own.ends] = own.ms
        return estimates

    def _legs_of(self, number: int) -> _Legs:
        ms = self._ms[number]
        legs = _Legs(np.fromiter(ms, np.intp, len(ms)), np.fromiter(ms.values(), float, len(ms)))
        self._legs[number] = legs
        return legs

    def _numbered(self, rlocs: Sequence[str]) -> list[int]:
        known = self._numbers
        return [known[rloc] if rloc in known else self._number(rloc) for rloc in rlocs]

    def _number(self, rloc: str) -> int:
        if (number := self._numbers.get(rloc)) is None:
            number = self._numbers[rloc] = len(self._ms)
            self._ms.append({})
        return number
