"""Ending a simulation in which messages or timers multiply faster than time passes."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable

from testbed.engine.actions import shown
from testbed.engine.threads import Fail
from testbed.simulator.clock import Clock
from testbed.simulator.station import Station, Tally
from topologies import as_name

_WINDOW_S = 0.1
_MOST_EVENTS = 300_000
"""In one window, on the smallest map."""
_EVENTS_A_LINK, _EVENTS_AN_AGENT = 20, 200
"""Each member may flood every link, and each agent has timers of its own."""
_MOST_WAITING = 20_000_000
"""On any map. They take about 4 GB."""


class StormWatch:
    def __init__(
        self, clock: Clock, tally: Tally, size: Callable[[], tuple[int, int]], fail: Fail
    ) -> None:
        """`size` gives the links times the members that could flood them, and the agents."""
        self._clock, self._tally, self._size, self._fail = clock, tally, size, fail
        self._begin_window()
        clock.on_busy = self._look

    def _begin_window(self) -> None:
        self._began_s, self._scheduled = self._clock.now, self._clock.scheduled
        self._messages = Counter(self._tally.messages)

    def _look(self) -> None:
        clock = self._clock
        if clock.scheduled - clock.events <= _MOST_WAITING:
            if clock.now > self._began_s + _WINDOW_S:
                self._begin_window()
            if (events := clock.scheduled - self._scheduled) <= _MOST_EVENTS:
                return
            floods, agents = self._size()
            if events <= _MOST_EVENTS + _EVENTS_A_LINK * floods + _EVENTS_AN_AGENT * agents:
                return
        cause = self._described()
        clock.forget()
        self._fail(cause)

    def _described(self) -> str:
        clock = self._clock
        events, messages = clock.scheduled - self._scheduled, Counter(self._tally.messages)
        messages -= self._messages
        timers = Counter(
            (as_name(arguments[0].node), arguments[1][0].key)
            for _, call, arguments in clock.nearest(10_000)
            if getattr(call, "__name__", "") == "fire" and isinstance(arguments[0], Station)
        )
        if 3 * messages.total() > events:
            (kind, _), *_ = messages.most_common(1)
            busiest = Counter(self._tally.handled).most_common(3)
            names = ", ".join(as_name(n) if n else "the coordinator" for n, _ in busiest)
            what = f"messages, chiefly of the kind {kind!r}; the busiest agents are in {names}"
        elif timers:
            ((name, key), _), *_ = timers.most_common(1)
            what = f"timers, such as {shown(key)} in {name}"
        else:
            what = "events that are neither messages nor timers"
        within_ms = 1000 * (clock.now - self._began_s)
        when = f"within {within_ms:.3g} ms" if within_ms else "at one instant"
        return f"at {clock.now:.3f} s, the run made {events:,} events {when}: a storm of {what}"
