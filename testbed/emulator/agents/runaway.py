"""Noticing that a user's agents never let their process rest, or never return."""

from __future__ import annotations

import signal
from collections import Counter
from types import FrameType

from controllers.agent import Event, TimerFired
from testbed.engine.actions import shown
from testbed.engine.checked_agent import CheckedAgent, Supervisor
from topologies import as_name

_MOST_EVENTS, _EVENTS_AN_AGENT = 100_000, 2_000
"""With no rest between them."""
_REST_S = 0.0002
_LONGEST_EVENT_S = 30
"""Of the processor's time. The run gives up on a process that is silent for twice as long."""


class RunawayWatch:
    def __init__(self, supervisor: Supervisor, messages: Counter[str]) -> None:
        """`messages` counts those sent, by kind. Make this on the process's main thread."""
        self._supervisor, self._messages = supervisor, messages
        self._earlier_messages = Counter[str]()
        self._events = self._rested_at = self._ticked_at = self._stuck_s = 0
        signal.signal(signal.SIGVTALRM, self._tick)
        signal.setitimer(signal.ITIMER_VIRTUAL, 1, 1)

    def add_wait(self, waited_s: float) -> None:
        if waited_s >= _REST_S:
            self._rested_at = self._events

    def add_event(self, event: Event, node: int, agents: int) -> None:
        self._events += 1
        events, supervisor = self._events - self._rested_at, self._supervisor
        if events == _MOST_EVENTS // 10:
            self._earlier_messages = self._messages.copy()
        if events <= _MOST_EVENTS + _EVENTS_AN_AGENT * agents or supervisor.has_failed:
            return
        if 3 * (messages := self._messages - self._earlier_messages).total() > events:
            what = f"messages, chiefly of the kind {messages.most_common(1)[0][0]!r}"
        elif isinstance(event, TimerFired):
            what = f"timers, such as {shown(event.key)} in {as_name(node)}"
        else:
            what = f"events, such as {shown(event)} in {as_name(node)}"
        supervisor.has_failed = True
        handled = f"the agents handled {events:,} events with no rest"
        supervisor.fail(f"at {supervisor.now():.3f} s, {handled}: a storm of {what}")

    def _tick(self, number: int, frame: FrameType | None) -> None:
        self._stuck_s = self._stuck_s + 1 if self._events == self._ticked_at else 0
        self._ticked_at = self._events
        while frame and self._stuck_s >= _LONGEST_EVENT_S:
            if frame.f_code is CheckedAgent.handle.__code__:
                raise TimeoutError(f"it has computed for {self._stuck_s} s without returning")
            frame = frame.f_back
