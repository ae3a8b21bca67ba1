"""Replaying a client trace against a running network, and sampling the overlay as it goes."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping
from operator import itemgetter
from typing import Any

from testbed.engine.interface import Scheduler
from testbed.engine.observations import Stream
from testbed.measure.statistics import spread
from testbed.workloads.clients import Clients
from traffic.trace import Session, Trace
from traffic.zapping import Zap

_SAMPLES = 30
_SOONEST_SAMPLE_S = 2.0
AFTERMATH_S = 6.0
"""The network runs on for this long, to show that the stream stops where the clients have gone."""
_LATE_S, _LATE_SHARE = 0.1, 0.02


def events(trace: Trace) -> Iterator[tuple[float, Session, bool]]:
    """Return the time of each join and leave, and whether it is a join.

    At one instant, leaves come first, then sessions with no length, then the other joins.
    """
    found = []
    for session in trace.sessions:
        is_instant = session.end_s == session.start_s
        found.append((session.start_s, 1 if is_instant else 2, session, True))
        if session.end_s is not None:
            found.append((session.end_s, int(is_instant), session, False))
    found.sort(key=itemgetter(1))
    found.sort(key=itemgetter(0))
    return map(itemgetter(0, 2, 3), found)


def sample_times_s(trace: Trace, speed: float) -> list[float]:
    samples = max(1, min(_SAMPLES, int(trace.duration_s / speed / _SOONEST_SAMPLE_S)))
    return [trace.duration_s * (number + 0.5) / samples for number in range(samples)]


class Replay:
    def __init__(
        self,
        trace: Trace,
        speed: float,
        engine: Scheduler,
        audience: Clients,
        sample: Callable[[float], None],
        log: Callable[..., None],
        streams: Mapping[str, Stream] | None = None,
    ) -> None:
        """Start at once, in the background. `sample` gets the trace's time now and then.

        `streams` has each of the trace's channels, if it has several.
        """
        self._streams = streams or {}
        self._trace, self._speed, self._engine, self._audience = trace, speed, engine, audience
        self._sample, self._log = sample, log
        self._lateness_s: list[float] = []
        self._began_s = engine.now()
        jobs = self._play(), self._keep_sampling(), self._show_progress()
        self._tasks = [engine.in_background(job) for job in jobs]

    @property
    def time_s(self) -> float:
        """Return how far into the trace the replay is."""
        return (self._engine.now() - self._began_s) * self._speed

    @property
    def zaps(self) -> dict[Stream, list[Zap]]:
        """Return the changes of channel so far, by the stream that they were to."""
        return {stream: zaps.copy() for stream, zaps in self._audience.zaps.copy().items()}

    def is_over(self) -> bool:
        """Return whether the replay has ended, or raise whatever went wrong in the background."""
        return all([task.is_done() for task in self._tasks])  # noqa: C419 - any may raise

    def stop(self) -> None:
        for task in self._tasks:
            task.cancel()

    def _moment(self, time_s: float) -> float:
        """When the run reaches a time of the trace."""
        return self._began_s + time_s / self._speed

    def _play(self) -> Iterator[float]:
        left_s: dict[str, float] = {}
        for time_s, session, is_join in events(self._trace):
            yield self._moment(time_s)
            if session.client in self._audience.clients:  # Unless the user has killed it.
                self._audience.remove(session.client)
                left_s[session.client] = time_s
            if is_join:
                is_zap = left_s.pop(session.client, None) == time_s
                stream = self._streams.get(session.channel)
                self._audience.add(session.node, session.client, stream, is_zap)
            self._lateness_s.append(self._engine.now() - self._moment(time_s))
        yield self._moment(self._trace.duration_s) + AFTERMATH_S

    def _keep_sampling(self) -> Iterator[float]:
        for time_s in sample_times_s(self._trace, self._speed):
            yield self._moment(time_s)
            if self.time_s <= self._trace.duration_s:
                self._sample(self.time_s)

    def _show_progress(self) -> Iterator[float]:
        for percent in range(101):
            yield self._moment(self._trace.duration_s * percent / 100)
            clients = len(self._audience.clients)
            self._log("progress", stage="replay", done=percent, total=100, clients=clients)

    def as_json(self) -> dict[str, Any]:
        return {
            "speed": self._speed,
            "began_s": round(self._began_s, 6),
            "duration_s": self._trace.duration_s,
            "replayed_s": round(min(self.time_s, self._trace.duration_s), 3),
            "sessions": len(self._trace.sessions),
            "channels": len(self._trace.channels),
            "events": len(self._lateness_s),
            "lateness_ms": spread([1000 * late_s for late_s in self._lateness_s]),
        }

    def warnings(self) -> list[str]:
        late, total = sum(s > _LATE_S for s in self._lateness_s), len(self._lateness_s)
        if late <= math.ceil(_LATE_SHARE * total):
            return []
        return [f"{late} of {total} events of the trace ran over 100 ms late: lower --speed"]
