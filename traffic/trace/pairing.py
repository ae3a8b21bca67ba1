"""From rows to sessions, such that no client is ever in two at once."""

from __future__ import annotations

from collections import defaultdict, deque
from collections.abc import Iterable, Iterator
from itertools import groupby, pairwise
from operator import attrgetter
from typing import NamedTuple

from traffic.trace.model import Cell, Session, TraceError

_OVERLAP_FIX = "remove a repeated row, or give each session a client name of its own"


class Event(NamedTuple):
    time_s: float
    client: Cell
    joins: bool
    node: int | None
    """A leave need not say where."""


def paired(events: Iterable[Event]) -> Iterator[Session]:
    """The sessions that joins and leaves make, whatever the order of the rows."""
    by_client = defaultdict(list)
    for event in sorted(events, key=attrgetter("time_s")):
        by_client[event.client.text].append(event)
    for history in by_client.values():
        yield from _sessions(history)


def refuse_overlaps(rows: Iterable[tuple[Session, Cell]]) -> None:
    """Check sessions, each given with the cell that names its client."""
    ordered = sorted(rows, key=lambda row: (row[0].client, row[0].order()))
    for (earlier, earlier_cell), (later, cell) in pairwise(ordered):
        if earlier.client == later.client and (
            earlier.end_s is None or later.start_s < earlier.end_s
        ):
            raise cell.error(
                f"has a session that overlaps the one on line {earlier_cell.line}; {_OVERLAP_FIX}"
            )


def _sessions(history: list[Event]) -> Iterator[Session]:
    join: Event | None = None
    tied = len({event.time_s for event in history}) < len(history)
    for event in _alternating(history) if tied else history:
        if event.joins and join:
            raise event.client.error(
                f"joins again with no leave since line {join.client.line}; "
                f"add the leave, {_OVERLAP_FIX}"
            )
        if event.joins:
            join = event
            continue
        if join is None:
            raise event.client.error("leaves with no join before; add the join, or remove the row")
        if event.node not in (None, join.node):
            raise event.client.error(
                f"leaves another AS than it joined on line {join.client.line}; correct one of them"
            )
        yield _session(join, event.time_s)
        join = None
    if join:
        yield _session(join, None)


def _alternating(history: list[Event]) -> Iterator[Event]:
    """One client's events by time. Those of one instant take turns as joins and leaves."""
    watching = False
    for _, instant in groupby(history, key=attrgetter("time_s")):
        waiting: dict[bool, deque[Event]] = {True: deque(), False: deque()}
        for event in instant:
            waiting[event.joins].append(event)
        while queue := waiting[not watching] or waiting[watching]:
            event = queue.popleft()
            watching = event.joins
            yield event


def _session(join: Event, end_s: float | None) -> Session:
    if join.node is None:
        raise TraceError(f"line {join.client.line}: the AS is empty; fill it in, or remove the row")
    return Session(join.client.text, join.node, join.time_s, end_s)
