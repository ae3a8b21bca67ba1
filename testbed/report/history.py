"""The state of each receiver, router and link of the first channel, at every moment of a run."""

from __future__ import annotations

import math
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterator
from itertools import groupby, pairwise
from typing import NamedTuple

from testbed.measure.outages import some_of
from testbed.report.record import Json, Record, Stay

_ONE_STEP_S = 0.1
"""Receivers that change alike within this time make one step of the slider."""
_SAME_INSTANT_S, _SHORTEST_S = 0.005, 1e-6
_NEWS = {
    "served": "Stream reaches",
    "out": "Stream lost at",
    "waiting": "Joined:",
    "left": "Left:",
}


class Change(NamedTuple):
    """A change in a node's state.

    A node has this state from now until its next change. Before its first, it is `plain`.
    """

    at_s: float
    state: str


class Step(NamedTuple):
    """A moment at which the slider stops."""

    at_s: float
    text: str


def faults(record: Record) -> Iterator[tuple[float, frozenset[tuple[str, ...]]]]:
    """Yield what is failed after each failure or repair: a link's two ends, or a router alone."""
    failed: set[tuple[str, ...]] = set()
    for at_s, events in groupby(record.of_kind("failure", "repair"), lambda event: event["at_s"]):
        for event in events:
            kind, *words = event["command"].split()
            if kind in ("link", "node"):
                change = failed.add if event["event"] == "failure" else failed.discard
                change(tuple(sorted(words[:-1])))
        yield at_s, frozenset(failed)


def states(record: Record) -> dict[str, list[Change]]:
    """Return the changes of the source, of each receiver, and of each router that crashed."""
    crashes: defaultdict[str, list[tuple[float, bool]]] = defaultdict(list)
    for event in record.of_kind("failure", "repair"):
        if len(words := event["command"].split()) == 3 and words[0] == "node":
            crashes[words[1]].append((event["at_s"], event["event"] == "failure"))
    incidents_s = [event["at_s"] for event in record.of_kind("failure", "repair")]
    kills_s = [e["at_s"] for e in record.of_kind("failure") if e["command"].startswith("host ")]
    own = {
        name: [
            Change(min(at_s, record.duration_s), state)  # The run's length is rounded.
            for at_s, state in _receiver(record, name, incidents_s, kills_s)
        ]
        for name in record.results["receivers"]
    }
    own[record.results["source"]] = [Change(0, "source")]
    return {name: _with_crashes(own.get(name, []), crashes.get(name, [])) for name in own | crashes}


def final_states(changes: dict[str, list[Change]]) -> dict[str, str]:
    return {name: each[-1].state for name, each in changes.items() if each}


def _receiver(
    record: Record, name: str, incidents_s: list[float], kills_s: list[float]
) -> Iterator[Change]:
    figures = record.results["receivers"][name]
    if not record.has_packets:
        yield Change(0, "unknown")
        return
    if (stays := record.known_stays.get(name)) is None:  # An old replay has only gaps and its end.
        joined = "out" if figures.get("received") else "waiting"
        last = "served" if figures.get("served") else joined if figures.get("joined") else "left"
        yield Change(0, "unknown")
        for from_s, to_s in record.outages[name] if figures.get("received") else ():
            yield from (Change(from_s, "out"), Change(to_s, "unknown"))
        yield Change(record.duration_s, last)
        return
    gaps = sorted(_without_stream(gap, incidents_s) for gap in figures["gaps"])
    for stay in stays:
        left_s = math.inf if stay.left_s is None else stay.left_s
        own = gaps[bisect_left(gaps, (stay.joined_s - _SAME_INSTANT_S,)) :]
        changes = _stay(stay, own[: bisect_left(own, (left_s,))], record.known_until_s)
        yield from (change for change in changes if change.at_s <= left_s)
        if stay.left_s is not None:
            is_killed = any(abs(at_s - left_s) < _SAME_INSTANT_S for at_s in kills_s)
            yield Change(left_s, "dead-receiver" if is_killed else "left")


def _stay(stay: Stay, gaps: list[tuple[float, float]], known_until_s: float) -> Iterator[Change]:
    changes = [Change(stay.joined_s, "waiting" if stay.is_dated else "unknown")]
    if stay.first_s is not None:
        changes.append(Change(stay.first_s, "served"))
    for from_s, to_s in gaps:
        began_s = max(from_s, stay.first_s or 0)  # Packets out of order may end a gap at once.
        changes += [Change(began_s, "out"), Change(max(to_s, began_s + _SHORTEST_S), "served")]
    yield from (change for change in changes if change.at_s < known_until_s)
    if known_until_s < math.inf:
        yield Change(max(known_until_s, stay.joined_s), "unknown")


def _without_stream(gap: Json, incidents_s: list[float]) -> tuple[float, float]:
    """Return a gap's span. One that a failure opened begins with it, not at the packet before."""
    from_s, to_s = gap["from_s"], math.inf if gap["to_s"] is None else gap["to_s"]
    interval_s = (to_s - from_s) / (max(gap.get("lost") or 0, 0) + 1)
    place = bisect_left(incidents_s, from_s)
    is_next = incidents_s[place:] and incidents_s[place] < from_s + min(interval_s, _ONE_STEP_S)
    return incidents_s[place] if is_next else from_s, to_s


def _with_crashes(own: list[Change], crashes: list[tuple[float, bool]]) -> list[Change]:
    """Return a node's changes, with a crash in place of any other state while it lasts."""
    dead = {"source": "dead-source", "plain": "dead", "left": "dead"}
    changes: list[Change] = []
    state, is_dead = "plain", False
    every: list[tuple[float, str | bool]] = [*own, *crashes]
    for at_s, together in groupby(sorted(every, key=lambda each: each[0]), lambda each: each[0]):
        for _, new in together:
            state, is_dead = (state, new) if isinstance(new, bool) else (new, is_dead)
        shown = dead.get(state, "dead-receiver") if is_dead else state
        if shown != (changes[-1].state if changes else "plain"):
            changes.append(Change(at_s, shown))
    return changes


def spans(changes: list[Change], end_s: float) -> Iterator[tuple[str, float, float]]:
    """Yield each state of a receiver while it was joined, with its start and its end."""
    for (from_s, state), (to_s, _) in pairwise([*changes, Change(end_s, "")]):
        if state not in ("left", "plain", "dead") and from_s < end_s:
            yield state, from_s, to_s


def actions(record: Record) -> list[Step]:
    """Return what was done to the run: its failures, repairs, link changes and new parameters."""
    # Links or routers that fail together are one incident. A killed run may lack the last ones.
    done = [Step(each["at_s"], each["event"]) for each in record.incidents]
    told_s = {step.at_s for step in done}
    for event in record.of_kind("failure", "repair", "link-change", "set"):
        if event["event"] == "set":
            values = (f"{key}={value}" for key, value in event["parameters"].items())
            done.append(Step(event["at_s"], " ".join(["set", *values])))
        elif event["event"] == "link-change" or round(event["at_s"], 6) not in told_s:
            done.append(Step(event["at_s"], event["command"]))
    return sorted(done, key=lambda step: step.at_s)


def steps(record: Record, changes: dict[str, list[Change]]) -> list[Step]:
    """Return the moments at which something happened. Every outage has one within it."""
    ready = [Step(event["at_s"], "Ready") for event in record.of_kind("ready")]
    done = [Step(at_s, record.with_labels(text)) for at_s, text in actions(record)]
    seen = [Step(tree["at_s"], "A new tree is seen") for tree in record.trees[1:]]
    found = [Step(0, "Start"), *ready, *done, *_news(record, changes, ready, done), *seen]
    found = sorted([*found, Step(record.duration_s, "End")], key=lambda step: step.at_s)
    return [
        Step(at_s, ". ".join(step.text for step in together))
        for at_s, together in groupby(found, lambda step: step.at_s)
    ]


def _news(
    record: Record, changes: dict[str, list[Change]], ready: list[Step], done: list[Step]
) -> Iterator[Step]:
    """Yield the receivers' changes. Those of one kind that follow each other closely are one."""
    ready_s = ready[0].at_s if ready else -math.inf
    every = [(at_s, "", "") for at_s, _ in done] + [
        (at_s, state, name)
        for name, each in changes.items()
        for (_, before), (at_s, state) in pairwise([Change(0, "plain"), *each])
        if "out" in (before, state) or (at_s > ready_s and before != "unknown" and state in _NEWS)
    ]
    groups: list[list[tuple[float, str, str]]] = []
    # At one instant, losses come last, so that a step is not put off until its outage is over.
    for at_s, state, name in sorted(every, key=lambda each: (each[0], each[1] == "out", each)):
        if not (groups and groups[-1][0][1] == state and at_s < groups[-1][0][0] + _ONE_STEP_S):
            groups.append([])
        groups[-1].append((at_s, state, name))
    for group in groups:
        if (state := group[0][1]) in _NEWS:
            names = some_of([name for *_, name in group])
            yield Step(group[-1][0], f"{_NEWS[state]} {record.with_labels(names)}")
