"""How runs differ, and which differences make their figures unfit to compare."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, Protocol

from testbed.report.record import Record, flattened
from topologies.names import listed

_SAME_DETECTION_MS = 2
"""BFD's time is three whole milliseconds at a time, so it may fall short of `--detect-ms`."""


def told_apart(records: Sequence[Record]) -> list[Record]:
    """Return the runs with different names, by adding parent folders to those that share one."""
    if len({record.name for record in records}) == len(records):
        return list(records)
    paths = [record.folder.resolve().parts for record in records]

    def shortest(path: tuple[str, ...]) -> str:
        ends = (path[-length:] for length in range(1, len(path) + 1))
        others = set(paths) - {path}
        return "/".join(next(e for e in ends if all(o[-len(e) :] != e for o in others)))

    names, seen = list(map(shortest, paths)), Counter[str]()
    renamed = []
    for record, name in zip(records, names, strict=True):
        seen[name] += 1  # One folder may be given twice.
        renamed.append(replace(record, name=name + f" ({seen[name]})" * (names.count(name) > 1)))
    return renamed


def side_by_side(columns: Sequence[Mapping[str, Any]]) -> dict[str, list[Any]]:
    keys = dict.fromkeys(key for column in columns for key in column)
    return {key: [column.get(key) for column in columns] for key in keys}


def settings(records: Sequence[Record]) -> dict[str, list[Any]]:
    """Return each setting that is not the same in all the runs, but for their folders."""
    columns = [
        dict(flattened(record.results["settings"])) | {"topology.size": record.size}
        for record in records
    ]
    rows = side_by_side(columns).items()
    return {key: row for key, row in rows if key != "out" and _differ(row)}


def own_parameters(records: Sequence[Record]) -> set[str]:
    """Return the parameters that only some of the runs have, and on which those runs agree."""
    columns = [dict(flattened(record.results["settings"])) for record in records]
    return {
        key
        for key in side_by_side(columns)
        if key.startswith("parameters.")
        and len(values := [column[key] for column in columns if key in column]) < len(columns)
        and not _differ(values)
    }


def _differ(values: Sequence[Any]) -> bool:
    return any(value != values[0] for value in values)


def warnings(records: Sequence[Record]) -> list[str]:
    """Return a warning for each difference that a reader might take for the protocols'."""
    found = _of_failures(records), *_of_conditions(records), detection_warning(records)
    return list(filter(None, found))


def _of_failures(records: Sequence[Record]) -> str | None:
    commands = [[_unordered(e["command"]) for e in record.of_kind("failure")] for record in records]
    if not _differ(commands):
        return None
    each_run = "; ".join(
        f"{record.name}: {listed([e['command'] for e in record.of_kind('failure')] or ['none'])}"
        for record in records
    )
    kinds = [{words[-1] for words in each} for each in commands if each]
    is_mixed = len({"drop" in each for each in kinds}) > 1
    return (
        f"These runs had different failures ({each_run}). Their losses and recovery times may"
        " differ for that reason alone."
        + " A down is noticed at once, and a drop only when a timer runs out."
        * is_mixed
    )


def _unordered(command: str) -> list[str]:
    """Return a command's words, with a link's ends in one order whichever was typed first."""
    words = command.split()
    return [words[0], *sorted(words[1:-1]), words[-1]]


def _of_conditions(records: Sequence[Record]) -> Iterator[str]:
    if _differ([(r.results["settings"]["engine"], r.slow) for r in records]):
        each_run = "; ".join(f"{r.name}: {r.method}" for r in records)
        yield f"These runs were made in different ways ({each_run}), which changes their times."
    conditions: dict[str, list[Any]] = {
        "networks": [set(r.topology.links) for r in records],
        "sources": [r.results["source"] for r in records],
        "receivers": [set(r.results["receivers"]) for r in records],
        "stream rates": [r.results["settings"].get("rate_bps") for r in records],
        "link changes": [[e["command"] for e in r.of_kind("link-change")] for r in records],
    }
    if different := [name for name, values in conditions.items() if _differ(values)]:
        yield f"These runs had different {listed(different, 5)}, which changes their figures too."


class Detecting(Protocol):
    """A run, or a case of a sweep."""

    @property
    def name(self) -> str: ...
    @property
    def detection_ms(self) -> tuple[float, float] | None: ...


def detection_warning(records: Sequence[Detecting]) -> str | None:
    """Return a warning if the runs differ in how long they take to notice a failure.

    Recovery times compare protocols only if each run took as long to notice a failure.
    """
    known = [times for record in records if (times := record.detection_ms)]
    spreads_ms = [max(column) - min(column) for column in zip(*known, strict=True)]
    if max(spreads_ms, default=0) > _SAME_DETECTION_MS:
        verdict = "These runs differ in how soon they notice a silent failure"
    elif len(known) < len(records):
        verdict = "These runs may differ in how soon they notice a silent failure"
    else:
        return None
    listed = "; ".join(
        "{}: BGP {:g} ms, protocol {:g} ms".format(record.name, *record.detection_ms)
        if record.detection_ms
        else f"{record.name}: not recorded"
        for record in records
    )
    return (
        f"{verdict} ({listed}). Their recovery times then compare timers, not protocols."
        " Give each run the same --detect-ms."
    )
