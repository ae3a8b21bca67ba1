"""What the waits of a `Testbed` share."""

from __future__ import annotations

import math
import time

from testbed.api.journal import Journal
from testbed.engine.interface import Scheduler
from testbed.errors import BadInput

_TELL_EVERY_S = 1.0


def check_timeout(timeout_s: float) -> None:
    if math.isnan(timeout_s):
        raise BadInput("a timeout is a number of seconds, not nan")


def wait_with_progress(engine: Scheduler, journal: Journal, seconds: float) -> None:
    """Wait, and tell the listeners how far the wait has come after each second of real time."""
    began_s, told_s = engine.now(), (started_s := time.monotonic())

    def tell(done_s: float) -> None:
        journal.mention("waiting", began_s=began_s, done_s=done_s, total_s=seconds)

    def tell_now_and_then() -> None:
        nonlocal told_s
        if time.monotonic() >= told_s + _TELL_EVERY_S:
            told_s = time.monotonic()
            tell(engine.now() - began_s)

    engine.wait(tell_now_and_then, seconds)
    if told_s > started_s:
        tell(seconds)
