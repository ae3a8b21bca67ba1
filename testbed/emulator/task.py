"""Background work in real time."""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterator

from testbed.engine.interface import Task
from testbed.engine.threads import Fail, Worker
from traffic.clock import Clock


class ThreadedTask(Task):
    def __init__(
        self,
        now: Callable[[], float],
        steps: Iterator[float],
        fail: Fail = lambda cause: None,
        clock: Clock | None = None,
    ) -> None:
        self._clock = clock or Clock()
        self._cancelled = threading.Event()
        self._thread = Worker("task", fail)
        self._job = self._thread.submit(self._run, now, steps)

    def _run(self, now: Callable[[], float], steps: Iterator[float]) -> None:
        for time_s in steps:
            if self._cancelled.wait(max(0, self._clock.wall(time_s - now()))):
                return

    def is_done(self) -> bool:
        return self._job.done() and self._job.result() is None

    def cancel(self) -> None:
        self._cancelled.set()
        self._thread.shutdown()
