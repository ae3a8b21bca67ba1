"""What a receiver's viewer saw, over the run or in one incident: freezes, and RFC 4445's index."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

from testbed.engine.observations import Stream
from testbed.measure.attribution import Incident, stream_returned_s, take_gaps
from topologies import as_name
from traffic.gaps import Gap
from traffic.playback import Playback
from traffic.reception import TICKS_PER_S, Reception
from traffic.video import PACKETS_PER_PAYLOAD

Figures = dict[str, Any]
CODED = "RFC 4445 is for media packets at a constant rate, and a coded stream has only blocks"
NEVER_SERVED = "a viewer that never had a packet has no figures"
NO_PLAYER = "with --stream, only a --player has a viewer"
PLAYED = "these are the frames that --player wrote, to which RFC 4445 does not apply"
_UNDISTURBED: Figures = {
    "freezes": 0,
    "freeze_ms": 0.0,
    "longest_freeze_ms": 0.0,
    "frozen": False,
    "late": 0,
    "out_of_order": 0,
    "delay_factor_ms": None,
    "media_loss_rate": 0,
}
_ONLY_OF_PACKETS = dict.fromkeys(("out_of_order", "delay_factor_ms", "media_loss_rate"))


def of_receiver(stream: Stream, node: int, now: float) -> Figures:
    """Return what an AS's viewer has seen: by the user's own player, or else by our model."""
    if playbacks := stream.playbacks.get(node):
        return _played(playbacks, now)
    return over_run(stream.receptions[node], now)


def _played(playbacks: Sequence[Playback], now: float) -> Figures:
    latest, stays = playbacks[-1], []
    for each in playbacks:
        if frames := each.frames:
            stays.append(_figures(frames, frames.player.gaps(min(now, each.until_s)), (), {}, None))
    startup_s = latest.first_s and latest.first_s - latest.started_s + latest.buffer_s
    figures = {"startup_ms": startup_s and _ms(startup_s), **dict.fromkeys(_UNDISTURBED)}
    figures["written_bytes"] = written = sum(each.written_bytes for each in playbacks)
    if not stays:
        what = "no video in MPEG-TS" if written else "nothing"
        return figures | {"withheld": f"the player has written {what} to its standard output"}
    figures |= {
        key: round(sum(s[key] for s in stays), 3) for key in ("freezes", "freeze_ms", "late")
    }
    return figures | {
        "longest_freeze_ms": worst(stays)["longest_freeze_ms"],
        "frozen": bool(latest.frames and stays[-1]["frozen"] and now < latest.until_s),
        "mdi_withheld": PLAYED,
    }


def over_run(reception: Reception, now: float) -> Figures:
    if not reception.has_even_pace:
        return {"startup_ms": None, **dict.fromkeys(_UNDISTURBED), "withheld": NO_PLAYER}
    player, first_s = reception.player, reception.first_s
    startup_s = None if first_s is None else max(0, first_s - reception.joined_s) + player.buffer_s
    if not reception.received:
        return {"startup_ms": None, **dict.fromkeys(_UNDISTURBED), "withheld": NEVER_SERVED}
    reordered, factor_s = reception.out_of_order.copy(), reception.delay_factor.worst_s
    figures = _figures(reception, player.gaps(now), reception.gaps(now), reordered, factor_s)
    withheld = {"mdi_withheld": CODED} if reception.is_coded else {}
    return {"startup_ms": None if startup_s is None else _ms(startup_s), **figures, **withheld}


def in_incident(
    incident: Incident, next_at_s: float, streams: Sequence[Stream], now: float, shortest: int = 1
) -> Figures:
    """Return the worst of each figure, and those of all `receivers` that had the stream.

    An AS on several channels counts its worst. Gaps of fewer than `shortest` packets are left out.
    """
    seen: dict[int, Figures] = {}
    for stream in streams:
        for node, figures in _each_viewer(stream, incident, next_at_s, now, shortest):
            if figures:
                seen[node] = worst([seen[node], figures]) if node in seen else figures
    receivers = {as_name(node): seen[node] for node in sorted(seen)}
    return {"event": incident.event, **worst(list(seen.values())), "receivers": receivers}


def _each_viewer(
    stream: Stream, incident: Incident, next_at_s: float, now: float, shortest: int
) -> Iterator[tuple[int, Figures | None]]:
    if not stream.playbacks:
        for node, reception in stream.receptions.copy().items():
            if reception.has_even_pace:
                yield node, _caused(reception, incident, next_at_s, now, shortest)
    for node, playbacks in stream.playbacks.copy().items():
        for each in playbacks:
            if each.frames and incident.at_s < each.until_s:
                seen = _caused(each.frames, incident, next_at_s, min(now, each.until_s), 1)
                yield node, seen and seen | _ONLY_OF_PACKETS


def worst(viewers: Sequence[Figures]) -> Figures:
    return {
        key: max((v[key] for v in viewers if v[key] is not None), default=None)
        for key in _UNDISTURBED
    }


def _caused(
    reception: Reception, incident: Incident, next_at_s: float, now: float, shortest: int
) -> Figures | None:
    if not (stay := reception.stay_at(incident.at_s, now)):
        return None
    every, rules = reception.gaps(now), (reception, incident, next_at_s, shortest)
    gaps, freezes = take_gaps(every, *rules), take_gaps(reception.player.gaps(now), *rules)
    if stream_returned_s(every, gaps, reception, stay, incident.at_s) is not None:
        return None
    ends_s = [gap.ended_s for gap in gaps if gap.ended_s is not None]
    from_s = incident.at_s - incident.doubt_s
    to_s = min(next_at_s, max([incident.at_s, *ends_s]) + incident.horizon_s)
    factor = reception.delay_factor
    # A gap raises the delay factor when it ends, which may be after the next incident.
    spans = [(from_s, to_s), *((end_s - 1e-6, end_s + 1e-6) for end_s in ends_s)]
    factor_s = max(factor.worst_between(*span) for span in spans)
    first, last = int(from_s * TICKS_PER_S), int(to_s * TICKS_PER_S)
    reordered = {t: n for t, n in reception.out_of_order.copy().items() if first <= t < last}
    return _figures(reception, freezes, gaps, reordered, factor_s)


def _figures(
    reception: Reception,
    freezes: Sequence[Gap],
    gaps: Sequence[Gap],
    reordered: Mapping[int, int],
    factor_s: float | None,
) -> Figures:
    figures, interval_s = _UNDISTURBED.copy(), reception.interval_s
    if freezes:
        lengths = [len(freeze.numbers) for freeze in freezes]
        first, stop = freezes[0].numbers.start, freezes[-1].numbers.stop
        late = reception.player.late.copy()
        figures.update(
            freezes=len(freezes),
            freeze_ms=_ms(sum(lengths) * interval_s),
            longest_freeze_ms=_ms(max(lengths) * interval_s),
            frozen=freezes[-1].ended_s is None,
            late=sum(max(0, min(stop, run.stop) - max(first, run.start)) for run in late),
        )
    if gaps or reordered:
        figures["out_of_order"] = sum(reordered.values())
        figures["media_loss_rate"] = _worst_loss_rate(gaps, reordered, interval_s)
    if reception.is_coded:
        figures["media_loss_rate"] = None
    elif factor_s is not None:
        drained_s = [gap.lost * interval_s for gap in gaps if gap.ended_s is None]
        figures["delay_factor_ms"] = _ms(max([factor_s, *drained_s]))
    return figures


def _worst_loss_rate(gaps: Iterable[Gap], reordered: Mapping[int, int], interval_s: float) -> int:
    """The most MPEG-TS packets that were due in one second and lost, or came in it out of order."""
    seconds: Counter[int] = Counter()
    for tick, packets in reordered.items():
        seconds[tick // TICKS_PER_S] += packets
    for gap in gaps:
        size, first_s = len(gap.numbers), gap.began_s + interval_s
        counted = 0
        while counted < size:
            second = int(first_s + counted * interval_s)
            due = min(size, max(counted + 1, math.ceil((second + 1 - first_s) / interval_s)))
            seconds[second] += due - counted
            counted = due
        for number in gap.came_late.copy():
            seconds[int(first_s + (number - gap.numbers.start) * interval_s)] -= 1
    return PACKETS_PER_PAYLOAD * max(seconds.values(), default=0)


def _ms(seconds: float) -> float:
    return round(1000 * seconds, 3)
