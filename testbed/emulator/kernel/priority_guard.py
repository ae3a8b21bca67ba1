"""A process that keeps a run's real-time processes from taking the whole machine.

Its input is their ids, one to a line, and it exits at the end of that. While they use nearly all
of the processors' time, they get an ordinary priority, so that the run can still measure and stop.
A line such as `0.2` is the share that further real-time threads take, which are too many to watch.
It writes one byte each time that it finds them so.

It is run as a file, and imports only the standard library, so that it starts quickly.
"""

from __future__ import annotations

import os
import select
import time
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

_PERIOD_S = 0.5
_MOST_SHARE = 0.93
"""Linux stops real-time processes at 95%, which leaves the others too little to work with."""
_DEMOTED_S = 2
_OWN_PRIORITY = 10

Priority = tuple[int, os.sched_param, int]
"""A thread's policy, its real-time priority, and its nice value."""


def used_ticks(pids: Iterable[int]) -> int:
    ticks = 0
    for pid in pids:
        with suppress(OSError):  # It has ended.
            fields = Path(f"/proc/{pid}/stat").read_bytes().rpartition(b") ")[2].split()
            ticks += int(fields[11]) + int(fields[12])
    return ticks


def machine_ticks() -> tuple[int, int]:
    """Return the total and the idle ticks of the processors that we may use.

    The total leaves out what a virtual machine's host took.
    """
    ours = {f"cpu{number}" for number in os.sched_getaffinity(0)}
    rows = [row.split() for row in Path("/proc/stat").read_text().splitlines()]
    ticks = [list(map(int, row[1:8])) for row in rows if row[0] in ours]
    return sum(map(sum, ticks)), sum(row[3] + row[4] for row in ticks)


def set_priority(thread: int, priority: Priority) -> None:
    policy, parameter, nice = priority
    with suppress(OSError):
        os.sched_setscheduler(thread, policy, parameter)
        os.setpriority(os.PRIO_PROCESS, thread, nice)


def demote(pids: Iterable[int]) -> dict[int, Priority]:
    """Lower these processes' threads to normal priority, and return any raised ones they had."""
    had = {}
    for pid in pids:
        with suppress(OSError):
            for thread in (int(task.name) for task in Path(f"/proc/{pid}/task").iterdir()):
                policy = os.sched_getscheduler(thread)
                nice = os.getpriority(os.PRIO_PROCESS, thread)
                if policy in (os.SCHED_FIFO, os.SCHED_RR) or nice < 0:
                    had[thread] = policy, os.sched_getparam(thread), nice
                    set_priority(thread, (os.SCHED_OTHER, os.sched_param(0), 0))
    return had


class Guard:
    def __init__(self) -> None:
        self._pids: set[int] = set()
        self._unread = b""
        self._unwatched_share = 0.0

    def run(self) -> None:
        while True:
            if self._take_too_much():
                with suppress(BlockingIOError):
                    os.write(1, b"!")
                had = demote(self._pids)
                self._read_ids_for(_DEMOTED_S)
                for thread, priority in had.items():
                    set_priority(thread, priority)

    def _take_too_much(self) -> bool:
        """Watch for one period."""
        pids = list(self._pids)
        used, (total, idle) = used_ticks(pids), machine_ticks()
        self._read_ids_for(_PERIOD_S)
        total_now, idle_now = machine_ticks()
        most = _MOST_SHARE * (total_now - total)
        taken = used_ticks(pids) - used + self._unwatched_share * (total_now - total)
        return total_now - total - (idle_now - idle) > most and taken > most

    def _read_ids_for(self, duration_s: float) -> None:
        deadline = time.monotonic() + duration_s
        while select.select([0], [], [], max(0, deadline - time.monotonic()))[0]:
            if not (more := os.read(0, 4096)):
                raise SystemExit
            *lines, self._unread = (self._unread + more).split(b"\n")
            for line in lines:
                if line.isdigit():
                    self._pids.add(int(line))
                else:
                    self._unwatched_share = float(line)


if __name__ == "__main__":
    with suppress(PermissionError):
        os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(_OWN_PRIORITY))
    os.set_blocking(1, False)
    Guard().run()
