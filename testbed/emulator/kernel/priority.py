"""The run's side of `priority_guard.py`."""

from __future__ import annotations

import math
import os
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

_REMEMBERED_S = 4
"""Under a lasting overload, the guard steps in more often than this."""


class PriorityGuard:
    """The handle of the process that keeps real-time processes from taking the whole machine.

    Its process is outside the sandbox, where the ids that we know the daemons by are valid.
    """

    def __init__(self) -> None:
        program = Path(__file__).with_name("priority_guard.py")
        self._process = subprocess.Popen(
            [sys.executable, "-I", "-S", str(program)],
            bufsize=0,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            start_new_session=True,
        )
        assert self._process.stdin and self._process.stdout
        self._ids, self._signs = self._process.stdin, self._process.stdout
        os.set_blocking(self._signs.fileno(), False)
        self._stepped_in_s = -math.inf

    def watch(self, pid: int) -> None:
        with suppress(BrokenPipeError):
            self._ids.write(b"%d\n" % pid)

    def allow_for(self, share: float) -> None:
        """Allow for unwatched real-time threads, which take this share of the processors."""
        with suppress(BrokenPipeError):
            self._ids.write(b"%f\n" % share)

    def has_stepped_in(self) -> bool:
        """Return whether the guard has lately had to lower the daemons' priority.

        Ask every second or so.
        """
        if self._signs.read(4096):
            self._stepped_in_s = time.monotonic()
        return time.monotonic() - self._stepped_in_s < _REMEMBERED_S

    def close(self) -> None:
        self._ids.close()
        self._process.kill()
        self._process.wait()
        self._signs.close()
