"""A trace, once nothing in it is in doubt."""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from heapq import heappop, heappush
from typing import NamedTuple


class TraceError(ValueError):
    """A trace, or an option for one, is bad input. The message is one line that names the cause."""


class Cell(NamedTuple):
    """A value as a file has it."""

    line: int
    text: str

    def __str__(self) -> str:
        return repr(self.text if len(self.text) <= 40 else f"{self.text[:37]}...")

    def error(self, complaint: str) -> TraceError:
        return TraceError(f"line {self.line}: {self} {complaint}")


@dataclass(frozen=True, slots=True)
class Session:
    """One stay of a client in an AS."""

    client: str
    node: int
    start_s: float
    end_s: float | None
    """When the session ends, or `None` if the client is still watching when the trace ends."""
    channel: str = ""
    """The name or the number of what it watches, if the trace says."""

    def order(self) -> tuple[float, float, str]:
        """Return the key that sorts sessions by start, end and client."""
        return self.start_s, math.inf if self.end_s is None else self.end_s, self.client


@dataclass(frozen=True)
class Trace:
    """A trace of clients' sessions, sorted by start.

    Those of one client may touch, but never overlap.
    """

    sessions: tuple[Session, ...]
    duration_s: float
    """The time of the last join or leave."""
    notes: tuple[str, ...] = ()
    """What the user should know about how the file was understood."""

    @cached_property
    def channels(self) -> tuple[str, ...]:
        """Return the channels in a run's order: numbers in order, then names by their sessions."""
        counts = Counter(session.channel for session in self.sessions)
        numbers = sorted(filter(str.isdecimal, counts), key=lambda name: (len(name), name))
        names = sorted(counts.keys() - numbers, key=lambda name: (-counts[name], name))
        return (*numbers, *names)

    @classmethod
    def of(cls, sessions: Iterable[Session], notes: Iterable[str] = ()) -> Trace:
        """Return the trace of sessions that come in any order.

        Those that overlap are named apart.
        """
        ordered = sorted(sessions, key=Session.order)
        if names := _names_for_overlaps(ordered):
            first = min(names)
            note = (
                f"{len(names)} of {len(ordered)} sessions overlap another of the same client, and "
                f"play as clients of their own, such as {names[first]!r:.60}"
            )
            notes = (*notes, note)
            for position, name in names.items():
                ordered[position] = replace(ordered[position], client=name)
            ordered.sort(key=Session.order)
        duration_s = max((s.end_s or s.start_s for s in ordered), default=0.0)
        return cls(tuple(ordered), duration_s, tuple(notes))


def _names_for_overlaps(ordered: Sequence[Session]) -> dict[int, str]:
    """By position, a name such as `anna.2` for each session that starts while `anna` watches."""
    positions = defaultdict(list)
    for position, session in enumerate(ordered):
        positions[session.client].append(position)
    renamed = {}
    for client, own in positions.items():
        names, suffix = [client], 1
        free = [0]  # A heap of indexes into `names`, and one of those in use, by their ends.
        busy: list[tuple[float, int]] = []
        for position in own:
            start_s, end_s, _ = ordered[position].order()
            while busy and busy[0][0] <= start_s:
                heappush(free, heappop(busy)[1])
            while not free:
                suffix += 1
                if (name := f"{client}.{suffix}") not in positions:
                    free.append(len(names))
                    names.append(name)
            index = heappop(free)
            heappush(busy, (end_s, index))
            if index:
                renamed[position] = names[index]
    return renamed
