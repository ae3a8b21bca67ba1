"""The measuring of a run's flows. Nothing is loaded or counted until a user is given a host."""

from __future__ import annotations

import threading
from collections.abc import Callable, Mapping
from itertools import permutations
from typing import TYPE_CHECKING

from testbed.config.experiment import Experiment
from testbed.emulator.kernel.namespace import Namespace
from testbed.emulator.links.core import Core
from testbed.emulator.observe.link_drops import DropLog
from testbed.engine.interface import Observer
from testbed.engine.observations import Flow
from testbed.errors import RunFailed
from topologies import as_name
from traffic.clock import Clock

if TYPE_CHECKING:
    from testbed.emulator.flows.meter import FlowMeter

_READ_EVERY_S = 0.25
"""In the machine's time. Each reading has a cost, however few packets it finds."""


class Flows:
    """The flows that users' programs send in a run. Any thread may use it."""

    def __init__(
        self,
        experiment: Experiment,
        clock: Clock,
        observer: Observer,
        links: Callable[[], tuple[Core, DropLog]],
    ) -> None:
        self._experiment, self._clock, self._observer = experiment, clock, observer
        self._links = links
        self.found: list[Flow] = []
        self.warnings: list[str] = []
        self._meter: FlowMeter | None = None
        self._lock = threading.RLock()
        self._is_halted = False
        self._due_s = 0.0
        self._told = 0

    def observe(self, node: int, host: Namespace, router: Namespace | None = None) -> None:
        """Measure a host's flows from now on, and those of a `router` that shares its link."""
        from testbed.emulator.flows.meter import FlowMeter  # numpy is slow to import.

        try:
            with self._lock:
                if self._is_halted:
                    return
                if not self._meter:
                    parts = self._experiment, self._clock, *self._links()
                    self._meter = FlowMeter(*parts, self.found.append)
                self._meter.observe(node, host, router)
        except (RunFailed, OSError) as error:
            self._observer.note(f"your programs' traffic is not measured: {error}")

    def watch(self, hosts: Mapping[str, Namespace]) -> None:
        """Measure the unicast between some observed hosts, which are given by their addresses."""
        with self._lock:
            if self._meter:
                for source, destination in permutations(hosts, 2):
                    self._meter.watch(source, destination, hosts[destination])

    def unwatch(self, destination: str) -> None:
        """Have the host with an address leave the unicast flows that are sent to it."""
        with self._lock:
            if self._meter:
                self._meter.unwatch(destination)

    def read_if_due(self) -> None:
        if self._meter and self._clock.now() >= self._due_s:
            self.read(with_links=False)

    def read(self, with_links: bool = True) -> None:
        with self._lock:
            if not (meter := self._meter) or self._is_halted:
                return
            self._due_s = self._clock.now() + self._clock.network(_READ_EVERY_S)
            self._is_halted = True  # So that after an error the run still writes its results.
            meter.read()
            self._is_halted = False
            if with_links:
                meter.read_links()
                self.warnings = meter.log.warnings()
            new, self._told = self.found[self._told :], len(self.found)
        for flow in new:  # A listener may ask about the run, so the lock is not held.
            named = {"name": flow.name, "source": as_name(flow.source)}
            self._observer.log("flow", flow.sendings.first_s, **named, destination=flow.destination)
            if flow.crossings is None:
                self._observer.note("on so large a map, flows have no link_bytes and no tree")

    def halt(self) -> None:
        """Read for the last time."""
        self.read()
        with self._lock:
            self._is_halted = True

    def close(self) -> None:
        with self._lock:
            self._is_halted = True
            if self._meter:
                self._meter.log.close()
