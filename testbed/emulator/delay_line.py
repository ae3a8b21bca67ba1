"""The process that carries frames between TAP devices. `delay_line.c` says how."""

from __future__ import annotations

import os
import subprocess
from collections.abc import Mapping
from dataclasses import dataclass
from random import Random

from testbed.emulator.compiled import compiled
from testbed.emulator.pipe import LinePipe
from testbed.emulator.sandbox import Sandbox
from topologies import Link


@dataclass(frozen=True)
class Punctuality:
    packets: int
    late: int
    """Released over 2 ms after their time."""
    worst_ms: float
    overflows: int


class DelayLine:
    def __init__(self, sandbox: Sandbox, taps: Mapping[Link, tuple[int, int]], seed: int) -> None:
        """Take over each link's pair of TAP descriptors."""
        descriptors = [descriptor for pair in taps.values() for descriptor in pair]
        process = sandbox.daemon(
            "delay-line",
            sandbox.nowhere,
            [str(compiled("delay_line.c", "cc"))],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            pass_fds=descriptors,
        )
        for descriptor in descriptors:
            os.close(descriptor)
        self._pipe = LinePipe(sandbox, "the delay line", process)
        random = Random(seed)
        self._numbers = {
            link: self._pipe.ask(
                f"link {a} {b} {round(link.delay_ms * 1e6)} {link.loss}"
                f" {(link.bandwidth_mbps or 0) * 1e6} {random.getrandbits(32)}"
            )
            for link, (a, b) in taps.items()
        }

    def __contains__(self, link: Link) -> bool:
        return link in self._numbers

    def set_cut(self, link: Link, cut: bool) -> int:
        """Cut or mend both directions. Returns the instant, in nanoseconds since the epoch."""
        return int(self._pipe.ask(f"{'cut' if cut else 'mend'} {self._numbers[link]}"))

    def punctuality(self, reset: bool = False) -> Punctuality:
        answer = self._pipe.ask("reset" if reset else "stats")
        packets, late, worst_ns, overflows = map(int, answer.split())
        return Punctuality(packets, late, worst_ns / 1e6, overflows)

    def close(self) -> None:
        self._pipe.close()
