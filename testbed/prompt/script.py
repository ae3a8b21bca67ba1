"""Prompt commands from a file or a pipe."""

from __future__ import annotations

import io
import os
import re
import select
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from testbed.errors import BadInput
from topologies import TopologyError
from topologies.readers.text import decode, read_text

_MOST_BYTES = 16 << 20
_STDIN = "standard input"


class Script:
    """A script: the lines known in advance, then any that a live pipe has yet to send."""

    def __init__(self, name: str, known: str, unfinished: bytes | None = None) -> None:
        """`unfinished` is the start of a live pipe's next line."""
        self._name, self._known, self._unfinished = name, list(io.StringIO(known)), unfinished

    @classmethod
    def from_file(cls, path: str) -> Script:
        with _reading(path):
            return cls(path, read_text(Path(path)))

    @classmethod
    def from_stdin(cls, wait_for_more: bool = True) -> Script:
        """Take what is there already. A program at the other end may wait to send more."""
        data = b""
        with _reading(_STDIN):
            if sys.platform == "win32":  # It cannot tell whether a pipe has more to come.
                return cls(_STDIN, decode(sys.stdin.buffer.read(_MOST_BYTES)))
            while len(data) < _MOST_BYTES and select.select([sys.stdin], [], [], 0)[0]:
                if not (chunk := os.read(sys.stdin.fileno(), 1 << 16)):
                    return cls(_STDIN, decode(data))
                data += chunk
            if not (data or wait_for_more):
                return cls(_STDIN, "")
            lines, end, unfinished = data.rpartition(b"\n")
            return cls(_STDIN, decode(lines + end), unfinished)

    def check(self, parse: Callable[[str], object]) -> None:
        self._each(iter(self._known), parse)

    def run(self, execute: Callable[[str], object]) -> bool:
        """Execute each line, and return whether a command ended the script early."""
        return self._each(self._lines(), execute)

    def _lines(self) -> Iterator[str]:
        yield from self._known
        start = self._unfinished
        while start is not None and (line := start + sys.stdin.buffer.readline()):
            start = b""
            with _reading(self._name):
                yield decode(line)

    def _each(self, lines: Iterator[str], use: Callable[[str], object]) -> bool:
        """`use` returns something true to end the script."""
        for number, line in enumerate(lines, 1):
            try:
                if (command := without_comment(line)) and use(command):
                    return True
            except BadInput as error:
                raise BadInput(f"{self._name}, line {number}: {error}") from None
        return False


@contextmanager
def _reading(name: str) -> Iterator[None]:
    try:
        yield
    except TopologyError as error:
        raise BadInput(f"{name}: {error}") from None


def without_comment(line: str) -> str:
    """Drop a `#` that starts a word outside quotes, and all after it."""
    for match in re.finditer(r"""'[^']*'|"[^"]*"|(?<!\S)(#)""", line):
        if match[1]:
            return line[: match.start()].strip()
    return line.strip()
