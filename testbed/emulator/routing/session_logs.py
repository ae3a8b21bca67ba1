"""When BGP, OSPF and BFD sessions time out, read from the speakers' logs as they are written."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

from inotify_simple import INotify, flags

_SPEAKER_LOG = re.compile(r"(?:bird|bgpd|bfdd|ospfd|ospf6d|ovs-vswitchd)-as(\d+)\.log")


@dataclass(frozen=True)
class SessionChange:
    epoch_s: float
    """The time of the change, by the speaker's own time stamp."""
    by: str
    """What noticed it: `bfd`, `bgp` for its hold timer, or `ospf` for its dead interval."""
    node: int
    neighbour: int
    up: bool = False


class SessionLogs:
    """The reader of the sessions' changes in the speakers' logs.

    `parse` takes a router and a line of its log. Only files that have grown are read.
    """

    def __init__(self, folder: Path, parse: Callable[[int, str], SessionChange | None]) -> None:
        self._folder, self._parse = folder, parse
        self._read_until: dict[str, int] = {}
        self._inotify = INotify()
        self._inotify.add_watch(folder, flags.MODIFY)

    def changes(self) -> list[SessionChange]:
        """Return the sessions' changes since the last call, in order of time."""
        events = self._inotify.read(timeout=0)
        names = {event.name for event in events}
        if any(event.mask & flags.Q_OVERFLOW for event in events):
            names = {path.name for path in self._folder.iterdir()}
        found = (
            self._parse(int(log[1]), line)
            for log in filter(None, map(_SPEAKER_LOG.fullmatch, names))
            for line in self._new_lines(log[0])
        )
        return sorted(filter(None, found), key=lambda change: change.epoch_s)

    def _new_lines(self, name: str) -> Iterator[str]:
        with (self._folder / name).open("rb") as log:
            log.seek(self._read_until.get(name, 0))
            for line in log:
                if line.endswith(b"\n"):  # Or the rest of it is still to come.
                    self._read_until[name] = log.tell()
                    yield line.decode(errors="replace")

    def close(self) -> None:
        self._inotify.close()
