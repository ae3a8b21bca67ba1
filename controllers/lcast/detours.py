"""The shortest detour between each pair of members, kept up to date as RTTs are measured."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Sequence
from math import inf, isqrt

from controllers.arrays import Matrix, np
from controllers.lcast import distance_tables

_FEW = 200
"""Fewer columns than this are quicker to pick one by one than to cut from whole rows."""


def most_members() -> int:
    """Return how many members the tables may have room for."""
    return isqrt(distance_tables.MOST_CELLS)


class Detours:
    """The shortest two-leg detour between each two members, kept up to date.

    Members are known by number. A detour is in the row of the end whose leg came last.
    """

    def __init__(self) -> None:
        self._legs: Matrix = np.empty((0, 0))
        self._detours: Matrix = np.empty((0, 0))
        self._new_legs: defaultdict[int, list[int]] = defaultdict(list)
        """The far ends of each member's legs that its row does not yet take into account."""
        self._outdated: set[int] = set()
        """The members of which a leg has changed or gone."""

    def make_room(self, members: int) -> None:
        if members > len(self._legs):
            more = min(members + members // 4, most_members()) - len(self._legs)
            self._legs = np.pad(self._legs, (0, more), constant_values=inf)
            self._detours = np.pad(self._detours, (0, more), constant_values=inf)

    def set_leg(self, a: int, b: int, rtt_ms: float) -> None:
        """Take in an RTT, which is infinite if the pair is no longer measured."""
        if self._legs.item(a, b) == inf:
            self._new_legs[a].append(b)
            self._new_legs[b].append(a)
        else:
            self._outdated.update((a, b))
        self._legs[a, b] = self._legs[b, a] = rtt_ms

    def estimates_ms(self, starts: Sequence[int], ends: Sequence[int]) -> Matrix:
        """Return each pair's RTT, or else its shortest detour, or else infinity."""
        self._catch_up({*starts, *ends})
        rows, columns = np.array(starts, np.intp), np.array(ends, np.intp)
        estimates = self._detours[rows].take(columns, axis=1)
        if len(rows) < _FEW:
            back = self._detours[columns[:, None], rows]
        else:
            back = self._detours[columns].take(rows, axis=1)
        np.minimum(estimates, back.T, out=estimates)
        measured = self._legs[rows].take(columns, axis=1)
        np.copyto(estimates, measured, where=measured < inf)
        return estimates

    def _catch_up(self, members: Iterable[int]) -> None:
        legs, detours = self._legs, self._detours
        for member in self._outdated:
            detours[member] = detours[:, member] = inf
            self._new_legs[member] = np.flatnonzero(legs[member] < inf).tolist()
        self._outdated.clear()
        for member in self._new_legs.keys() & members:
            row = detours[member]
            for via in self._new_legs.pop(member):
                np.minimum(row, legs[via] + legs.item(member, via), out=row)
