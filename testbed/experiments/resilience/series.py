"""One protocol's failures, each on an undamaged tree, in as few runs as that allows.

A run goes on for as long as each repair brings its first tree back.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from itertools import count
from pathlib import Path
from typing import Any

from testbed.api.testbed import Testbed
from testbed.experiments.resilience.failures import measure, price
from testbed.measure.protection import exposures
from testbed.sweeps import Row
from testbed.sweeps.each import Failure
from topologies.redundancy import Blocks

_ROUTING_S, _RETURN_S, _LOOK_EVERY_S = 20.0, 6.0, 0.1
_IN_FLIGHT_S = 0.3
"""A tree that follows routes loses packets as it moves back, and receivers miss them only later."""
_MOST_VAIN_REPAIRS = 3
"""After so many in a row that leave another tree, each failure simply gets a run of its own."""
_MOST_VAIN_RUNS = 2
"""A new run may build another tree, which carries none of the failures that are left."""


@dataclass
class Measured:
    """What a series found, with one protocol and one seed."""

    name: str
    price: Row | None = None
    planned: list[str] = field(default_factory=list)
    """The failures of the first run's tree."""
    rows: list[Row] = field(default_factory=list)
    warnings: dict[str, list[str]] = field(default_factory=dict)
    """The fidelity warnings of each run, by its folder's name."""
    is_complete: bool = False
    seed: int | None = None
    """The seed, which is given only where there are several."""

    @property
    def left(self) -> list[str]:
        done = {row["failure"] for row in self.rows}
        return [failure for failure in self.planned if failure not in done]


class Series(Measured):
    def __init__(
        self, name: str, folder: Path, make: Callable[[Path], Testbed], kinds: Sequence[str]
    ) -> None:
        """`make` takes a run folder. `folder` is for this protocol alone."""
        super().__init__(name)
        self._folder, self._make, self._kinds = folder, make, kinds
        self._vain_repairs = 0

    def complete(self) -> None:
        """Make runs until every failure is measured, or no new tree has those that are left."""
        vain_runs = 0
        while (self.price is None or self.left) and vain_runs < _MOST_VAIN_RUNS:
            before = len(self.rows)
            folder = next(p for n in count(1) if not (p := self._folder / f"run-{n}").exists())
            with self._make(folder) as t:
                self._fail_in_turn(t, folder.name)
            self.warnings[folder.name] = t.results()["fidelity"]["warnings"]
            vain_runs = vain_runs + 1 if len(self.rows) == before else 0
        self.is_complete = True

    def _fail_in_turn(self, t: Testbed, run: str) -> None:
        if not t.experiment.is_protected:  # Or starting has waited for that.
            t.wait_steady()
        trace = t.follow()
        exposed = exposures(trace, Blocks(t.topology, t.experiment.source))
        every = [Failure(part, state) for state in ("down", "drop") for part in exposed]
        if self.price is None:
            self.price, self.planned = price(t), [str(f) for f in every if f.kind in self._kinds]
        pending = [failure for failure in every if str(failure) in self.left]
        while pending:
            failure = pending.pop(self._next_ready(t, pending))
            self.rows.append(measure(t, failure, exposed[failure.part]) | {"run": run})
            if not pending or self._vain_repairs >= _MOST_VAIN_REPAIRS:
                return
            failure.repair(t)
            if not self._returns_to(t, sorted(trace.links)):
                self._vain_repairs += 1
                return
            self._vain_repairs = 0

    @staticmethod
    def _next_ready(t: Testbed, pending: Sequence[Failure]) -> int:
        """Only a session that is up can notice a failure, so one just repaired may have to wait."""

        def ready() -> int | None:
            every = (all(map(t.engine.has_sessions, failure.part)) for failure in pending)
            return next((place for place, is_ready in enumerate(every) if is_ready), None)

        _await(t, lambda: ready() is not None, _ROUTING_S)
        return ready() or 0

    @staticmethod
    def _returns_to(t: Testbed, links: list[tuple[int, int]]) -> bool:
        if t.experiment.protocol.follows_routes and not _await(
            t, t.engine.has_converged, _ROUTING_S
        ):
            return False
        if not _await(t, lambda: sorted(t.follow().links) == links, _RETURN_S):
            return False
        if t.experiment.protocol.follows_routes:
            t.wait(_IN_FLIGHT_S)
        t.wait_recovered()
        return all(receiver["served"] for receiver in t.status().values())


def _await(t: Testbed, condition: Callable[[], Any], timeout_s: float) -> bool:
    """These conditions take work to test, so they are tested seldom."""
    deadline_s = t.engine.now() + timeout_s
    while not condition():
        if t.engine.now() >= deadline_s:
            return False
        t.wait(_LOOK_EVERY_S)
    return True
