"""A receiver's recording: its payloads in order, and an index that says which were in time."""

from __future__ import annotations

import heapq
from collections.abc import Iterator
from pathlib import Path
from typing import IO, NamedTuple

from traffic.reception import Reception
from traffic.video import PAYLOAD_BYTES

INDEX_SUFFIX = ".packets.csv"


class Entry(NamedTuple):
    """A line of the index, which has one for each payload of the recording."""

    number: int
    turn_s: float
    in_time: bool
    joined_s: float
    """When the stay began that it belongs to."""


class Recorder:
    """A packet that overtook others is held until they come, or until its own turn to play."""

    def __init__(self, reception: Reception) -> None:
        self.video: IO[bytes] | None = None
        self.index: IO[bytes] | None = None
        self._reception = reception
        self._held: list[tuple[Entry, bytes]] = []
        self._written: int | None = None

    def add(self, number: int, sent_s: float, arrived_s: float, data: bytes) -> None:
        """Record a packet, or a block of payloads, that the reception has just taken as new."""
        if self._written is None:
            self._written = number - 1
        if number > self._written:
            delay_s, joined_s = self._reception.player.delay_s, self._reception.joined_s
            entry = Entry(number, sent_s + delay_s, arrived_s - sent_s <= delay_s, joined_s)
            heapq.heappush(self._held, (entry, data))
        while self._held and (
            self._held[0][0].number == self._written + 1 or self._held[0][0].turn_s < arrived_s
        ):
            self._write_next()

    def _write_next(self) -> None:
        entry, data = heapq.heappop(self._held)
        self._written, payloads = entry.number, len(data) // PAYLOAD_BYTES
        if self.video:
            self.video.write(data)
        if self.index:
            lines = [] if self.index.tell() else [",".join(Entry._fields)]
            for number in range(entry.number * payloads, (entry.number + 1) * payloads):
                lines.append(f"{number},{entry.turn_s:.6f},{entry.in_time:d},{entry.joined_s:.6f}")
            self.index.write("\n".join([*lines, ""]).encode())

    def close(self) -> None:
        """Close the recorder's files. It may be given others afterwards."""
        try:
            while self._held:
                self._write_next()
        except OSError:  # The disk is full, and the run is ending for that reason.
            self._held.clear()
        for file in filter(None, (self.video, self.index)):
            file.close()
        self.video = self.index = None


def read_index(recording: Path) -> Iterator[Entry]:
    """Yield the entries of a recording's index, or raise `ValueError` if it is damaged.

    A last line that was cut short is left out.
    """
    with recording.with_suffix(INDEX_SUFFIX).open() as lines:
        next(lines, None)
        for line in lines:
            if line.endswith("\n"):
                number, turn_s, in_time, joined_s = line.split(",")
                yield Entry(int(number), float(turn_s), in_time == "1", float(joined_s))
