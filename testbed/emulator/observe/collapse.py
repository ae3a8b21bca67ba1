"""Noticing, while a run goes on, that the machine has stopped keeping up with its traffic."""

from __future__ import annotations

import threading
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

from testbed.engine.threads import Fail, raise_failure, start_thread
from testbed.errors import RunFailed

_PERIOD_S = 2.0
_PERIODS = 5
"""A burst passes, and a stall of the machine is shorter than this."""
_LATE_SHARE = 0.8


@dataclass(frozen=True)
class Reading:
    """One reading of the totals that show whether a run has collapsed."""

    link_packets: int = 0
    late_link_packets: int = 0
    switch_drops: int = 0
    is_saturated: bool = False
    """Whether the run's real-time processes alone fill the processors."""

    def trouble_since(self, before: Reading) -> str | None:
        packets = self.link_packets - before.link_packets  # Negative after a reset.
        if 0 < _LATE_SHARE * packets < self.late_link_packets - before.late_link_packets:
            return "nearly every packet leaves its link late"
        if self.switch_drops > before.switch_drops:
            return "Open vSwitch keeps dropping packets"
        return "the traffic takes all of the processors' time" if self.is_saturated else None


class CollapseDetector:
    def __init__(self, read: Callable[[], Reading], announce: Callable[[str], None]) -> None:
        """`announce` is called once, with `collapse`."""
        self._read, self._announce = read, announce
        self._latest = Reading()
        self._stopping = threading.Event()
        self.bad_periods = 0
        """How many of the latest, in a row, had trouble."""
        self.collapse: str | None = None

    def start(self, fail: Fail = raise_failure) -> None:
        self._thread = start_thread("collapse", self._watch, fail)

    def stop(self) -> None:
        self._stopping.set()
        self._thread.join()

    def add(self, reading: Reading) -> None:
        trouble, self._latest = reading.trouble_since(self._latest), reading
        self.bad_periods = self.bad_periods + 1 if trouble else 0
        if self.bad_periods >= _PERIODS and not self.collapse:
            self.collapse = (
                f"the run has collapsed, since this machine cannot carry its traffic ({trouble}):"
                " use --slow auto, or lower --rate or the number of receivers"
            )
            self._announce(self.collapse)

    def _watch(self) -> None:
        with suppress(RunFailed, OSError):  # A daemon has died, which is reported elsewhere.
            while not self._stopping.wait(_PERIOD_S):
                self.add(self._read())
