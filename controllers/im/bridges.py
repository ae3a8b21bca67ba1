"""Bridge improvement. Each rule picks the node closest to an outline of the neighbouring island.

cnc   its centroid     the leader picks from its roster
cnl   its leader       members offer themselves
cp    all its nodes    members offer themselves; both islands do so, which gives the pair

`cnl` measures half the RTT. `cnl-coordinates` and the other two use network coordinates.
Under `cp-measured`, the child island measures all the parent's hosts, and picks both bridges.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import zip_longest
from statistics import fmean

from controllers.im.messages import Candidate, Neighbour, Outline, Position

BY_CANDIDATES = ("cnl", "cnl-coordinates", "cp", "cp-measured")
BY_RTT, BY_PAIR_RTT = "cnl", "cp-measured"
RESOLUTION_MS = 0.001
"""The least difference between distances that counts, since they travel as 32-bit floats."""


def distance_ms(a: Position, b: Position) -> float:
    """Return the distance between two positions. Coordinates that one of them lacks are 0."""
    if len(a) == len(b):
        return math.dist(a, b)
    return math.dist(a + (0.0,) * (len(b) - len(a)), b + (0.0,) * (len(a) - len(b)))


def gap_ms(position: Position, outline: Outline) -> float:
    return min((distance_ms(position, point) for point in outline), default=0.0)


def outline_of(rule: str, leader: Position, others: Iterable[Position]) -> Outline:
    if rule == "cnc":
        return (tuple(map(fmean, zip_longest(leader, *others, fillvalue=0.0))),)
    if rule == "cp":
        return tuple(sorted({leader, *others}))
    return (leader,)


def offered_ms(offer: Candidate, neighbour: Neighbour) -> float:
    """Return a candidate's distance to an island, which is infinite until it is measured."""
    if neighbour.leader:
        return dict(offer.distances_ms).get(neighbour.leader, math.inf)
    return gap_ms(offer.position, neighbour.outline)


def would_win(offer: Candidate, neighbour: Neighbour, rivals: Iterable[Candidate]) -> bool:
    """Return whether a node is closer to `neighbour` than its bridge and all other candidates."""
    best_ms = min([neighbour.distance_ms, *(offered_ms(rival, neighbour) for rival in rivals)])
    return offered_ms(offer, neighbour) < best_ms - 2 * RESOLUTION_MS


@dataclass
class Border:
    """A leader's record of one neighbouring island."""

    bridge: str
    """The node of this island that faces the neighbouring island."""
    heard_at: float
    outline: Outline = ()
    hosts: tuple[str, ...] = ()
    """The parent island's, under `cp-measured`."""

    def improve(self, candidates: Iterable[str], away_ms: Callable[[str], float]) -> None:
        """Make the candidate that is nearest to the neighbouring island the bridge.

        `away_ms` gives each node's distance to the neighbouring island.
        """
        for candidate in candidates:
            if candidate == self.bridge:
                continue
            if away_ms(candidate) < away_ms(self.bridge) - RESOLUTION_MS:
                self.bridge = candidate
