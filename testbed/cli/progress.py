"""The lines that show how far a run's start, a replay or a long wait has come."""

from __future__ import annotations

import sys
import time
from collections.abc import Callable

from testbed.report.time_left import TimeLeft

CLEAR_LINE = "\r\x1b[K"
_STAGES = {
    "routers": "Building routers and links",
    "daemons": "Starting routing daemons",
    "switches": "Starting switches",
    "controller": "Waiting for the controller",
    "sites": "Building sites",
    "bgp": "Waiting for BGP to converge",
    "ospf": "Waiting for OSPF and BGP",
    "bfd": "Waiting for BFD's sessions",
    "receivers": "Joining receivers",
}
_LOG_EVERY_S = 10.0


class Progress:
    """The display of a run's progress.

    A terminal has one line, which is redrawn. A file gets a line now and then.
    """

    def __init__(self, say: Callable[[str], None]) -> None:
        self._say, self._task = say, ""
        self._left, self._logged_s = TimeLeft(), 0.0

    def stage(self, stage: str, done: int, total: int, at_s: float) -> None:
        line = f"  {_STAGES[stage]:<30}{done:>5}/{total:<5}{at_s:5.1f} s"
        self._show(line, self._words(stage, done, total), is_last=done == total)

    def replay(self, percent: int, clients: int) -> None:
        line = f"  Replaying [{'#' * (percent // 4):<25}] {percent:3}%, {clients} clients"
        line += self._words("replay", percent, 100)
        if sys.stdout.isatty():
            print(CLEAR_LINE + line, end="\n" if percent == 100 else "\r", flush=True)
        elif percent % 10 == 0:
            self._say(line)

    def wait(self, began_s: float, done_s: float, total_s: float) -> None:
        line = f"  Simulated {done_s:,.0f} of {total_s:,.0f} s"
        self._show(line, self._words(f"wait {began_s}", done_s, total_s), done_s >= total_s)

    def _words(self, task: str, done: float, total: float) -> str:
        if task != self._task:
            self._task, self._left, self._logged_s = task, TimeLeft(done), time.monotonic()
        return self._left.words(done, total)

    def _show(self, line: str, left: str, is_last: bool) -> None:
        if sys.stdout.isatty():
            print(CLEAR_LINE + line + left, end="\n" if is_last else "", flush=True)
        elif is_last or (left and time.monotonic() >= self._logged_s + _LOG_EVERY_S):
            self._logged_s = time.monotonic()
            self._say(line + left)
