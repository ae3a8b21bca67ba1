"""The process that changes routes on time: `python -m testbed.emulator.routing.model.writer FD`.

The descriptor is a connection from the run's main process, which calls the public methods of
`Writer`. One failure on a large map changes more routes at once than a processor can write. So
those that packets take go first, and the others follow, a router at a time.
"""

from __future__ import annotations

import gc
import heapq
import os
import select
import sys
from collections import Counter, defaultdict, deque
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import count
from multiprocessing.connection import Connection

from testbed.config.addressing import AddressPlan
from testbed.emulator.kernel.namespace import MountedNamespace
from testbed.emulator.routing.model.kernel_routes import KernelRoutes
from testbed.emulator.routing.model.schedule import Schedule, Write
from traffic.clock import Clock

LATE_S = 0.05
_OTHERS_A_TURN = 200
_SOON_S = 0.01
"""The agents may take about this long over their turns, once we have given way."""
_OURS, _AGENTS = os.sched_param(2), os.sched_param(1)


@dataclass(order=True)
class _Cursor:
    """What is left of one of a schedule's lists."""

    due_s: float
    epoch: int
    began_s: float = field(compare=False)
    writes: deque[Write] = field(compare=False)


class Writer:
    def __init__(self) -> None:
        self._clock = Clock.inherited()
        self._loaded: Sequence[Schedule] = ()
        self._used: list[_Cursor] = []
        self._others: list[_Cursor] = []
        self._epochs = count()
        self._written_by: dict[tuple[int, int], int] = {}
        """The epoch that last set each router's route to each origin. No earlier one may again."""
        self._backlog: defaultdict[int, dict[int, int | None]] = defaultdict(dict)
        self._lateness = Counter[str]()

    def configure(self, plan: AddressPlan, paths: Mapping[int, str], has_peers: bool) -> None:
        """Take the address plan and the routers, as the first call.

        `paths` are the routers' namespaces.
        """
        routers = {node: MountedNamespace(f"as{node}", path) for node, path in paths.items()}
        self._kernels = KernelRoutes(plan, routers, has_peers)
        with suppress(PermissionError):
            os.sched_setscheduler(0, os.SCHED_RR, _OURS)

    def load(self, schedules: Sequence[Schedule]) -> None:
        self._loaded = schedules

    def begin(self, starts_s: list[float]) -> None:
        """Start the loaded schedules, in order, each at its time by `Clock.monotonic`."""
        for schedule, began_s in zip(self._loaded, starts_s, strict=True):
            epoch = next(self._epochs)
            for cursors, writes in (self._used, schedule.used), (self._others, schedule.others):
                _push(cursors, _Cursor(0, epoch, began_s, deque(writes)))

    def cancel(self) -> float:
        """Forget the schedules that start after this instant, which it returns."""
        now = self._clock.monotonic()
        for cursors in self._used, self._others:
            cursors[:] = sorted(cursor for cursor in cursors if cursor.began_s <= now)
        return now

    def lateness(self) -> Counter[str]:
        return self._lateness

    def run(self, connection: Connection) -> None:
        while True:
            wait_s = self._wait_s()
            if select.select([connection], [], [], wait_s and self._clock.wall(wait_s))[0]:
                ticket, method, arguments = connection.recv()
                answer = getattr(self, method)(*arguments)
                if ticket is not None:
                    connection.send(("reply", ticket, answer))
            self._write_used()
            if not self._is_used_due_soon():
                self._write_some_others()
                _give_way()

    def _is_used_due_soon(self) -> bool:
        soon_s = self._clock.monotonic() + self._clock.network(_SOON_S)
        return bool(self._used) and self._used[0].due_s < soon_s

    def _wait_s(self) -> float | None:
        if self._is_used_due_soon():
            return max(0, self._used[0].due_s - self._clock.monotonic())
        if self._backlog:
            return 0
        dues_s = [cursors[0].due_s for cursors in (self._used, self._others) if cursors]
        return max(0, min(dues_s) - self._clock.monotonic()) if dues_s else None

    def _write_used(self) -> None:
        dues_s: defaultdict[int, list[float]] = defaultdict(list)
        for node, due_s in self._take(self._used):
            dues_s[node].append(due_s)
        for node, all_due_s in dues_s.items():
            self._kernels.write(node, self._backlog.pop(node).items())
            now = self._clock.monotonic()
            self._lateness["routes"] += len(all_due_s)
            self._lateness["late"] += sum(now - due_s > LATE_S for due_s in all_due_s)
            worst_us = round(1e6 * (now - min(all_due_s)))
            self._lateness["worst_us"] = max(self._lateness["worst_us"], worst_us)

    def _write_some_others(self) -> None:
        if sum(1 for _ in self._take(self._others, _OTHERS_A_TURN)) == _OTHERS_A_TURN:
            return  # Many of a router's will be overtaken before they are written.
        if self._backlog:
            node = next(iter(self._backlog))
            self._kernels.write(node, self._backlog.pop(node).items())
        elif not (self._used or self._others):
            self._written_by.clear()

    def _take(self, cursors: list[_Cursor], most: int = sys.maxsize) -> Iterator[tuple[int, float]]:
        """Move writes that are due to the backlog. Yields each one's router and time."""
        now = self._clock.monotonic()
        while most and cursors and cursors[0].due_s <= now:
            cursor, most = heapq.heappop(cursors), most - 1
            _, node, origin, next_hop = cursor.writes.popleft()
            if self._written_by.get((node, origin), -1) <= cursor.epoch:
                self._written_by[node, origin] = cursor.epoch
                self._backlog[node][origin] = next_hop
                yield node, cursor.due_s
            _push(cursors, cursor)


def _give_way() -> None:
    """Routes that no packet takes must not keep the agents from repairing the tree."""
    with suppress(OSError):  # We have no real-time priority.
        os.sched_setparam(0, _AGENTS)
        os.sched_yield()
        os.sched_setparam(0, _OURS)


def _push(cursors: list[_Cursor], cursor: _Cursor) -> None:
    if cursor.writes:
        cursor.due_s = cursor.began_s + cursor.writes[0].after_s
        heapq.heappush(cursors, cursor)


if __name__ == "__main__":
    gc.disable()  # It makes no cycles, and a collection would make routes late.
    with suppress(EOFError):
        Writer().run(Connection(int(sys.argv[1])))
