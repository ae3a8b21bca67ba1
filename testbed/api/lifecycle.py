"""`Testbed`: starting and stopping a run. Its other methods are in `control` and `queries`."""

from __future__ import annotations

import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from types import TracebackType
from typing import Any

from testbed.api.control import JOIN_TIMEOUT_S, Control
from testbed.api.prepare import engine_for
from testbed.engine.interface import Engine, Observer
from testbed.errors import BadInput, RunFailed
from testbed.measure.tree_log import TreeLog
from testbed.report import files, pages
from testbed.results import sections
from testbed.results.collector import Collector
from testbed.results.schema import SCHEMA
from testbed.storage.run_folder import RunFolder
from testbed.workloads.clients import Clients
from topologies import to_json

_LINKS_A_SECOND = 400
"""The first join may have to wait while every link of a large map carries a few messages."""
_OVERLOADED_TRACING_S = 4
_SCORING_S, _HURRIED_SCORING_S = 30, 3
"""Recordings that take longer are left to `testbed report`."""


@contextmanager
def _tracing_limited(engine: Engine) -> Iterator[None]:
    """Under overload a trace might never finish. Halting the streams ends it, with no tree."""
    timer = threading.Timer(_OVERLOADED_TRACING_S, engine.halt_streams)
    if engine.is_overloaded:
        timer.start()
    try:
        yield
    finally:
        timer.cancel()


class Testbed(Control):
    """Checks its options at once; builds the network on `start` or on entering a `with`.

    `options` are the fields of `config.settings.Settings`. Each of `listeners` is called with
    every event that goes to `events.jsonl`, possibly from another thread. A simulated `wait` that
    takes long also gives them a `waiting` event each second. A listener's exception is raised by
    the present wait or the next, or else by `stop`.
    """

    __test__ = False  # Or pytest would take the class for tests.

    _is_recorded = True
    is_stopping = False
    """Whether `stop` has begun. An exception from a signal's handler would lose the results."""

    def __enter__(self) -> Testbed:
        self.start()
        return self

    def __exit__(
        self, kind: type | None, error: BaseException | None, traceback: TracebackType | None
    ) -> None:
        self.stop(error)

    @contextmanager
    def unrecorded(self) -> Iterator[Testbed]:
        """As `with`, for a sweep that takes its own figures: it leaves no results or report.

        On a map of the whole Internet, those take longer than many a simulation.
        """
        self._is_recorded = False
        with self:
            yield self

    @property
    def net(self) -> Any:
        """The Mininet network: `t.net["h40"].cmd("ip address")`."""
        net = self.engine.net
        net.hand_controls(link=self.link, node=self.node, stop=self.stop, note=self._note)
        return net

    def start(self) -> None:
        """Build the network, start the stream, and join the receivers."""
        if self._running:
            raise BadInput("a Testbed runs once; make a new one")
        experiment, out = self.experiment, self.experiment.settings.out
        kind = engine_for(experiment)
        kind.check(experiment)
        name = f"{self.topology.name}-{experiment.protocol.name}"
        folder = RunFolder(Path(out) if out else None, name)
        observer = Observer(
            self._log,
            self._tick,
            note=self._note,
            carrier_changed=self._adopt_carrier_changes,
            check=self._raise_listener_error,
        )
        self._running = kind(experiment, folder, observer), folder
        mark = self._mark_protection if experiment.is_protected else None
        self._tree_log = TreeLog(self.engine, self._log, mark)
        parts = self.streams, self._tree_log, self._faults, self._recovery
        self._collector = Collector(
            experiment,
            self.engine,
            *parts,
            alarms=self._alarms,
            notes=self.notes,
            folder=folder.path,
        )
        try:
            if self._is_recorded:
                folder.write("topology.json", to_json(self.topology))
            description = sections.description(experiment, self.parameters, self.engine.versions())
            self._log("started", schema=SCHEMA, **description)
            self.engine.start()
            for note in self.engine.plane.notes:
                self._note(note)
            self.engine.submit_background(pages.load_templates)  # While the source starts.
            self.add_channel(experiment.source)
            if experiment.has_clients:
                self._clients = Clients(experiment, self.engine, self.streams[0])
                for node in experiment.sites[1:]:
                    self._clients.prepare(node)
            self._join_receivers()
            if experiment.is_protected and experiment.receivers:
                self.wait_steady()  # A second way may come after the first packet.
            if self._workload:
                self._workload.start(self)
            self.engine.begin_measuring()
            self._collector.ready_s = round(self.engine.now(), 3)
            self._log("ready")
            if self._is_recorded:
                self._tree_log.note(self.streams[0])
            self.engine.wait(lambda: True, 0)  # It raises whatever has gone wrong meanwhile.
        except BaseException as error:
            self.stop(error)
            raise

    def _join_receivers(self) -> None:
        experiment, stream = self.experiment, self.streams[0]
        receivers, together = experiment.receivers, experiment.settings.join_together
        may_starve = bool(self._workload and self._workload.may_overload)
        timeout_s = max(JOIN_TIMEOUT_S, len(self.topology.links) / _LINKS_A_SECOND)
        for node in receivers if together else ():
            self._begin_join(stream, node)
        for done, node in enumerate(receivers, 1):
            if not together:
                self._begin_join(stream, node)
            if may_starve:
                self._await_join(stream, node, 0)
            elif self._await_join(stream, node, timeout_s) is None:
                raise RunFailed(f"after {timeout_s:.0f} s, {self.why(node)}")
            self._log("progress", stage="receivers", done=done, total=len(receivers))

    def stop(self, cause: BaseException | None = None) -> None:
        """Write the results and remove the network. `cause` is what ended the run early."""
        if not self._running or self._final is not None:
            return
        (engine, folder), self.is_stopping = self._running, True
        self._finish(engine, folder, cause)
        if not cause:
            self._raise_listener_error()
            if error := self.results().get("error", engine.failure) or folder.failure:
                raise RunFailed(error)

    def _finish(self, engine: Engine, folder: RunFolder, cause: BaseException | None) -> None:
        try:
            self._stop_flaps()
            with suppress(RunFailed):
                self._adopt_carrier_changes()
            if replay := self._replay:
                replay.stop()
            if self._workload:
                self._workload.stop()
            if not self._is_recorded:
                return
            engine.wait_despite_failure(self._may_stop, timeout_s=5)
            self._recovery.tell(self._now(), force=True)
            with _tracing_limited(engine):
                flow = self._collector.observe()
                self._tree_log.finish()
            engine.halt_streams()
            gathered = self._collector.gather(flow, self.parameters)
            error = (str(cause) or type(cause).__name__) if cause else engine.failure
            self._final = gathered | {"error": error or folder.failure}
            if is_kept := files.write_results(folder, self._final):
                self._log("stopped", error=self._final["error"])
        finally:
            self._final = self._final or {}
            engine.stop()
            folder.close()
        if is_kept:  # The report can be made again, so it waits until the processors are free.
            files.score_video(folder, self._final, _HURRIED_SCORING_S if cause else _SCORING_S)
            files.write_report(folder, self.topology)

    def _may_stop(self) -> bool:
        return self.engine.is_overloaded or self._recovery.have_outages_shown(self._now())
