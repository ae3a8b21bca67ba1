"""A trace, once nothing in it is in doubt."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple


class TraceError(ValueError):
    """Bad input. The message is one line that names the cause."""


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
    """None if the client is still watching when the trace ends."""

    def order(self) -> tuple[float, float, str]:
        return self.start_s, math.inf if self.end_s is None else self.end_s, self.client


@dataclass(frozen=True)
class Trace:
    """Sessions, sorted by start. Those of one client may touch, but never overlap."""

    sessions: tuple[Session, ...]
    duration_s: float
    """The time of the last join or leave."""
    notes: tuple[str, ...] = ()
    """What the user should know about how the file was understood."""

    @classmethod
    def of(cls, sessions: Iterable[Session], notes: Iterable[str] = ()) -> Trace:
        """The trace of sessions that come in any order."""
        ordered = tuple(sorted(sessions, key=Session.order))
        duration_s = max((s.end_s or s.start_s for s in ordered), default=0.0)
        return cls(ordered, duration_s, tuple(notes))
