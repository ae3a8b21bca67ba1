"""Links that the kernel delays: netem on both ends of a veth pair, watched by `netem.bpf.c`."""

from __future__ import annotations

import struct
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from testbed import compat
from testbed.config.machine import Problem
from testbed.emulator.kernel import bpf, tc
from testbed.emulator.links.delay_line import Lateness
from testbed.errors import RunFailed
from topologies import Link

_MOST_IN_FLIGHT = 1 << 18
"""Each way. Packets on the link count against netem's limit, whose default is 1,000."""
_CUT = (1 << 64) - 1
_STATS = struct.Struct("3Q")


def _key(number: int) -> bytes:
    return struct.pack("I", number)


def _delay_ns(link: Link) -> int:
    return round(link.delay_ms * 1e6)


def _load(links: int) -> bpf.Object:
    source = Path(__file__).with_suffix(".bpf.c")
    return bpf.Object(source, {}, dict.fromkeys(("numbers", "links"), 2 * links + 1))


def program_problem() -> Problem | None:
    """Return a problem if the eBPF program that netem needs cannot be loaded.

    A machine may have netem, and yet lack clang or, as a container, the right to load eBPF.
    """
    try:
        _load(links=0).close()
    except (RunFailed, OSError) as error:
        return Problem(f"netem needs eBPF here ({error})", "use --links delay-line")
    return None


class Netem:
    """The links as netem delays them, in place of a `DelayLine`, where none loses or is limited."""

    if not TYPE_CHECKING:
        __getattr__ = compat.moved_member

    def __init__(self, links: Sequence[Link], add_veth: Callable[[Link], list[tc.Hooks]]) -> None:
        self._numbers = {link: _key(number) for number, link in enumerate(links)}
        self._cut: set[Link] = set()
        self._object = _load(len(links))
        self._links, self._stats = self._object.map("links"), self._object.map("lateness")
        numbers = self._object.map("numbers")
        depart, arrive = self._object.program("depart"), self._object.program("arrive")
        self._ends = {end: link for link in links for end in add_veth(link)}
        for link in links:
            self.set_cut(link, False)
        # Filters come last: the first on a young interface makes the kernel wait for its readers.
        for end, link in self._ends.items():
            numbers.put(_key(end.index), self._numbers[link])
            end.delay_output(_delay_ns(link), _MOST_IN_FLIGHT)
            end.run_outermost(on_input=arrive, on_output=depart)

    def __contains__(self, link: Link) -> bool:
        return link in self._numbers

    def set_cut(self, link: Link, cut: bool) -> int:
        """Cut or mend both directions. Returns the instant, in nanoseconds since the epoch."""
        state = struct.pack("2Q", _delay_ns(link), _CUT if cut else time.monotonic_ns())
        # Taken first: after the call, this thread may have to wait its turn at the interpreter.
        instant = time.time_ns()
        self._links.put(self._numbers[link], state)
        (self._cut.add if cut else self._cut.discard)(link)
        return instant

    def release(self, link: Link) -> None:
        """Stop delaying or cutting a link, which the delay line has taken over."""
        for end in (end for end, owner in self._ends.items() if owner == link):
            end.delay_output(0, _MOST_IN_FLIGHT)
        if link in self._cut:
            self.set_cut(link, False)

    def lateness(self, reset: bool = False) -> Lateness:
        packets, late, worst_ns = _STATS.unpack(self._stats.get(_key(0)) or b"")
        if reset:
            self._stats.put(_key(0), bytes(_STATS.size))
        overflows = sum(end.queue_drops() for end in self._ends)
        return Lateness(packets, late, worst_ns / 1e6, overflows)

    def close(self) -> None:
        self._object.close()
