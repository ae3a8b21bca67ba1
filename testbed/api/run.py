"""The parts that exist only once a run has started: its engine, its folder and its log of trees."""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from testbed.api.prepare import engine_for
from testbed.config.experiment import Experiment
from testbed.engine.interface import Engine, Health, Observer
from testbed.engine.observations import Flow, Trace
from testbed.errors import BadInput
from testbed.measure.tree_log import TreeLog
from testbed.report import files
from testbed.results.collector import Collector
from testbed.storage.run_folder import RunFolder

_NOT_RUNNING = "the testbed is not running: use `with Testbed(...) as t`"
_OVERLOADED_TRACING_S = 4
_SCORING_S, _HURRIED_SCORING_S = 30, 3
"""Recordings that take longer are left to `testbed report`."""


class Run:
    """The engine, folder and results of one run.

    A run is running from `open` until it has its `results`.
    """

    folder: RunFolder
    _engine: Engine
    _tree_log: TreeLog

    def __init__(self, experiment: Experiment) -> None:
        self.experiment = experiment
        self.has_started = False
        self.results: dict[str, Any] | None = None
        """The final results. They are empty if none were gathered."""

    @property
    def is_running(self) -> bool:
        return self.has_started and self.results is None

    @property
    def engine(self) -> Engine:
        if not self.is_running:
            raise BadInput(_NOT_RUNNING)
        return self._engine

    @property
    def tree_log(self) -> TreeLog:
        if not self.has_started:
            raise BadInput(_NOT_RUNNING)
        return self._tree_log

    @property
    def failure(self) -> str | None:
        """Return what made the run fail, once it is over."""
        return (self.results or {}).get("error", self._engine.failure) or self.folder.failure

    def now(self) -> float:
        return self._engine.now()

    def measured_until(self) -> float:
        return self._engine.measured_until() if self.has_started else 0.0

    def flows(self) -> Sequence[Flow]:
        return self._engine.flows if self.has_started else ()

    def open(
        self, experiment: Experiment, observer: Observer, mark: Callable[[Trace], dict[str, Any]]
    ) -> None:
        """Make the folder and the engine. `mark` says what to draw of a protected stream's tree."""
        if self.has_started:
            raise BadInput("a Testbed runs once; make a new one")
        kind, out = engine_for(experiment), experiment.settings.out
        kind.check(experiment)
        name = f"{experiment.topology.name}-{experiment.protocol.name}"
        self.experiment, self.folder = experiment, RunFolder(Path(out) if out else None, name)
        self._engine = engine = kind(experiment, self.folder, observer)
        self._tree_log = TreeLog(engine, observer.log, mark if experiment.is_protected else None)
        self.has_started = True

    def write_results(
        self, collector: Collector, parameters: Any, cause: BaseException | None
    ) -> bool:
        """Halt the streams and gather the final results. Say whether they reached the disk."""
        engine = self.engine
        with _tracing_limited(engine):
            flow = collector.observe()
            self._tree_log.finish()
        engine.halt_streams()
        gathered = collector.gather(flow, parameters)
        error = (str(cause) or type(cause).__name__) if cause else engine.failure
        self.results = gathered | {"error": error or self.folder.failure}
        return files.write_results(self.folder, self.results)

    def close(self) -> None:
        """Remove the network, however far the run came."""
        self.results = self.results or {}
        self._engine.stop()
        self.folder.close()

    def write_report(self, is_hurried: bool) -> None:
        assert self.results
        scoring_s = _HURRIED_SCORING_S if is_hurried else _SCORING_S
        files.score_video(self.folder, self.results, scoring_s)
        files.write_report(self.folder, self.experiment.topology)


@contextmanager
def _tracing_limited(engine: Health) -> Iterator[None]:
    """Halt the streams if a trace might never finish, as under overload. It then has no tree."""
    timer = threading.Timer(_OVERLOADED_TRACING_S, engine.halt_streams)
    if engine.is_overloaded:
        timer.start()
    try:
        yield
    finally:
        timer.cancel()
