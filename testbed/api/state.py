"""What a `Testbed` holds, and its log of events."""

from __future__ import annotations

import logging
import threading
from collections import deque
from collections.abc import Callable
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

from testbed.api.prepare import resolve
from testbed.config.bad_input import as_bad_input
from testbed.config.naming import NodeFinder
from testbed.config.settings import Settings
from testbed.engine.faults import Faults
from testbed.engine.interface import Engine, Task
from testbed.engine.observations import Stream
from testbed.engine.threads import is_own_thread
from testbed.errors import BadInput
from testbed.measure.alarms import Alarms
from testbed.measure.outages import Outcome
from testbed.measure.recovery import RecoveryMonitor
from testbed.measure.tree_log import TreeLog
from testbed.results.collector import Collector
from testbed.storage.run_folder import RunFolder
from testbed.workloads.clients import Clients
from testbed.workloads.registry import workload_of
from testbed.workloads.replay import Replay
from topologies import Link, Topology, as_name

Name = str | int
"""An AS: `as40`, `40`, or its label."""


class State:
    _tree_log: TreeLog
    _collector: Collector
    """These two exist from the run's start."""

    def __init__(self, topology: str | Path | Topology | Any = None, **options: Any) -> None:
        self.experiment = experiment = resolve(Settings(topology, **options), options)
        self.topology = experiment.topology
        self.parameters = experiment.parameters
        self.listeners: list[Callable[[dict[str, Any]], None]] = []
        self._listener_errors: deque[BaseException] = deque()
        self.streams: list[Stream] = []
        self.notes = list(experiment.notes)
        """How the user's options, files and names were taken."""
        self._finder = NodeFinder(self.topology, self._note)
        self._faults = Faults(self.topology)
        self._flapping: dict[Link, object] = {}
        self._flap_tasks: list[Task] = []
        self._recovery = RecoveryMonitor(self.topology, self.streams, self._announce)
        self._alarms = Alarms(self.topology, experiment.protocol)
        self._running: tuple[Engine, RunFolder] | None = None
        self._final: dict[str, Any] | None = None
        self._clients: Clients | None = None
        self._workload = workload_of(experiment)

    @property
    def engine(self) -> Engine:
        if not self._running or self._final is not None:
            raise BadInput("the testbed is not running: use `with Testbed(...) as t`")
        return self._running[0]

    @property
    def lock(self) -> AbstractContextManager[Any]:
        """For threads that change the run to take turns by."""
        return self.engine.lock

    @property
    def folder(self) -> Path | None:
        """The run folder, once the run has started."""
        return self._running[1].path if self._running else None

    @property
    def changed_s(self) -> float:
        """The time of the latest failure, repair or change to a link. Before any, it is -inf."""
        return self._recovery.changed_s

    @property
    def rest_url(self) -> str | None:
        """With `rest=True`, what the paths of the apps' REST interface follow."""
        return self.engine.rest_url

    def find(self, name: Name) -> int:
        """The AS's number. If the name could mean another AS, that is noted once."""
        with as_bad_input():
            return self._finder.find(name)

    @property
    def _replay(self) -> Replay | None:
        replayed = self._collector.replayed if self._running else None
        return replayed[0] if replayed else None

    def _named_clients(self) -> Clients:
        if not self._clients:
            raise BadInput("only a run with peers, a trace or --hosts has clients by name")
        return self._clients

    def _started(self) -> tuple[Engine, RunFolder]:
        assert self._running
        return self._running

    def _stream(self, channel: int) -> Stream:
        if not 1 <= channel <= len(self.streams):
            raise BadInput(f"there is no channel {channel}")
        return self.streams[channel - 1]

    def _member(self, name: Name, channel: int) -> tuple[int, Stream]:
        node, stream = self.find(name), self._stream(channel)
        if not stream.has_member(node):
            raise BadInput(f"{as_name(node)} has not joined")
        return node, stream

    def _now(self) -> float:
        return self._running[0].measured_until() if self._running else 0.0

    def _note(self, text: str) -> None:
        """Before the run starts, a note waits in `notes`. With no listener, it goes to the log."""
        if text not in self.notes:
            self.notes.append(text)
            if self._running and self._final is None:
                self._log("note", text=text)
            if not self.listeners:
                logging.getLogger("testbed").warning("note: %s", text)

    def _tick(self) -> None:
        if self._recovery.are_open:
            self._recovery.tell(self._now())

    def _announce(self, outcome: Outcome) -> None:
        self._log("outcome", outcome=outcome.as_json())

    def _log(self, event: str, at_s: float | None = None, **details: Any) -> None:
        engine, folder = self._started()
        entry = {
            "at_s": round(engine.now() if at_s is None else at_s, 6),
            "event": event,
            **details,
        }
        folder.log(entry)
        self._alarms.note(entry)
        self._tell_listeners(entry)

    def _tell_listeners(self, event: dict[str, Any]) -> None:
        """Keep a listener's error for the caller, so that it leaves none of our work half done."""
        for listener in self.listeners:
            try:
                listener(event)
            except BaseException as error:
                is_signal = not isinstance(error, Exception | SystemExit)
                if is_signal and threading.current_thread() is threading.main_thread():
                    raise
                if not self._listener_errors:
                    self._listener_errors.append(error)

    def _raise_listener_error(self) -> None:
        if self._listener_errors and not is_own_thread():
            raise self._listener_errors.popleft()
