"""The routers' line cards, which take and answer keep-alives while the agents sleep.

`kernel/line_card.bpf.h` is their program. An agent that is woken is first shown the last keep-alive
from each neighbour, at the time when it came, and so decides as if it had handled them all.
"""

from __future__ import annotations

import math
import mmap
import struct
from collections import Counter, deque
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from controllers.agent import NeighbourMessageReceived
from controllers.keepalives import Expected, Offload
from controllers.wire.family import family_of
from testbed.emulator.agents.sockets import Port
from testbed.emulator.agents.station import Station
from testbed.emulator.kernel import bpf
from traffic.clock import Clock

_MOST_COPIES, _RECORDS = 64, 1 << 16
_DUE, _NUMBER, _TAKEN, _WORDS = range(4)
"""A record's fields, as 64-bit words, and how many those are."""
_NEVER = 2**64 - 1
_ENDING = struct.Struct("!QB")
"""A keep-alive's number and flags, which follow its name."""


def _split(keep_alive: bytes) -> tuple[bytes, int, int]:
    return keep_alive[: -_ENDING.size], *_ENDING.unpack(keep_alive[-_ENDING.size :])


def _link_end(port: Port) -> bytes:
    pack = family_of(port.local_address).pack
    return (
        struct.pack("I", port.index)
        + pack(port.local_address)[-4:]
        + pack(port.remote_address)[-4:]
    )


class CardMaps(NamedTuple):
    expected: bpf.Map
    records: bpf.Map


@dataclass(slots=True)
class _Entry:
    expected: Expected
    key: bytes
    at: int
    """Where its record begins."""
    counted: int = 0


class LineCards:
    """The line cards of one process's routers. Its times are the run's."""

    def __init__(
        self,
        maps: CardMaps,
        ip_protocol: int,
        clock: Clock,
        origin_s: float,
        process: int,
        processes: int,
    ) -> None:
        """The processes have the records by turns."""
        self._expected, self._ip_protocol = maps.expected, ip_protocol
        self._clock, self._origin_s = clock, origin_s
        memory = mmap.mmap(maps.records.descriptor, 8 * _WORDS * _RECORDS)
        self._words = memoryview(memory).cast("Q")
        self._step = _WORDS * processes
        self._first = self._end = _WORDS * process
        self._free: deque[int] = deque()
        self._stations: dict[int, Station] = {}
        """By the place of each record that is in use."""
        self._entries: dict[Station, list[_Entry]] = {}
        self._sent, self._handled = Counter[str](), 0
        self.due_s = math.inf
        """The time before which no keep-alive is overdue."""

    def take_over(self, station: Station, offload: Offload) -> bool:
        """Take an agent's keep-alives from now on, and say whether there was room to."""
        room = len(self._free) + (len(self._words) - self._end) // self._step
        if len(offload.expected) > min(room, _MOST_COPIES + 1):
            return False
        self._entries[station] = [self._expect(station, e, offload) for e in offload.expected]
        station.offload = offload
        return True

    def hand_back(self, station: Station) -> list[tuple[float, NeighbourMessageReceived]]:
        """Stop taking an agent's keep-alives, and return the last of each, in order of time."""
        assert station.offload
        quiet_s, station.offload, heard = station.offload.quiet_s, None, []
        for entry in self._entries.pop(station):
            self._expected.discard(entry.key)
            self._count(entry)
            if entry.counted:
                name, _, flags = _split(entry.expected.like)
                payload = name + _ENDING.pack(self._words[entry.at + _NUMBER], flags)
                at_s = self._seconds(self._words[entry.at + _DUE]) - quiet_s
                heard.append((at_s, NeighbourMessageReceived(entry.expected.neighbour, payload)))
            self._words[entry.at + _DUE] = _NEVER
            del self._stations[entry.at]
            self._free.append(entry.at)
        return sorted(heard, key=lambda pair: pair[0])

    def overdue(self, now_s: float) -> Iterator[Station]:
        """Yield each router that has missed a keep-alive. The caller takes its work back."""
        dues, now_ns = self._words[self._first : self._end : self._step], self._nanoseconds(now_s)
        if min(dues, default=_NEVER) <= now_ns:
            for place, due_ns in enumerate(dues):
                station = due_ns <= now_ns and self._stations.get(self._first + place * self._step)
                if station:
                    yield station
                elif due_ns <= now_ns:  # A keep-alive was being taken as its record was freed.
                    dues[place] = _NEVER
        self.due_s = self._seconds(min(dues, default=_NEVER))

    def take_counts(self) -> tuple[Counter[str], int]:
        """Return the messages sent since the last call, and how many were sent or taken."""
        for entries in self._entries.values():
            for entry in entries:
                self._count(entry)
        counts, self._sent, self._handled = (self._sent, self._handled), Counter(), 0
        return counts

    def _count(self, entry: _Entry) -> None:
        new, expected = self._words[entry.at + _TAKEN] - entry.counted, entry.expected
        entry.counted += new
        self._handled += new * (1 + bool(expected.answer) + len(expected.copied_to))
        if new and expected.answer:
            self._sent[expected.answer.kind] += new
        if new and expected.copied_to:
            self._sent[expected.kind] += new * len(expected.copied_to)

    def _expect(self, station: Station, expected: Expected, offload: Offload) -> _Entry:
        assert station.links
        ports, (name, number, flags) = station.links.ports, _split(expected.like)
        self._stations[at := self._free_record()] = station
        self._words[at + _DUE] = self._nanoseconds(expected.due_s)
        self._words[at + _NUMBER], self._words[at + _TAKEN] = number, 0
        self.due_s = min(self.due_s, expected.due_s)
        reaction = struct.pack(
            f"QI??{len(expected.like)}sI",
            round(1e9 * self._clock.wall(offload.quiet_s)),
            at // _WORDS,
            expected.must_grow,
            bool(expected.answer),
            expected.answer.payload if expected.answer else b"",
            len(expected.copied_to),
        ) + b"".join(_link_end(ports[neighbour]) for neighbour in expected.copied_to)
        index = ports[expected.neighbour].index
        key = struct.pack(f"IB{len(name)}sBx", index, self._ip_protocol, name, flags)
        self._expected.put(key, reaction)
        return _Entry(expected, key, at)

    def _free_record(self) -> int:
        """The one that has been free for longest, which no program can still be writing."""
        if len(self._free) <= _MOST_COPIES and self._end + self._step <= len(self._words):
            self._end += self._step
            return self._end - self._step
        return self._free.popleft()

    def _nanoseconds(self, time_s: float) -> int:
        return round(1e9 * self._clock.wall(self._origin_s + time_s))

    def _seconds(self, monotonic_ns: int) -> float:
        return self._clock.network(monotonic_ns / 1e9) - self._origin_s
