"""Replaying a client trace against a running network, and sampling the overlay as it goes."""

from __future__ import annotations

import math
import threading
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

from testbed.audience import Audience
from testbed.engine import Engine
from testbed.results import spread
from traffic.trace import Trace

_SAMPLES = 30
_SOONEST_SAMPLE_S = 2.0
_AFTERMATH_S = 3.0
"""The network runs on for this long, to show that the stream stops where the clients have gone."""
_LATE_S, _LATE_SHARE = 0.1, 0.02


class Replay:
    def __init__(
        self,
        trace: Trace,
        speed: float,
        engine: Engine,
        audience: Audience,
        sample: Callable[[float], None],
        log: Callable[..., None],
    ) -> None:
        """Starts at once, in the background. `sample` gets the trace's time now and then."""
        self._trace, self._speed, self._engine, self._audience = trace, speed, engine, audience
        self._sample, self._log = sample, log
        self._lateness_s: list[float] = []
        self._stopping = threading.Event()
        self._began_s = engine.now()
        self._threads = ThreadPoolExecutor(2, "replay")
        self._jobs: list[Future[None]] = [
            self._threads.submit(job) for job in (self._play, self._keep_sampling)
        ]

    @property
    def time_s(self) -> float:
        """How far into the trace we are."""
        return (self._engine.now() - self._began_s) * self._speed

    def is_over(self) -> bool:
        """Raises whatever went wrong in the background."""
        return [job.result() for job in self._jobs if job.done()] == [None, None]

    def stop(self) -> None:
        self._stopping.set()
        self._threads.shutdown()

    def _reach(self, time_s: float) -> bool:
        """Wait for a moment of the trace, and say whether the replay is still on."""
        return not self._stopping.wait(max(0, (time_s - self.time_s) / self._speed))

    def _play(self) -> None:
        sessions = self._trace.sessions
        # At one instant, leaves come before joins, except the end of a session with no length.
        joins = [(s.start_s, 1, s) for s in sessions]
        leaves = [(s.end_s, 2 * (s.end_s == s.start_s), s) for s in sessions if s.end_s is not None]
        for time_s, order, session in sorted([*joins, *leaves], key=lambda event: event[:2]):
            if not self._reach(time_s):
                return
            is_there = session.client in self._audience.clients
            if is_there:  # Unless the user has killed it.
                self._audience.remove(session.client)
            if order == 1:
                self._audience.add(session.node, session.client)
            self._lateness_s.append((self.time_s - time_s) / self._speed)
        self._reach(self._trace.duration_s + _AFTERMATH_S * self._speed)

    def _keep_sampling(self) -> None:
        duration_s = self._trace.duration_s
        samples = max(1, min(_SAMPLES, int(duration_s / self._speed / _SOONEST_SAMPLE_S)))
        threading.Thread(target=self._show_progress, daemon=True).start()
        for number in range(samples):
            if not self._reach(duration_s * (number + 0.5) / samples):
                return
            if self.time_s <= duration_s:
                self._sample(self.time_s)

    def _show_progress(self) -> None:
        for percent in range(101):
            if self._reach(self._trace.duration_s * percent / 100):
                clients = len(self._audience.clients)
                self._log("progress", stage="replay", done=percent, total=100, clients=clients)

    def as_json(self) -> dict[str, Any]:
        return {
            "speed": self._speed,
            "began_s": round(self._began_s, 6),
            "duration_s": self._trace.duration_s,
            "replayed_s": round(min(self.time_s, self._trace.duration_s), 3),
            "sessions": len(self._trace.sessions),
            "events": len(self._lateness_s),
            "lateness_ms": spread([1000 * late_s for late_s in self._lateness_s]),
        }

    def warnings(self) -> list[str]:
        late, total = sum(s > _LATE_S for s in self._lateness_s), len(self._lateness_s)
        if late <= math.ceil(_LATE_SHARE * total):
            return []
        return [f"{late} of {total} events of the trace ran over 100 ms late: lower --speed"]
