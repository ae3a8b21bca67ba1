"""The rules that give each gap in a receiver's stream its cause.

A gap whose packets were all dropped by working links on the receiver's own way is random loss, or
a full queue's. Any other belongs to an incident if it opened after it, within the horizon of the
incident or of an earlier gap of that incident, and before the next incident. The rest are
unexplained.

Packets that are past a failure still arrive, so its gap may open after the next incident. Where
the last packet before a gap was under way during both, nothing tells them apart, and both get it.
"""

from __future__ import annotations

import math
from bisect import bisect_left
from collections.abc import Mapping, Sequence, Set
from dataclasses import dataclass, field
from typing import NamedTuple

from traffic.gaps import Cause, Gap
from traffic.reception import JITTER_S, Reception, Stay

HORIZON_S = 5.0


@dataclass(frozen=True)
class Incident:
    """A failure, a repair, or a change to what a link does."""

    event: str
    """The command that caused it, such as `link as1 as6 down`."""
    at_s: float
    is_repair: bool
    doubt_s: float = 0.0
    """How long before `at_s` it may have begun."""
    is_link_change: bool = False
    reachable: Mapping[int, Set[int]] = field(default_factory=dict)
    """The ASes that each source could serve just before. By default all could."""
    horizon_s: float = HORIZON_S
    """How long after the incident, or after one of its gaps, another gap may open."""

    @property
    def cause(self) -> Cause:
        if self.is_link_change:
            return Cause.LINK_CHANGE
        return Cause.REPAIR if self.is_repair else Cause.FAILURE

    def could_serve(self, source: int, node: int) -> bool:
        return source not in self.reachable or node in self.reachable[source]


class Attribution(NamedTuple):
    gap: Gap
    cause: Cause
    event: str | None = None


def blamed_until(incidents: Sequence[Incident], index: int) -> float:
    """Return the time from which the next incident takes the blame for new gaps."""
    return min((i.at_s - i.doubt_s for i in incidents[index + 1 : index + 2]), default=math.inf)


def take_gaps(
    gaps: Sequence[Gap],
    reception: Reception,
    incident: Incident,
    next_at_s: float,
    shortest: int = 1,
) -> list[Gap]:
    """Return those of a receiver's gaps, or of its player's, that belong to an incident.

    Where nobody saw the links' drops, gaps of fewer than `shortest` packets can be left out.
    """
    interval_s, at_s = reception.interval_s, incident.at_s
    margin_s = (shortest + 1) * interval_s + JITTER_S
    from_s, horizon_s = at_s - incident.doubt_s - margin_s, at_s + incident.horizon_s
    taken = []
    for place in range(max(0, _first_from(gaps, from_s) - 1), len(gaps)):
        gap = gaps[place]
        if gap.began_s > horizon_s or gap.sent_s > max(at_s, next_at_s) + JITTER_S:
            break
        if gap.until_s <= at_s or (gap.ended_s is not None and gap.lost < shortest):
            continue
        if (first := reception.link_drops.first_unexplained(gap)) is None:
            continue
        # Random loss may have taken the last few packets before the incident.
        later_s = (first - gap.numbers.start) * interval_s
        if gap.began_s + later_s < from_s:
            continue
        is_the_next_one_s = (
            gap.began_s + later_s >= next_at_s - margin_s and gap.until_s > next_at_s
        )
        if is_the_next_one_s and gap.sent_s + later_s > at_s + JITTER_S:
            break
        taken.append(gap)
        if gap.ended_s is None:  # Any later gap comes after a leave and a new join.
            break
        horizon_s = gap.ended_s + incident.horizon_s
    return taken


def stream_returned_s(
    gaps: Sequence[Gap], taken: Sequence[Gap], reception: Reception, stay: Stay, at_s: float
) -> float | None:
    """Return when a receiver that had no stream at an incident had it, or left.

    It is `None` for one that had the stream. `taken` are the incident's own gaps.
    """
    if not stay.had_begun(at_s):
        return stay.until_s if stay.first_s is None else stay.first_s
    if not (place := _first_from(gaps, at_s)):
        return None
    gap = gaps[place - 1]
    if gap.until_s <= at_s or (taken and taken[0] is gap):
        return None
    return None if reception.link_drops.first_unexplained(gap) is None else gap.until_s


def attribute(
    reception: Reception, incidents: Sequence[tuple[Incident, float]], now: float
) -> list[Attribution]:
    """Return each of a receiver's gaps with its cause.

    Each incident comes with the time at which the next takes over. Of two, the first counts.
    """
    if not (gaps := reception.gaps(now)):
        return []
    blamed: dict[int, Incident] = {}
    for incident, next_at_s in incidents:
        for gap in take_gaps(gaps, reception, incident, next_at_s):
            blamed.setdefault(id(gap), incident)

    def explained(gap: Gap) -> Attribution:
        if incident := blamed.get(id(gap)):
            return Attribution(gap, incident.cause, incident.event)
        reception.link_drops.first_unexplained(gap)
        return Attribution(gap, gap.dropped_by or Cause.UNEXPLAINED)

    return list(map(explained, gaps))


def _first_from(gaps: Sequence[Gap], time_s: float) -> int:
    return bisect_left(gaps, time_s, key=lambda gap: gap.began_s)
