"""Following packets through a run, and logging each new tree for the report."""

from __future__ import annotations

from collections.abc import Callable
from concurrent import futures
from concurrent.futures import Future
from typing import Any, Protocol

from testbed.engine.interface import FlowReader, PlaneReader, Scheduler
from testbed.engine.observations import Stream, Trace
from testbed.measure.flows import trace_of_all
from testbed.measure.trees import as_event


class _Engine(Scheduler, FlowReader, PlaneReader, Protocol): ...


class TreeLog:
    def __init__(
        self,
        engine: _Engine,
        log: Callable[..., None],
        mark: Callable[[Trace], dict[str, Any]] | None = None,
    ) -> None:
        """`mark` gives what is drawn of a protected stream's protection."""
        self._engine, self._log, self._mark = engine, log, mark
        self.protection: dict[str, Any] | None = None
        """The protection of the tree that was logged last."""
        self._logged: dict[str, Any] = {}
        self._noting: dict[Stream, Future[Trace]] = {}
        self._is_current = False

    def follow(self, stream: Stream) -> Trace:
        """Return where the next packet goes, or the one that a `note` is following just now."""
        noting = self._noting.get(stream)
        if noting and self._is_current and not noting.done():
            return noting.result()
        return self._follow(stream)

    def note(self, stream: Stream) -> None:
        """Follow a packet for the log's sake, without keeping the user waiting."""
        self._noting = {stream: self._engine.submit_background(lambda: self._follow(stream))}
        self._is_current = True

    def outdate(self) -> None:
        """Record that the user has changed something since the last `note` began."""
        self._is_current = False

    def finish(self) -> None:
        """Call before a fault, so that the log has the tree as it was."""
        futures.wait(self._noting.values())

    def _follow(self, stream: Stream) -> Trace:
        if stream.flows:
            self._engine.read_flows()
        trace = trace_of_all(stream) if stream.flows else self._engine.trace(stream)
        if stream.number == 1 and (tree := as_event(trace)) != self._logged:
            self._logged = tree
            self.protection = self._mark(trace) if self._mark else None
            self._log("tree", **tree, **({"protection": self.protection} if self._mark else {}))
        return trace
