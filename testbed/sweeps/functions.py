"""A sweep of a Python function over a list of cases, for programs that have no sweep file."""

from __future__ import annotations

import gc
import json
import re
import time
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from itertools import count
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from testbed.report.time_left import TimeLeft
from testbed.storage.files import make_folder, write_file
from testbed.storage.spreadsheet import as_csv
from testbed.sweeps.execution.own_code import Digests, code_problem, require_code
from testbed.sweeps.execution.parcel import carrying
from testbed.sweeps.execution.running import LONG_S
from testbed.sweeps.execution.workers import Workers
from testbed.sweeps.folder.earlier import read_row
from testbed.sweeps.folder.fingerprint import Fingerprint
from testbed.sweeps.own_python import FINISHED, Row
from testbed.sweeps.planning.inputs import Inputs

Measure = Callable[[Row, Path], Row]


class Sweep:
    def __init__(
        self,
        folder: Path,
        common: Mapping[str, Any],
        inputs: Inputs | None = None,
        as_is: bool = False,
    ) -> None:
        """`common` is what all its runs share, and `inputs` has what they read beside its map.

        A folder resumes only with the same of both, and with the same code.
        """
        self.folder, self._common, self._as_is = folder, common, as_is
        self._inputs = inputs or Inputs()
        self.maps: list[str] = []
        """Further topologies that its runs name, to be taken as inputs when they start."""
        if "topology" in common:
            self._inputs.take("topology", common["topology"])
        self.fingerprint = self._compare()

    def _compare(self) -> Fingerprint:
        fingerprint = Fingerprint(self.folder, self._common, self._inputs, self._as_is)
        fingerprint.admit(new_runs=0)
        return fingerprint

    def has(self, case: Row) -> bool:
        """Say whether the folder keeps a finished run of this case."""
        return (self.folder / "runs" / f"{_name(case)}.json").exists()

    def run(
        self, cases: Sequence[Row], measure: Measure, workers: Workers | None = None
    ) -> list[Row]:
        """Measure each case that is not done yet. Returns every case with its figures.

        Without `workers`, runs take turns in this process, and keep their folders.
        """
        for name in self.maps:
            self._inputs.take("topology", name, f"topology {Path(name).name}")
            self.fingerprint = self._compare()
        named = {_name(case): case for case in cases}
        records = {name: self.folder / "runs" / f"{name}.json" for name in named}
        left = {name: case for name, case in named.items() if not self.has(case)}
        self.fingerprint.admit(len(left))
        if kept := len(named) - len(left):
            print(f"{kept} of {len(named)} runs are kept from before", flush=True)
        if left:
            self._make(left, kept, measure, workers or Workers(keeps_folders=True))
        return [read_row(record) for record in records.values()]

    def _make(self, left: dict[str, Row], kept: int, measure: Measure, workers: Workers) -> None:
        make_folder(runs := self.folder / "runs")
        code = self.fingerprint.code
        if workers.scheduler:
            workers.check(partial(code_problem, code))
            measure = carrying(self._inputs.by_role.values(), measure)
        jobs = {
            name: partial(
                _timed, code, measure, case, runs / name if workers.keeps_folders else None
            )
            for name, case in left.items()
        }
        total, time_left = kept + len(left), TimeLeft(kept)
        for number, (name, (row, seconds)) in enumerate(workers.run(jobs), kept + 1):
            if not workers.scheduler:  # There, the runs read copies.
                self.fingerprint.require_unedited()
            write_file(runs / f"{name}.json", json.dumps(row))
            words = time_left.words(number, total, least_s=LONG_S)
            print(f"[{number}/{total}] {name} {seconds:.0f} s{words}", flush=True)

    def write_csv(self, name: str, rows: Sequence[Row]) -> None:
        write_file(self.folder / name, as_csv(rows))

    def finish(self, tables: Sequence[str], rows: Sequence[Row]) -> None:
        """Print the tables and keep them, with a word on how far the runs can be trusted."""
        doubtful = sum(not row["fidelity_ok"] for row in rows)
        trust = f"{doubtful} of {len(rows)} runs had a fidelity warning."
        text = "\n\n".join([*tables, trust, *filter(None, [self.fingerprint.warning])])
        write_file(self.folder / "table.md", text + "\n")
        write_file(self.folder / FINISHED, json.dumps(list(rows)))
        print(f"{text}\nTables, plots and runs.csv are in {self.folder}")


def _name(case: Row) -> str:
    return re.sub(r"[^\w.=-]+", "_", "-".join(str(v) for v in case.values() if v != ""))


def _unused(stem: Path) -> Path:
    attempts = (stem.with_name(f"{stem.name}.{attempt}") for attempt in count(1))
    return next(path for path in attempts if not path.exists())


def _timed(code: Digests, measure: Measure, case: Row, stem: Path | None) -> tuple[Row, float]:
    began = time.monotonic()
    with TemporaryDirectory() as scratch:
        row = case | measure(case, _unused(stem) if stem else Path(scratch))
    require_code(code)
    gc.collect()  # A run is full of cycles, and the next may need its gigabyte.
    return row, time.monotonic() - began
