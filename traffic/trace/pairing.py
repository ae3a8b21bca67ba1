"""Pairing joins with leaves, to make sessions."""

from __future__ import annotations

from collections import defaultdict, deque
from collections.abc import Iterable, Iterator
from itertools import groupby, islice, pairwise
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
    channel: str = ""
    """The channel, which a leave need not name."""
    is_zap: bool = False
    """Whether this is a join that first ends the client's oldest session in the AS, if any."""


def paired(events: Iterable[Event], notes: list[str] | None = None) -> Iterator[Session]:
    """Yield the sessions that joins and leaves make, whatever the order of the rows.

    A leave ends its client's oldest session of that AS and channel. `notes` gets a line if there
    was a choice, and one if there was no such session.
    """
    choices: list[Cell] = []
    strays: list[Cell] = []
    by_client = defaultdict(list)
    for event in sorted(events, key=attrgetter("time_s")):
        by_client[event.client.text].append(event)
    for history in by_client.values():
        yield from _sessions(history, choices, strays)
    for cells, doubt in (
        (choices, "with several sessions open; such a leave is taken to end the oldest"),
        (strays, "from a channel that it has not joined; such a leave ends its oldest session"),
    ):
        if cells and notes is not None:
            notes.append(f"{min(cells)} leaves on line {min(cells).line} {doubt}")


def refuse_overlaps(rows: Iterable[tuple[Session, Cell]]) -> None:
    """Refuse a client's sessions that overlap, for callers that want none.

    Each session comes with its client's cell.
    """
    ordered = sorted(rows, key=lambda row: (row[0].client, row[0].order()))
    for (earlier, earlier_cell), (later, cell) in pairwise(ordered):
        if earlier.client == later.client and (
            earlier.end_s is None or later.start_s < earlier.end_s
        ):
            raise cell.error(
                f"has a session that overlaps the one on line {earlier_cell.line}; {_OVERLAP_FIX}"
            )


def _sessions(history: list[Event], choices: list[Cell], strays: list[Cell]) -> Iterator[Session]:
    """One client's. Within an instant, a leave goes first if it has a session to end."""
    watching: dict[int | None, deque[Event]] = {}
    for _, instant in groupby(history, key=attrgetter("time_s")):
        joins: deque[Event] = deque()
        leaves: deque[Event] = deque()
        for event in instant:
            (joins if event.joins else leaves).append(event)
        while joins or leaves:
            if joins and not (leaves and _can_leave(leaves[0], watching, joins)):
                join = joins.popleft()
                if (open_joins := watching.setdefault(join.node, deque())) and join.is_zap:
                    yield _session(open_joins.popleft(), join.time_s)
                open_joins.append(join)
                continue
            leave = leaves.popleft()
            node = _node_left(leave, watching)
            meant = (join for join in watching[node] if leave.channel in ("", join.channel))
            if len(oldest := list(islice(meant, 2))) != 1:
                (choices if oldest else strays).append(leave.client)
            watching[node].remove(join := (oldest or watching[node])[0])
            yield _session(join, leave.time_s)
            if not watching[node]:
                del watching[node]
    for open_joins in watching.values():
        yield from (_session(join, None) for join in open_joins)


def _can_leave(
    leave: Event, watching: dict[int | None, deque[Event]], joins: Iterable[Event]
) -> bool:
    """Say whether a leave has a session to end without the `joins` of its own instant."""
    places = list(watching) if leave.node is None else watching.keys() & {leave.node}
    if leave.channel and any(join.channel == leave.channel for join in joins):
        return any(join.channel == leave.channel for node in places for join in watching[node])
    return bool(places)


def _node_left(leave: Event, watching: dict[int | None, deque[Event]]) -> int | None:
    if not watching:
        raise leave.client.error("leaves with no join before; add the join, or remove the row")
    if leave.node in watching:
        return leave.node
    join = next(iter(watching.values()))[0]
    if leave.node is not None:
        raise leave.client.error(
            f"leaves another AS than it joined on line {join.client.line}; correct one of them"
        )
    if len(watching) > 1:
        raise leave.client.error(
            "leaves while it is in several ASes; fill in the AS that it leaves"
        )
    return join.node


def _session(join: Event, end_s: float | None) -> Session:
    if join.node is None:
        raise TraceError(f"line {join.client.line}: the AS is empty; fill it in, or remove the row")
    return Session(join.client.text, join.node, join.time_s, end_s, join.channel)
