"""A sweep: many runs, each with a folder of its own, that can be interrupted and resumed."""

from __future__ import annotations

import csv
import io
import json
import re
import signal
import sys
import time
from collections.abc import Callable, Mapping, Sequence
from itertools import count
from pathlib import Path
from typing import Any, NoReturn

from testbed import BadInput, RunFailed
from testbed.runfolder import give_to_user, make_folder

Row = dict[str, Any]


def write(path: Path, text: str) -> None:
    partial = path.with_name(f"{path.name}.partial")
    partial.write_text(text, encoding="utf-8")
    give_to_user(partial)
    partial.replace(path)


class Sweep:
    def __init__(self, folder: Path, common: Mapping[str, Any]) -> None:
        """`common` is what all its runs share. A folder resumes only with the same."""
        self.folder, record = folder, folder / "sweep.json"
        try:
            make_folder(folder)
            if record.exists() and (earlier := json.loads(record.read_text())) != common:
                raise BadInput(f"{folder} holds a sweep with {earlier}; choose another --out")
            write(record, json.dumps(common))
        except OSError as error:
            raise BadInput(f"cannot write to {folder}: {error.strerror}") from None

    def run(self, cases: Sequence[Row], measure: Callable[[Row, Path], Row]) -> list[Row]:
        """Measure each case that is not done yet. Returns every case with its figures."""
        rows = []
        for number, case in enumerate(cases, 1):
            name = re.sub(r"[^\w.=-]+", "_", "-".join(str(v) for v in case.values() if v != ""))
            done, began = self.folder / "runs" / f"{name}.json", time.monotonic()
            print(f"[{number}/{len(cases)}] {name}", end=" ", flush=True)
            if done.exists():
                print("(kept)")
            else:
                attempts = (done.with_name(f"{name}.{attempt}") for attempt in count(1))
                figures = measure(case, next(path for path in attempts if not path.exists()))
                make_folder(done.parent)
                write(done, json.dumps(case | figures))
                print(f"{time.monotonic() - began:.0f} s")
            rows.append(json.loads(done.read_text()))
        return rows

    def write_csv(self, name: str, rows: Sequence[Row]) -> None:
        text = io.StringIO()
        writer = csv.DictWriter(text, list(dict.fromkeys(key for row in rows for key in row)))
        writer.writeheader()
        writer.writerows({key: _inert(value) for key, value in row.items()} for row in rows)
        write(self.folder / name, text.getvalue())

    def finish(self, tables: Sequence[str], rows: Sequence[Row]) -> None:
        """Print the tables and keep them, with a word on how far the runs can be trusted."""
        doubtful = sum(not row["fidelity_ok"] for row in rows)
        text = "\n\n".join([*tables, f"{doubtful} of {len(rows)} runs had a fidelity warning."])
        write(self.folder / "table.md", text + "\n")
        print(f"{text}\nTables, plots and runs.csv are in {self.folder}")


def _inert(value: object) -> object:
    """Keep a spreadsheet from taking text for a formula."""
    return f"'{value}" if isinstance(value, str) and re.match(r"[=+\-@\t\r]", value) else value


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
