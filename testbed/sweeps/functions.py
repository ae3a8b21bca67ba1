"""A sweep of a Python function over a list of cases, for programs written against a release.

The project does not use it. Unlike a sweep's file, it does not notice edited inputs or code.
"""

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

from testbed.errors import BadInput
from testbed.report.time_left import TimeLeft
from testbed.storage.files import make_folder, write_file
from testbed.storage.spreadsheet import as_csv
from testbed.sweeps.execution.parcel import carrying
from testbed.sweeps.execution.running import LONG_S
from testbed.sweeps.execution.workers import Workers
from testbed.sweeps.folder.earlier import read_row
from testbed.sweeps.folder.fingerprint import RECORD
from testbed.sweeps.own_python import FINISHED, Row

Measure = Callable[[Row, Path], Row]


class Sweep:
    def __init__(self, folder: Path, common: Mapping[str, Any]) -> None:
        """`common` is what all its runs share. A folder resumes only with the same."""
        self.folder, text = folder, json.dumps(common)
        self.maps: list[str] = [common["topology"]] if "topology" in common else []
        """The topologies whose files travel with each job to a cluster."""
        try:
            if (folder / RECORD).exists() and read_row(folder / RECORD) != json.loads(text):
                raise BadInput(f"{folder} holds a sweep with other settings; choose another folder")
            make_folder(folder / "runs")
            write_file(folder / RECORD, text)
        except OSError as error:
            raise BadInput(f"cannot write to {folder}: {error.strerror}") from None

    def run(
        self, cases: Sequence[Row], measure: Measure, workers: Workers | None = None
    ) -> list[Row]:
        """Measure each case that is not done yet. Returns every case with its figures.

        Without `workers`, runs take turns in this process, and keep their folders.
        """
        named, runs = {_name(case): case for case in cases}, self.folder / "runs"
        if workers and workers.scheduler:
            measure = carrying(self.maps, measure)
        jobs = {
            name: partial(_timed, measure, case, None if workers else _unused(runs / name))
            for name, case in named.items()
            if not (runs / f"{name}.json").exists()
        }
        if kept := len(named) - len(jobs):
            print(f"{kept} of {len(named)} runs are kept from before", flush=True)
        time_left = TimeLeft(kept)
        for number, (name, (row, seconds)) in enumerate((workers or Workers()).run(jobs), kept + 1):
            write_file(runs / f"{name}.json", json.dumps(row))
            words = time_left.words(number, len(named), least_s=LONG_S)
            print(f"[{number}/{len(named)}] {name} {seconds:.0f} s{words}", flush=True)
        return [read_row(runs / f"{name}.json") for name in named]

    def write_csv(self, name: str, rows: Sequence[Row]) -> None:
        write_file(self.folder / name, as_csv(rows))

    def finish(self, tables: Sequence[str], rows: Sequence[Row]) -> None:
        """Print the tables and keep them, with a word on how far the runs can be trusted."""
        doubtful = sum(not row["fidelity_ok"] for row in rows)
        trust = f"{doubtful} of {len(rows)} runs had a fidelity warning."
        text = "\n\n".join([*tables, trust])
        write_file(self.folder / "table.md", text + "\n")
        write_file(self.folder / FINISHED, json.dumps(list(rows)))
        print(f"{text}\nTables, plots and runs.csv are in {self.folder}")


def _name(case: Row) -> str:
    return re.sub(r"[^\w.=-]+", "_", "-".join(str(v) for v in case.values() if v != ""))


def _unused(stem: Path) -> Path:
    attempts = (stem.with_name(f"{stem.name}.{attempt}") for attempt in count(1))
    return next(path for path in attempts if not path.exists())


def _timed(measure: Measure, case: Row, folder: Path | None) -> tuple[Row, float]:
    began = time.monotonic()
    with TemporaryDirectory() as scratch:
        row = case | measure(case, folder or Path(scratch))
    gc.collect()  # A run is full of cycles, and the next may need its gigabyte.
    return row, time.monotonic() - began
