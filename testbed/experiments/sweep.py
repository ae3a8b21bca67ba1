"""A sweep: many runs, each with a folder of its own, that can be interrupted and resumed."""

from __future__ import annotations

import gc
import json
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
from testbed.experiments.map_files import carrying
from testbed.experiments.workers import Workers
from testbed.report.time_left import TimeLeft
from testbed.storage.files import make_folder, write_file
from testbed.storage.spreadsheet import as_csv

Row = dict[str, Any]
Measure = Callable[[Row, Path], Row]
LONG_S = 60
"""A sweep says how long it will still take, if that is at least this."""
FINISHED = "runs.json"
"""All the runs of a sweep that has finished, with the lists that runs.csv has no room for."""


class Sweep:
    def __init__(self, folder: Path, common: Mapping[str, Any]) -> None:
        """`common` is what all its runs share. A folder resumes only with the same."""
        self.folder, record = folder, folder / "sweep.json"
        self.maps: list[str] = [common["topology"]] if "topology" in common else []
        """The topologies that its runs name. On a cluster, their files travel with each job."""
        try:
            make_folder(folder)
            if record.exists() and (earlier := json.loads(record.read_text())) != common:
                raise BadInput(f"{folder} holds a sweep with {earlier}; choose another --out")
            write_file(record, json.dumps(common))
        except OSError as error:
            raise BadInput(f"cannot write to {folder}: {error.strerror}") from None

    def run(
        self, cases: Sequence[Row], measure: Measure, workers: Workers | None = None
    ) -> list[Row]:
        """Measure each case that is not done yet. Returns every case with its figures.

        Without `workers`, runs take turns and keep their run folders. With them, only figures are
        kept, and `measure` must be importable where they are.
        """
        named = {_name(case): case for case in cases}
        records = {name: self.folder / "runs" / f"{name}.json" for name in named}
        left = [name for name in named if not records[name].exists()]
        if kept := len(named) - len(left):
            print(f"{kept} of {len(named)} runs are kept from before", flush=True)
        make_folder(self.folder / "runs")
        if workers and workers.scheduler:
            measure = carrying(self.maps, measure)
        jobs = {
            name: partial(_timed, measure, named[name], None if workers else self._unused(name))
            for name in left
        }
        time_left = TimeLeft(kept)
        for number, (name, (row, seconds)) in enumerate((workers or Workers()).run(jobs), kept + 1):
            write_file(records[name], json.dumps(row))
            words = time_left.words(number, len(named), least_s=LONG_S)
            print(f"[{number}/{len(named)}] {name} {seconds:.0f} s{words}", flush=True)
        return [json.loads(record.read_text()) for record in records.values()]

    def _unused(self, name: str) -> Path:
        attempts = (self.folder / "runs" / f"{name}.{attempt}" for attempt in count(1))
        return next(path for path in attempts if not path.exists())

    def write_csv(self, name: str, rows: Sequence[Row]) -> None:
        write_file(self.folder / name, as_csv(rows))

    def finish(self, tables: Sequence[str], rows: Sequence[Row]) -> None:
        """Print the tables and keep them, with a word on how far the runs can be trusted."""
        doubtful = sum(not row["fidelity_ok"] for row in rows)
        text = "\n\n".join([*tables, f"{doubtful} of {len(rows)} runs had a fidelity warning."])
        write_file(self.folder / "table.md", text + "\n")
        write_file(self.folder / FINISHED, json.dumps(list(rows)))
        print(f"{text}\nTables, plots and runs.csv are in {self.folder}")


def short_names(paths: Sequence[str]) -> dict[str, str]:
    """Each file or topology under a name that suits a table and a file."""
    names = {re.sub(r"[^\w+-]+", "-", Path(path).name): path for path in paths}
    if len(names) < len(set(paths)):
        raise BadInput("two of the files have the same name; rename one")
    return names


def _name(case: Row) -> str:
    return re.sub(r"[^\w.=-]+", "_", "-".join(str(v) for v in case.values() if v != ""))


def _timed(measure: Measure, case: Row, folder: Path | None) -> tuple[Row, float]:
    began = time.monotonic()
    with TemporaryDirectory() as scratch:
        row = case | measure(case, folder or Path(scratch))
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
    except KeyboardInterrupt:
        sys.exit("\ninterrupted; what had finished is kept")
