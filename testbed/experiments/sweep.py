"""A sweep: many runs, each with a folder of its own, that can be interrupted and resumed."""

from __future__ import annotations

import gc
import json
import os
import re
import signal
import sys
import time
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from itertools import count
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NoReturn

from testbed.errors import BadInput, RunFailed
from testbed.experiments.fingerprint import Fingerprint
from testbed.experiments.inputs import Inputs
from testbed.experiments.own_code import Digests, code_problem, require_code
from testbed.experiments.parcel import carrying
from testbed.experiments.workers import Workers, stuck_words
from testbed.report.time_left import TimeLeft
from testbed.storage.files import make_folder, write_file
from testbed.storage.spreadsheet import as_csv
from topologies.names import listed

Row = dict[str, Any]
Measure = Callable[[Row, Path], Row]
LONG_S = 60
"""A sweep says how long it will still take, if that is at least this."""
FINISHED = "runs.json"
"""All the runs of a sweep that has finished, with the lists that runs.csv has no room for."""
STUCK = "stuck.csv"
"""The runs that passed their time limit when the sweep was last given its command."""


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

        Without `workers`, runs take turns in this process, and keep their folders. If any run is
        stuck, the others are made before `RunFailed` is raised.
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
        (self.folder / STUCK).unlink(missing_ok=True)
        if left:
            self._make(left, kept, measure, workers or Workers(keeps_folders=True))
        return [_read(record) for record in records.values()]

    def _make(self, left: dict[str, Row], kept: int, measure: Measure, workers: Workers) -> None:
        make_folder(runs := self.folder / "runs")
        code, limit_s = self.fingerprint.code, workers.time_limit_s or 0
        if workers.scheduler:
            workers.check(partial(code_problem, code))
            measure = carrying(self._inputs.by_role.values(), measure)
        jobs = {
            name: partial(
                _timed, code, measure, case, runs / name if workers.keeps_folders else None
            )
            for name, case in left.items()
        }
        total, time_left, stuck = kept + len(left), TimeLeft(kept), {}
        no_figures: tuple[Row, float] = {}, limit_s
        outcomes = workers.run(jobs, if_stuck=no_figures)
        for number, (name, (row, seconds)) in enumerate(outcomes, kept + 1):
            if not workers.scheduler:  # There, the runs read copies.
                self.fingerprint.require_unedited()
            if row:
                write_file(runs / f"{name}.json", json.dumps(row))
            else:
                stuck[name] = left[name] | {"status": "stuck", "time_limit_s": limit_s}
                self.write_csv(STUCK, list(stuck.values()))
            words = f"{seconds:.0f} s" if row else f"stuck after {seconds:g} s"
            words += time_left.words(number, total, least_s=LONG_S)
            print(f"[{number}/{total}] {name} {words}", flush=True)
        if stuck:
            raise RunFailed(
                f"{len(stuck)} of {total} runs are stuck ({listed(list(stuck))}; see"
                f" {self.folder / STUCK}), so no table is made. The others are kept. Each was"
                f" {stuck_words(limit_s)}"
            )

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


def short_names(paths: Sequence[str]) -> dict[str, str]:
    """Each file or topology under a name that suits a table and a file."""
    names = {re.sub(r"[^\w+-]+", "-", Path(path).name): path for path in paths}
    if len(names) < len({os.path.realpath(path) for path in paths}):
        raise BadInput("two of the files have the same name; rename one")
    return names


def named_inputs(**options: Mapping[str, str]) -> Inputs:
    """Read the values of some options of `testbed run`, each given by its short name."""
    inputs = Inputs()
    for key, values in options.items():
        for name, value in values.items():
            inputs.take(key, value, f"{key} {name}")
    return inputs


def _read(record: Path) -> Row:
    try:
        return dict(json.loads(record.read_bytes()))
    except (ValueError, TypeError):
        raise BadInput(f"{record} is damaged; remove it to make that run again") from None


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


def exit_with(main: Callable[[], int | None]) -> NoReturn:
    """Run a script with the testbed's exit statuses and one-line errors."""
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        sys.exit(main())
    except (BadInput, RunFailed) as error:
        print(f"\nerror: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, BadInput) else 1)
    except OSError as error:
        sys.exit(f"\nerror: {error}; what had finished is kept")
    except KeyboardInterrupt:
        sys.exit("\ninterrupted; what had finished is kept")
