"""What a run tells: its events, to `events.jsonl` and the listeners, and its notes to the user."""

from __future__ import annotations

import logging
import threading
from collections import deque
from collections.abc import Callable, Sequence
from typing import Any

from testbed.api.run import Run
from testbed.engine.threads import is_own_thread
from testbed.measure.alarms import Alarms

Listener = Callable[[dict[str, Any]], None]


class Journal:
    """A run's log of events and notes. Any thread may write to it."""

    def __init__(self, run: Run, listeners: Callable[[], Sequence[Listener]]) -> None:
        self._run, self._listeners = run, listeners
        self._listener_errors: deque[BaseException] = deque()
        self.notes = list(run.experiment.notes)
        self.alarms = Alarms(run.experiment.topology, run.experiment.protocol)
        """The alarms among the events so far."""

    def note(self, text: str) -> None:
        """Tell the user something, once. With no listener, it goes to Python's log."""
        if text not in self.notes:
            self.notes.append(text)
            if self._run.is_running:
                self.log("note", text=text)
            if not self._listeners():
                logging.getLogger("testbed").warning("note: %s", text)

    def log(self, event: str, at_s: float | None = None, **details: Any) -> None:
        entry = self._entry(event, at_s, details)
        self._run.folder.log(entry)
        self.alarms.note(entry)
        self._tell_listeners(entry)

    def mention(self, event: str, **details: Any) -> None:
        """Tell only the listeners, of something that the same seed would not give again."""
        self._tell_listeners(self._entry(event, None, details))

    def raise_listener_error(self) -> None:
        """Raise the error that a listener has made, if this thread is the user's."""
        if self._listener_errors and not is_own_thread():
            raise self._listener_errors.popleft()

    def _entry(self, event: str, at_s: float | None, details: dict[str, Any]) -> dict[str, Any]:
        at_s = self._run.now() if at_s is None else at_s
        return {"at_s": round(at_s, 6), "event": event, **details}

    def _tell_listeners(self, entry: dict[str, Any]) -> None:
        """Keep a listener's error for the caller, so that it leaves none of our work half done."""
        for listener in self._listeners():
            try:
                listener(entry)
            except BaseException as error:
                is_signal = not isinstance(error, Exception | SystemExit)
                if is_signal and threading.current_thread() is threading.main_thread():
                    raise
                if not self._listener_errors:
                    self._listener_errors.append(error)
