"""The round-trip times that members have reported, and estimates of those they have not."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import filterfalse
from math import inf
from typing import NamedTuple

from controllers.arrays import Matrix, np
from controllers.lcast.detours import Detours, most_members

UNKNOWN_MS = 2000.0
"""The estimate for a pair that no two measured legs connect."""
_MANY, _MANY_SHARE = 250, 1 / 8
"""With this many legs, and this share of all members more, a whole row is quicker to add."""


class _Legs(NamedTuple):
    """One member's measurements. Without `ends`, `ms` has a value for every member."""

    ends: np.typing.NDArray[np.intp] | None
    ms: Matrix


class Rtts:
    """The RTTs that members have measured, and estimates for the other pairs.

    Estimates are kept while the members are few enough, and else worked out when asked for.
    """

    def __init__(self) -> None:
        self.pairs = 0
        self._numbers: dict[str, int] = {}
        self._ms: list[dict[int, float]] = []
        """By the numbers of both ends, in either order."""
        self._legs: dict[int, _Legs] = {}
        """The same as arrays, for those that have not changed since they were last needed."""
        self._detours: Detours | None = None

    def measured_ms(self, a: str, b: str) -> float | None:
        try:
            return self._ms[self._numbers[a]].get(self._numbers[b])
        except KeyError:
            return None

    def estimate_ms(self, a: str, b: str) -> float:
        """Return the RTT if it was measured, and else the shortest detour whose two legs were."""
        if (rtt_ms := self.measured_ms(a, b)) is not None:
            return rtt_ms
        near, far = self._ms[self._number(a)], self._ms[self._number(b)]
        return min((near[via] + far[via] for via in near.keys() & far.keys()), default=UNKNOWN_MS)

    def estimates_ms(self, sources: Sequence[str], targets: Sequence[str]) -> Matrix:
        """Return `estimate_ms` for many pairs, with a row for each source."""
        if len(sources) > len(targets):
            return self.estimates_ms(targets, sources).T
        starts, ends = self._numbered(sources), self._numbered(targets)
        if len(self._ms) <= most_members():
            estimates = (self._detours or self._keep_detours()).estimates_ms(starts, ends)
        else:
            estimates, columns = np.empty((len(starts), len(ends))), np.array(ends, np.intp)
            for row, start in zip(estimates, starts, strict=True):
                self._estimates_from(start).take(columns, out=row, mode="clip")
        estimates[estimates == inf] = UNKNOWN_MS
        return estimates

    def record(self, a: str, b: str, rtt_ms: float) -> None:
        """Record a pair's RTT to the microsecond, which is what a Map-Register carries."""
        i, j, rtt_ms = self._number(a), self._number(b), round(rtt_ms * 1000) / 1000
        if (before := self._ms[i].get(j)) != rtt_ms:
            self.pairs += before is None
            self._ms[i][j] = self._ms[j][i] = rtt_ms
            self._legs.pop(i, None)
            self._legs.pop(j, None)
            if self._detours:
                self._detours.set_leg(i, j, rtt_ms)

    def forget(self, rloc: str) -> None:
        if (number := self._numbers.get(rloc)) is not None:
            others, self._ms[number] = self._ms[number], {}
            self.pairs -= len(others)
            for other in number, *others:
                self._ms[other].pop(number, None)
                self._legs.pop(other, None)
                if self._detours and other in others:
                    self._detours.set_leg(number, other, inf)

    def _keep_detours(self) -> Detours:
        self._detours = Detours()
        self._detours.make_room(len(self._ms))
        for near, legs in enumerate(self._ms):
            for far in filter(near.__le__, legs):
                self._detours.set_leg(near, far, legs[far])
        return self._detours

    def _estimates_from(self, start: int) -> Matrix:
        estimates, measured = np.full(len(self._ms), inf), self._ms[start]
        firsts_ms, all_ends, seconds_ms = [], [], []
        for via, first_ms in measured.items():
            ends, ms = self._legs.get(via) or self._legs_of(via)
            if ends is None:
                np.minimum(part := estimates[: len(ms)], ms + first_ms, out=part)
            else:
                firsts_ms.append(first_ms)
                all_ends.append(ends)
                seconds_ms.append(ms)
        if firsts_ms:
            detours = np.concatenate(seconds_ms) + np.repeat(firsts_ms, list(map(len, all_ends)))
            np.minimum.at(estimates, np.concatenate(all_ends), detours)
        estimates[list(measured)] = list(measured.values())
        return estimates

    def _legs_of(self, number: int) -> _Legs:
        measured = self._ms[number]
        ends, ms = np.fromiter(measured, np.intp), np.fromiter(measured.values(), float)
        self._legs[number] = _Legs(ends, ms)
        if len(ms) > _MANY + _MANY_SHARE * len(self._ms):
            self._legs[number] = _Legs(None, row := np.full(len(self._ms), inf))
            row[ends] = ms
        return self._legs[number]

    def _numbered(self, rlocs: Sequence[str]) -> list[int]:
        for rloc in filterfalse(self._numbers.__contains__, rlocs):
            self._number(rloc)
        return list(map(self._numbers.__getitem__, rlocs))

    def _number(self, rloc: str) -> int:
        if (number := self._numbers.get(rloc)) is None:
            number = self._numbers[rloc] = len(self._ms)
            self._ms.append({})
            if len(self._ms) > most_members():
                self._detours = None
            elif self._detours:
                self._detours.make_room(len(self._ms))
        return number
