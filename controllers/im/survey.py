"""The complete graph of the leaders, weighted by RTT, and its minimum spanning tree."""

from __future__ import annotations

import heapq
from collections.abc import Sequence
from dataclasses import dataclass

from controllers.agent import Event
from controllers.im.bridges import RESOLUTION_MS, distance_ms
from controllers.im.messages import Position


@dataclass(frozen=True)
class RttsGiven(Event):
    """The RTTs among these leaders, from an experiment that spares them the probes."""

    leaders: Sequence[str]
    rtts_ms: Sequence[Sequence[float]]


class Survey:
    """The RTTs between the leaders.

    Each end of a pair measures it once, and the lesser result stands.

    Until there is one, the RTT is estimated from the two positions.
    """

    def __init__(self) -> None:
        self.pairs_measured = 0
        """A running total, which counts those that have since gone."""
        self._positions: dict[str, Position] = {}
        self._rtts_ms: dict[str, dict[str, float]] = {}
        self._measured_by: dict[str, set[str]] = {}

    def add(self, leader: str, position: Position) -> None:
        row = {other: 2 * distance_ms(position, at) for other, at in self._positions.items()}
        for other, rtt_ms in row.items():
            self._rtts_ms[other][leader] = rtt_ms
        self._positions[leader], self._rtts_ms[leader] = position, row
        self._measured_by[leader] = set()

    def remove(self, leader: str) -> None:
        del self._positions[leader], self._measured_by[leader]
        for other in self._rtts_ms.pop(leader):
            del self._rtts_ms[other][leader]
            self._measured_by[other].discard(leader)

    def record(self, leader: str, other: str, rtt_ms: float) -> None:
        if other not in self._rtts_ms[leader]:
            return
        if other in self._measured_by[leader] or leader in self._measured_by[other]:
            rtt_ms = min(rtt_ms, self._rtts_ms[leader][other])
        else:
            self.pairs_measured += 1
        self._measured_by[leader].add(other)
        self._rtts_ms[leader][other] = self._rtts_ms[other][leader] = rtt_ms

    def take(self, given: RttsGiven) -> None:
        """Replace the estimates with the given RTTs, for the leaders that have registered."""
        unknown = set(given.leaders) - self._positions.keys()
        for leader, rtts_ms in zip(given.leaders, given.rtts_ms, strict=True):
            if row := self._rtts_ms.get(leader):
                row.update(zip(given.leaders, rtts_ms, strict=True))
                for other in leader, *unknown:
                    del row[other]

    def unmeasured(self, leader: str, most: int) -> tuple[str, ...]:
        """Return the nearest leaders that this one has yet to measure."""
        row, done = self._rtts_ms[leader], self._measured_by[leader]
        return tuple(heapq.nsmallest(most, (a for a in row if a not in done), key=row.__getitem__))

    def nearest(self, leader: str) -> str:
        row = self._rtts_ms[leader]
        return min(row, key=row.__getitem__)

    def spanning_tree(self, root: str, former: dict[str, str], hysteresis: float) -> dict[str, str]:
        """Return each leader's parent by Prim's algorithm, with `former`'s edges discounted."""
        weights = {leader: dict(row) for leader, row in self._rtts_ms.items()}
        for a, b in former.items():
            if a in weights and b in weights:
                discounted = self._rtts_ms[a][b] * (1 - hysteresis) - RESOLUTION_MS
                weights[a][b] = weights[b][a] = discounted
        outside = dict(weights[root])
        parents = dict.fromkeys(outside, root)
        while outside:
            added = min(outside, key=outside.__getitem__)
            del outside[added]
            row = weights[added]
            for leader, best in outside.items():
                if row[leader] < best:
                    outside[leader], parents[leader] = row[leader], added
        return parents
