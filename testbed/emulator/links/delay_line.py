"""The processes that carry frames between TAP devices. `delay_line.c` says how."""

from __future__ import annotations

import os
import subprocess
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from random import Random
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

from testbed import compat
from testbed.config.machine import LINKS_A_PROCESS, cores
from testbed.emulator.kernel.compiler import compiled
from testbed.emulator.kernel.pipe import LinePipe
from testbed.emulator.kernel.sandbox import Sandbox
from testbed.engine.shaping import Direction, Shaping, directions
from topologies import HostLink, Link

_Carried = TypeVar("_Carried", Link, HostLink)
_MOST_THREADS = 8
"""They share one lock, which more would mostly wait for."""


@dataclass(frozen=True)
class Lateness:
    packets: int
    late: int
    """How many packets were released over 2 ms after their time."""
    worst_ms: float
    overflows: int


class StreamFormat(NamedTuple):
    """How to know a stream's packet at the end of a frame, and where its numbers are."""

    packet_bytes: int
    ssrc_at: int
    number_at: int
    first_ssrc: int
    has_flows: int = 0
    """Whether other packets' drops are logged too (1), with an `ssrc` of 0 and a fingerprint."""


class LogEntry(NamedTuple):
    kind: str
    """The entry's kind.

    It is `b` or `e` as the stream begins or ends there, and `r` or `q` for a random or a queue's
    drop.
    """
    direction: Direction
    ssrc: int
    tunnel: int
    """The outer destination address, or 0 if the packet is not unicast UDP."""
    number: int


def _settings(link: Link | HostLink | Shaping) -> str:
    return f"{round(link.delay_ms * 1e6)} {link.loss} {(link.bandwidth_mbps or 0) * 1e6}"


class DelayLine:
    if not TYPE_CHECKING:
        __getattr__ = compat.moved_member

    def __init__(
        self,
        sandbox: Sandbox,
        links: Sequence[_Carried],
        open_taps: Callable[[_Carried], tuple[int, int]],
        seed: int | str,
        name: str = "delay-line",
        loops_back: bool = False,
    ) -> None:
        """It takes over the descriptors that `open_taps` returns, one process's share at a time.

        With `loops_back`, each frame returns to the device that it came from.
        """
        self._name, self._verb = name, "loop" if loops_back else "link"
        self._sandbox, self._random = sandbox, Random(seed)
        self.pids: list[int] = []
        self._pipes: list[LinePipe] = []
        self._places: dict[Link | HostLink, tuple[LinePipe, str]] = {}
        self._links: list[list[Any]] = []
        """For each process, in the order in which it numbers them."""
        for first in range(0, len(links) or 1, LINKS_A_PROCESS):
            self._start({link: open_taps(link) for link in links[first : first + LINKS_A_PROCESS]})

    def _start(self, taps: Mapping[_Carried, tuple[int, int]]) -> None:
        descriptors = [descriptor for pair in taps.values() for descriptor in pair]
        threads = min(cores(), _MOST_THREADS, max(1, len(descriptors)))
        process = self._sandbox.daemon(
            f"{self._name}-{len(self._pipes) + 1}" if self._pipes else self._name,
            self._sandbox.nowhere,
            [
                str(compiled(Path(__file__).with_suffix(".c"), "cc", "-pthread")),
                str(threads),
                str(self._sandbox.clock.slow),
            ],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            pass_fds=descriptors,
        )
        for descriptor in descriptors:
            os.close(descriptor)
        self._sandbox.guard.watch(process.pid)
        self.pids.append(process.pid)
        self._pipes.append(pipe := LinePipe(self._sandbox, "the delay line", process))
        self._links.append(list(taps))
        numbers = pipe.ask_each(
            f"{self._verb} {a} {b} {_settings(link)} {self._random.getrandbits(32)}"
            for link, (a, b) in taps.items()
        )
        self._places |= {link: (pipe, number) for link, number in zip(taps, numbers, strict=True)}

    def __contains__(self, link: Link) -> bool:
        return link in self._places

    def set_cut(self, link: Link, cut: bool) -> int:
        """Cut or mend both directions. Returns the instant, in nanoseconds since the epoch."""
        return self.set_cuts([link], cut)

    def set_cuts(self, links: Iterable[Link], cut: bool) -> int:
        """Cut or mend several links, and return the instant as `set_cut` does.

        Those that share a process share the instant.
        """
        numbers: dict[LinePipe, list[str]] = {}
        for pipe, number in map(self._places.__getitem__, links):
            numbers.setdefault(pipe, []).append(number)
        verb = "cut" if cut else "mend"
        return min(int(pipe.ask(" ".join([verb, *some]))) for pipe, some in numbers.items())

    def set_shaping(self, link: Link, new: Mapping[Direction, Shaping]) -> int:
        """Change one direction or both. Returns the instant, as `set_cut` does."""
        pipe, number = self._places[link]
        instants = pipe.ask_each(
            f"shape {number} {int(sender != link.a)} {_settings(s)} {round(s.jitter_ms * 1e6)}"
            for (sender, _), s in new.items()
        )
        return int(instants[0])

    def take_log(
        self,
        streams: StreamFormat,
        directions_of: Callable[[Any], Sequence[Direction]] = directions,
    ) -> Iterator[LogEntry]:
        """Yield what has been logged since the last call. The first call starts the log."""
        for pipe, links in zip(self._pipes, self._links, strict=True):
            for entry in pipe.ask(f"log {' '.join(map(str, streams))}").split():
                lane, ssrc, tunnel, number = map(int, entry[2:].split(","))
                direction = directions_of(links[lane // 2])[lane % 2]
                yield LogEntry(entry[0], direction, ssrc, tunnel, number)

    def lateness(self, reset: bool = False) -> Lateness:
        answers = (
            map(int, pipe.ask("reset" if reset else "stats").split()) for pipe in self._pipes
        )
        packets, late, worst_ns, overflows = zip(*answers, strict=True)
        return Lateness(sum(packets), sum(late), max(worst_ns) / 1e6, sum(overflows))

    def close(self) -> None:
        for pipe in self._pipes:
            pipe.close()
