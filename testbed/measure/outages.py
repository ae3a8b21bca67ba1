"""What a failure or a repair cost each receiver, and when each had the stream again."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from testbed.engine.observations import Flow, Stream
from testbed.measure.attribution import HORIZON_S as HORIZON_S
from testbed.measure.attribution import Incident as Incident
from testbed.measure.attribution import blamed_until, stream_returned_s, take_gaps
from topologies import Topology, as_name
from traffic.gaps import Gap
from traffic.player import Player
from traffic.reception import Reception

_MOST_NAMED = 3


@dataclass(frozen=True)
class Outage:
    """What one incident did to one receiver."""

    lost: int
    recovery_ms: float | None
    """The time from the incident to the end of its last gap."""
    outage_ms: float | None = field(default=None, compare=False)
    """The time within the incident's gaps.

    It and `recovery_ms` are `None` while the stream has not come back.
    """
    left_ms: float | None = field(default=None, compare=False)
    """The time from the incident until the receiver left, if it left without the stream."""


@dataclass(frozen=True)
class Outcome:
    """What one incident did to all the receivers, keyed by names such as `as40`.

    Some receivers cannot show their recovery: they leave, or have no stream to lose. The worst
    recovery is known all the same if none of them was still waiting by then. Their times are in
    milliseconds from the incident, and are infinite for as long as they wait.
    """

    event: str
    at_s: float
    outages: Mapping[str, Outage]
    no_stream: Mapping[str, float] = field(default_factory=dict)
    """The receivers that were joined but had no stream, and when they had it or left.

    It is 0 for one that was cut off from the source already.
    """
    undecided: Mapping[str, float] = field(default_factory=dict)
    """The receivers with no packet that was sent after the incident, and when they left."""
    was_watched: bool = True
    """Whether any receiver had the stream."""
    flows: Mapping[Flow, Outcome] = field(default_factory=dict)
    """The users' flows that lost a packet by it, each with its own outcome."""

    @property
    def affected(self) -> list[str]:
        return list(self.outages)

    @property
    def unrecovered(self) -> list[str]:
        """Return the receivers that are still out, or left while out after all others recovered."""
        return self._outlasting(self._out_until_ms())

    @property
    def recovery_ms(self) -> float | None:
        """Return the worst receiver's recovery: 0 if none was affected, `None` if `withheld`."""
        return None if self.withheld else _worst(o.recovery_ms for o in self.outages.values())

    @property
    def outage_ms(self) -> float | None:
        """Return the longest that one receiver was without the stream.

        It is 0 or `None` as `recovery_ms` is.
        """
        times_ms = [o.outage_ms for o in self.outages.values() if o.recovery_ms is not None]
        return None if self.withheld or None in times_ms else _worst(times_ms)

    @property
    def withheld(self) -> str | None:
        """Return why the recovery is not known, if it is not."""
        out = self._out_until_ms()
        for names, reason in (
            ([name for name, ms in out.items() if ms == math.inf], "{} did not recover"),
            (self._outlasting(out), "{} left before the stream came back"),
            (self._outlasting(self.no_stream), "{} had no stream at the time"),
            (self._outlasting(self.undecided), "no later packet has reached {}"),
        ):
            if names:
                return reason.format(some_of(names))
        return None if self.was_watched or self.outages else "no receiver had the stream"

    @property
    def settled_ms(self) -> float | None:
        """Return the time until no receiver waited for the stream, or `None` if one still does."""
        waits = self._out_until_ms(), self.no_stream, self.undecided
        recoveries = (outage.recovery_ms for outage in self.outages.values())
        longest_ms = _worst([*recoveries, *(ms for each in waits for ms in each.values())])
        return longest_ms if longest_ms < math.inf else None

    def _out_until_ms(self) -> dict[str, float]:
        out = ((name, o.left_ms) for name, o in self.outages.items() if o.recovery_ms is None)
        return {name: math.inf if left_ms is None else left_ms for name, left_ms in out}

    def _outlasting(self, until_ms: Mapping[str, float]) -> list[str]:
        worst_ms = _worst(outage.recovery_ms for outage in self.outages.values())
        return [name for name, ms in until_ms.items() if ms > worst_ms]

    def as_json(self) -> dict[str, Any]:
        flows = [flow.as_json() | outcome._figures() for flow, outcome in self.flows.items()]
        return {"event": self.event, "at_s": round(self.at_s, 6), **self._figures(), "flows": flows}

    def _figures(self) -> dict[str, Any]:
        return {
            "affected": self.affected,
            "recovery_ms": self.recovery_ms,
            "outage_ms": self.outage_ms,
            "recovery_withheld": self.withheld,
            "settled_ms": self.settled_ms,
            "unrecovered": self.unrecovered,
            "no_stream": list(self.no_stream),
            "receivers": {name: vars(outage) for name, outage in self.outages.items()},
        }


def some_of(names: Sequence[str]) -> str:
    """Name a few receivers in a sentence, and count the rest."""
    shown, rest = names[:_MOST_NAMED], len(names) - _MOST_NAMED
    return ", ".join(shown) + (f" and {rest} more" if rest > 0 else "")


def assess(
    incidents: Sequence[Incident],
    index: int,
    streams: Sequence[Stream],
    now: float,
    shortest: int = 1,
    until_s: float = math.inf,
) -> Outcome:
    """Return the outcome so far of `incidents[index]`. An AS on several channels counts its worst.

    Gaps that open after `until_s`, or have fewer than `shortest` packets, are left out.
    """
    incident, next_at_s = incidents[index], min(until_s, blamed_until(incidents, index))
    at_s, was_watched = incident.at_s, False
    caused: dict[int, list[Outage]] = {}
    no_stream: dict[int, float] = {}
    undecided: dict[int, float] = {}
    for stream in streams:
        for node, reception in stream.receptions.copy().items():
            every = reception.gaps(now)
            if taken := take_gaps(every, reception, incident, next_at_s, shortest):
                caused.setdefault(node, []).append(_outage(taken, at_s, reception.interval_s))
            if not (stay := reception.stay_at(at_s, now)):
                continue
            if (back_s := stream_returned_s(every, taken, reception, stay, at_s)) is not None:
                waited_s = back_s - at_s if incident.could_serve(stream.source, node) else 0
                no_stream[node] = max(no_stream.get(node, 0), _ms(waited_s))
                continue
            was_watched = True
            if not taken and stay.last_sent_s <= at_s:
                undecided[node] = max(undecided.get(node, 0), _ms(stay.until_s - at_s))
    outages = {as_name(node): _over_channels(caused[node]) for node in sorted(caused)}
    waits = ({as_name(n): each[n] for n in sorted(each)} for each in (no_stream, undecided))
    return Outcome(incident.event, at_s, outages, next(waits), next(waits), was_watched)


def gaps_caused(
    reception: Reception | Player,
    at_s: float,
    next_at_s: float,
    now: float,
    shortest: int = 1,
    doubt_s: float = 0.0,
) -> list[Gap]:
    """Return the gaps that belong to an incident at `at_s`, which another followed."""
    owner = reception if isinstance(reception, Reception) else Reception(reception.interval_s)
    incident = Incident("", at_s, False, doubt_s)
    return take_gaps(reception.gaps(now), owner, incident, next_at_s, shortest)


def shortest_outage(topology: Topology) -> int:
    """Estimate a `shortest` for packets whose drops nobody saw. A run has no need of it.

    Chance gives so long a gap once in a million packets, on a path of the 16 lossiest links.
    """
    worst = sorted((link.loss for link in topology.links), reverse=True)[:16]
    path_loss = min(0.9, 1 - math.prod(1 - loss for loss in worst))
    return math.ceil(math.log(1e-6, path_loss)) if path_loss else 1


def _outage(gaps: list[Gap], at_s: float, interval_s: float) -> Outage:
    """A receiver is without the stream from when a packet is due until the next one comes."""
    lost, last = sum(gap.lost for gap in gaps), gaps[-1]
    if last.ended_s is None:
        return Outage(lost, None, None, None if last.left_s is None else _ms(last.left_s - at_s))
    outage_s = sum(max(0, gap.until_s - max(at_s, gap.began_s + interval_s)) for gap in gaps)
    return Outage(lost, _ms(last.ended_s - at_s), _ms(outage_s))


def _over_channels(outages: list[Outage]) -> Outage:
    lost = sum(outage.lost for outage in outages)
    if left_ms := [outage.left_ms for outage in outages if outage.recovery_ms is None]:
        return Outage(lost, None, None, None if None in left_ms else _worst(left_ms))
    return Outage(
        lost, _worst(o.recovery_ms for o in outages), _worst(o.outage_ms for o in outages)
    )


def _worst(times_ms: Iterable[float | None]) -> float:
    return max(filter(None, times_ms), default=0)


def _ms(seconds: float) -> float:
    return round(1000 * seconds, 3)
