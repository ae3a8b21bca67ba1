"""Reading the folders of the releases' experiments, which have one row of figures for each run."""

from __future__ import annotations

import json
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from testbed.errors import BadInput
from testbed.sweeps.own_python import Row, python_name, typed
from testbed.sweeps.planning.plan import NOT_GIVEN, Run
from testbed.sweeps.planning.variants import short_name

_ABSENT = "", None


def read_row(record: Path) -> Row:
    try:
        return dict(json.loads(record.read_bytes()))
    except (ValueError, TypeError):
        raise BadInput(f"{record} is damaged; remove it to make that run again") from None


def _read_rows(folder: Path) -> list[Row]:
    return list(map(read_row, sorted(folder.glob("runs/*.json"))))


@dataclass(frozen=True)
class Earlier:
    settings: Mapping[str, Any]
    """What such a folder's `sweep.json` holds, if it was made with the options given now."""
    read: Callable[[Path], list[Row]] = _read_rows
    case_of: Callable[[Row], Row] | None = None
    """The function that turns a case's values into its row's, if the release had other keys."""


def row_of(run: Run, rows: Iterable[Row], case_of: Callable[[Row], Row] | None) -> Row | None:
    """Find the row that has a run's seed and the values of its case."""
    wanted: dict[str, tuple[object, ...]] = {
        python_name(key): _ABSENT if value in ("", NOT_GIVEN) else (typed(value), short_name(value))
        for key, value in run.case.values.items()
    }
    if case_of:
        case = case_of({python_name(key): typed(value) for key, value in run.case.given.items()})
        wanted = {key: _ABSENT if value in _ABSENT else (value,) for key, value in case.items()}
    same_seed = (row for row in rows if row.get("seed", run.seed) == run.seed)
    return next((row for row in same_seed if all(row.get(k) in wanted[k] for k in wanted)), None)
