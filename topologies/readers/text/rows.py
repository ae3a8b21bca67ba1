"""A cursor for formats whose lines have fixed shapes, and come in numbers that a header gives."""

from __future__ import annotations

import re
from collections.abc import Iterator

from topologies.model import TopologyError
from topologies.readers.text import data_lines

WHOLE = r"0*([0-9]{1,18})"
NUMBER = r"([-+]?(?:[0-9]+(?:[.,][0-9]*)?|\.[0-9]+)(?:e[-+]?[0-9]+)?)"


class Shape:
    """A kind of line: how to describe it, and its pattern, where any spacing is one space."""

    def __init__(self, description: str, pattern: str) -> None:
        self.description = description
        self.match = re.compile(pattern, re.IGNORECASE).fullmatch


class Rows:
    """A text's lines of data, taken in order. `where` is the line last taken."""

    def __init__(self, text: str) -> None:
        self._lines = data_lines(text)
        self._taken = 1
        self._next = self._fetch()

    def __bool__(self) -> bool:
        return self._next is not None

    @property
    def where(self) -> str:
        return f"line {self._taken}"

    def at(self, shape: Shape) -> bool:
        """Return whether the next line has this shape."""
        return self._next is not None and shape.match(self._next[1]) is not None

    def take(self, shape: Shape) -> tuple[str, ...]:
        """Return the fields of the next line, which must have this shape."""
        if self._next is None:
            raise TopologyError(f"{self.where}: the file ends here; expected {shape.description}")
        self._taken, line = self._next
        match = shape.match(line)
        if match is None:
            raise TopologyError(f"{self.where}: expected {shape.description}, found {line!r:.60}")
        self._next = self._fetch()
        return match.groups("")

    def skip(self) -> None:
        if self._next is not None:
            self._taken, self._next = self._next[0], self._fetch()

    def each(self, shape: Shape, until: Shape | None = None) -> Iterator[tuple[str, ...]]:
        """Yield the fields of each line up to the end, or up to one of the shape `until`."""
        while self and not (until and self.at(until)):
            yield self.take(shape)

    def _fetch(self) -> tuple[int, str] | None:
        for number, line in self._lines:
            return number, " ".join(line.split())
        return None


def check_count(where: str, things: str, declared: int, found: int) -> None:
    """Refuse a file that has another number of things than it declares.

    A wrong count is how a file that was cut short shows.
    """
    if declared != found:
        raise TopologyError(f"{where}: declares {declared} {things}, but the file has {found}")
