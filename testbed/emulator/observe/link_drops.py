"""Which packets the links dropped on their way to each receiver, from the delay line's log.

The log says which links carried each stream, in which tunnel, and what they dropped. A receiver's
way is followed back from it over those links, so a drop on another branch explains nothing.
"""

from __future__ import annotations

import math
import threading
from array import array
from bisect import bisect_left, bisect_right, insort
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field

from testbed.config.experiment import Experiment
from testbed.emulator.links.core import Core
from testbed.emulator.links.delay_line import LogEntry, StreamFormat
from testbed.emulator.sites.hosts import Traffic, ssrc_of
from testbed.engine.observations import Stream
from testbed.errors import RunFailed
from traffic import rtp
from traffic.gaps import Cause, Gap, LinkDrops
from traffic.reception import Reception


@dataclass(eq=False)
class _Copies:
    """One stream's packets on one direction of a link, in one tunnel or in none."""

    sender: int
    tunnel: int
    spans: list[tuple[int, float]] = field(default_factory=list)
    """The first and last numbers of each time that the link carried them."""
    dropped: array[int] = field(default_factory=lambda: array("I"))
    queue_drops: array[int] = field(default_factory=lambda: array("I"))
    """Those of `dropped` for which the queue had no room. Both are in order."""

    def add(self, kind: str, number: int) -> None:
        if kind == "b":
            self.spans.append((number, math.inf))
        elif kind == "e":
            self.spans[-1] = self.spans[-1][0], number
        else:
            insort(self.dropped, number)
            if kind == "q":
                insort(self.queue_drops, number)

    def carried(self, number: int) -> bool:
        return any(first <= number <= last for first, last in reversed(self.spans))


def _count(numbers: array[int], number: int) -> int:
    return bisect_right(numbers, number) - bisect_left(numbers, number)


class DropLog:
    """The log of what the links did to all the streams' copies. It costs nothing until `begin`."""

    def __init__(
        self, experiment: Experiment, traffic: Traffic, core: Core, now: Callable[[], float]
    ) -> None:
        self._core, self._now, self._plan = core, now, experiment.addresses
        offsets, self._symbols = (rtp.SSRC_OFFSET, traffic.number_offset), traffic.symbols
        self._format = StreamFormat(rtp.PACKET_BYTES, *offsets, rtp.FIRST_SSRC)
        self._into: defaultdict[int, defaultdict[int, dict[tuple[int, int], _Copies]]]
        self._into = defaultdict(lambda: defaultdict(dict))
        """By SSRC, by the AS that they reach, and by their sender and tunnel."""
        self._others: list[LogEntry] = []
        self._lock = threading.RLock()
        self._read_s = math.inf

    def begin(self) -> None:
        """Start to log, on every delay line that there now is."""
        with self._lock:
            self._read_s = 0.0
            self.read()

    def read(self) -> None:
        with self._lock, suppress(RunFailed):  # The watcher tells of a delay line that has died.
            if self._read_s < math.inf:
                self._read_s = self._now()
                self._add(self._core.take_log(self._format))

    def include_flows(self) -> None:
        """Log the drops of users' packets too."""
        self._format = self._format._replace(has_flows=1)
        self.read()

    def take_others(self) -> list[LogEntry]:
        """Return the drops of packets that are no stream's, since the last call."""
        with self._lock:
            self.read()
            others, self._others = self._others, []
        return others

    def end(self) -> None:
        with self._lock:
            self.read()
            self._read_s = math.inf

    def _add(self, entries: Iterable[LogEntry]) -> None:
        for entry in entries:
            kind, (sender, node), ssrc, tunnel, number = entry
            if not ssrc:
                self._others.append(entry)
                continue
            known = self._into[ssrc][node]
            if (sender, tunnel) not in known:
                known[sender, tunnel] = _Copies(sender, tunnel)
            known[sender, tunnel].add(kind, number)

    def causes_in(self, stream: Stream, node: int, gap: Gap) -> Callable[[int], Cause | None]:
        """Return what says why a link dropped each packet of a receiver's gap, if one did."""
        reception, ssrc = stream.receptions[node], ssrc_of(stream)
        with self._lock:
            due_s = gap.began_s + (len(gap.numbers) + 1) * reception.interval_s
            if min(gap.until_s, math.inf if gap.ended_s else due_s) > self._read_s:
                self.read()
            if self._core.logs_every_link:
                edges = gap.numbers.start - 1, gap.numbers.stop
                way = {copies for edge in edges for copies in self._way(ssrc, node, edge)}
            else:
                every = (c for known in self._into[ssrc].values() for c in known.values())
                way = {
                    c for c in every if self._symbols > 1 or not _is_elsewhere(c, reception, gap)
                }

        def cause_of(number: int) -> Cause | None:
            lacking = max(1, self._symbols - reception.symbols[number])
            if sum(_count(copies.dropped, number) for copies in way) < lacking:
                return None
            is_queue_s = any(_count(copies.queue_drops, number) for copies in way)
            return Cause.FULL_QUEUE if is_queue_s else Cause.RANDOM_LOSS

        return cause_of

    def _way(self, ssrc: int, receiver: int, number: int) -> Iterator[_Copies]:
        """Follow a packet back from a receiver, through each tunnel to where it was put in."""
        places = [(-receiver, 0), (receiver, 0)]  # Its host is first.
        for node, tunnel in places:
            arriving = [c for c in self._into[ssrc][node].values() if c.carried(number)]
            passing = [c for c in arriving if tunnel and c.tunnel == tunnel]
            ending = (c for c in arriving if not c.tunnel or self._owner(c.tunnel) == node)
            for copies in passing or ending:
                yield copies
                if (copies.sender, copies.tunnel) not in places:
                    places.append((copies.sender, copies.tunnel))

    def _owner(self, tunnel: int) -> int | None:
        """Return the router that a tunnel ends at. The log has an address's first 64 bits."""
        return self._plan.owner(tunnel << max(0, self._plan.family.bits - 64))


def _is_elsewhere(copies: _Copies, reception: Reception, gap: Gap) -> bool:
    """Say whether a receiver got what a link dropped on both sides of a gap.

    This stands in for the way where some links are in the kernel, which keeps no log.
    """
    dropped = copies.dropped
    start, stop = (bisect_left(dropped, n) for n in (gap.numbers.start, gap.numbers.stop))
    around = [*dropped[max(0, start - 1) : start], *dropped[stop : stop + 1]]
    return stop < len(dropped) and all(map(reception.has, around))


class LoggedDrops(LinkDrops):
    """One receiver's part of the log."""

    def __init__(self, log: DropLog, stream: Stream, node: int) -> None:
        self._log, self._stream, self._node = log, stream, node

    def causes_in(self, gap: Gap) -> Callable[[int], Cause | None]:
        return self._log.causes_in(self._stream, self._node, gap)
