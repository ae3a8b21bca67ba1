"""A value that is read from a run in the background, while a page asks for it."""

from __future__ import annotations

import math
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Generic, TypeVar

from testbed.engine.threads import start_thread
from testbed.errors import BadInput, RunFailed

Value = TypeVar("Value")


class Reading(Generic[Value]):
    """The latest `value` of something that the live page shows.

    With no page to call `renew`, it does no work.
    """

    def __init__(self, read: Callable[[], Value], value: Value) -> None:
        self._read, self.value = read, value
        self._read_s = -math.inf
        self._thread: threading.Thread | None = None

    def renew(self, older_than_s: float, fail: Callable[[str], None]) -> None:
        """Start another reading if the last is that old. `fail` hears of an unexpected error."""

        def read() -> None:
            with suppress(RunFailed, BadInput, OSError):  # The run may be ending.
                self.value = self._read()
            self._read_s = time.monotonic()

        is_idle = not (self._thread and self._thread.is_alive())
        if is_idle and time.monotonic() > self._read_s + older_than_s:
            self._thread = start_thread("page's reading", read, fail)

    def finish(self) -> None:
        if self._thread:
            self._thread.join()
