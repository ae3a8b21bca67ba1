"""One protocol's failures, each on an undamaged tree, in as few runs as that allows.

A run goes on for as long as each repair brings its first tree back. Progress is saved after every
failure, so an interrupted series resumes with the next one.
"""

from __future__ import annotations

import json
from collections.abc import Callable, Sequence
from itertools import count
from pathlib import Path
from typing import Any

from testbed.api.testbed import Testbed
from testbed.errors import BadInput
from testbed.experiments.resilience.failures import Failure, measure, price
from testbed.measure.protection import exposures
from testbed.storage.files import make_folder, write_file
from testbed.sweeps import Row
from testbed.sweeps.execution.own_code import require_code
from testbed.sweeps.execution.workers import Workers, stuck_words
from testbed.sweeps.folder.fingerprint import Fingerprint
from topologies.redundancy import Blocks

_ROUTING_S, _RETURN_S, _LOOK_EVERY_S = 20.0, 6.0, 0.1
_MOST_VAIN_REPAIRS = 3
"""After so many in a row that leave another tree, each failure simply gets a run of its own."""
_MOST_VAIN_RUNS = 2
"""A new run may build another tree, which carries none of the failures that are left."""


class Series:
    def __init__(
        self, name: str, folder: Path, make: Callable[[Path], Testbed], kinds: Sequence[str]
    ) -> None:
        """`make` takes a run folder. `folder` is for this protocol alone."""
        self.name, self._folder, self._make, self._kinds = name, folder, make, kinds
        self._vain_repairs = 0
        self._file = folder / "progress.json"
        self._fingerprint: Fingerprint | None = None
        self._load()

    def _load(self) -> None:
        try:
            saved = json.loads(self._file.read_text()) if self._file.exists() else {}
        except ValueError as error:
            raise BadInput(f"{self._file} is damaged ({error}); choose another --out") from None
        self.price: Row | None = saved.get("price")
        self.planned: list[str] = saved.get("planned", [])
        """The failures of the first run's tree."""
        self.rows: list[Row] = saved.get("rows", [])
        self.warnings: dict[str, list[str]] = saved.get("warnings", {})
        """Each run's fidelity warnings, by its folder's name."""
        self.stuck: str | None = saved.get("stuck")
        """What happened to the last run, if it passed its time limit."""

    @property
    def left(self) -> list[str]:
        done = {row["failure"] for row in self.rows}
        return [failure for failure in self.planned if failure not in done]

    def complete(
        self, workers: Workers | None = None, fingerprint: Fingerprint | None = None
    ) -> None:
        """Make runs until every failure is measured, or until one of them is stuck."""
        workers, self._fingerprint = workers or Workers(), fingerprint
        if self.rows:
            print(f"{self.name}: {len(self.rows)} failures are kept from before", flush=True)
        make_folder(self._folder)
        vain_runs, self.stuck = 0, None
        while (self.price is None or self.left) and vain_runs < _MOST_VAIN_RUNS:
            before = len(self.rows)
            ((_, outcome),) = workers.run({self.name: self._run}, if_stuck=-1)
            self._load()  # Another process may have made the run.
            if outcome < 0:
                self.stuck = f"a run is stuck, and was {stuck_words(workers.time_limit_s or 0)}"
                print(f"{self.name}: {self.stuck}", flush=True)
                self._save()
                return
            self._vain_repairs = outcome
            vain_runs = vain_runs + 1 if len(self.rows) == before else 0

    def _run(self) -> int:
        """Make one run, and save what it measures. Returns the count of vain repairs."""
        self._load()  # A process that died may have saved more.
        self.stuck = None
        folder = next(p for n in count(1) if not (p := self._folder / f"run-{n}").exists())
        t = self._make(folder)
        self.warnings[folder.name] = ["the run was killed before its fidelity was judged"]
        try:
            with t:
                self._fail_in_turn(t, folder.name)
        finally:
            if t.folder and (fidelity := t.results().get("fidelity")):
                self.warnings[folder.name] = fidelity["warnings"]
                self._save()
        return self._vain_repairs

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
            self._keep(measure(t, failure, exposed[failure.part]) | {"run": run})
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
        t.wait_recovered()
        return all(receiver["served"] for receiver in t.status().values())

    def _keep(self, row: Row) -> None:
        self.rows.append(row)
        self._save()
        cost = "no recovery" if row["outage_ms"] is None else f"outage {row['outage_ms']:.0f} ms"
        cost = cost if row["watched"] else "no receiver is left to measure"
        cut_off = f", {row['cut_off']} cut off" if row["cut_off"] else ""
        progress = f"[{len(self.rows)}/{len(self.planned)}]"
        print(f"{self.name} {progress} {row['failure']}: {cost}{cut_off}", flush=True)

    def _save(self) -> None:
        if self._fingerprint:
            self._fingerprint.require_unedited()
            require_code(self._fingerprint.code)
        names = "price", "planned", "rows", "warnings", "stuck"
        write_file(self._file, json.dumps({name: getattr(self, name) for name in names}))


def _await(t: Testbed, condition: Callable[[], Any], timeout_s: float) -> bool:
    """These conditions take work to test, so they are tested seldom."""
    deadline_s = t.engine.now() + timeout_s
    while not condition():
        if t.engine.now() >= deadline_s:
            return False
        t.wait(_LOOK_EVERY_S)
    return True
