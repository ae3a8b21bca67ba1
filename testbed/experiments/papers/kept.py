"""The figures of each run, as they are kept beside the page, from which every verdict is computed.

A sweep's file is JSON. `shared` has the figures that all its runs have in common, and each of its
`rows` is one run, with a value for each of the `columns`.
"""

from __future__ import annotations

import json
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from testbed.errors import BadInput
from testbed.experiments.papers.model import Command
from testbed.storage.files import write_file
from testbed.sweeps import Row

_DIGITS = 7


def keep(folder: Path, command: Command, runs: Sequence[Row], made_at: str | None = None) -> None:
    """Write a sweep's figures: its single values, and the lists that the command names.

    `made_at` is the commit that made the runs, if it is known.
    """
    names = dict.fromkeys(key for run in runs for key in run)
    columns = {key: [_as_kept(run.get(key)) for run in runs] for key in names}
    columns = {
        key: values
        for key, values in columns.items()
        if key in command.series or not any(isinstance(value, list | dict) for value in values)
    }
    shared = {key: v[0] for key, v in columns.items() if all(value == v[0] for value in v)}
    varied = [key for key in columns if key not in shared]
    heading = {"command": command.line, "commit": made_at, "shared": shared, "columns": varied}
    lines = "".join(f'"{key}": {json.dumps(value)},\n' for key, value in heading.items())
    rows = (
        json.dumps([columns[key][place] for key in varied], separators=(",", ":"))
        for place in range(len(runs))
    )
    write_file(
        path_of(folder, command), "{\n" + lines + '"rows": [\n' + ",\n".join(rows) + "\n]}\n"
    )


def read(folder: Path, command: Command) -> list[Row]:
    """Return a sweep's runs, and refuse those of another command than the page would name."""
    path = path_of(folder, command)
    try:
        kept = json.loads(path.read_bytes())
        line, columns = kept["command"], kept["columns"]
        runs = [kept["shared"] | dict(zip(columns, row, strict=True)) for row in kept["rows"]]
    except OSError as error:
        raise BadInput(f"cannot read {path}: {error.strerror}; name the page with --page") from None
    except (ValueError, KeyError, TypeError) as error:
        raise BadInput(f"{path} does not hold a sweep's figures: {error}") from None
    if line != command.line:
        raise BadInput(f"{path} is of `{line}`, and the page needs `{command.line}`; run it again")
    return runs


def path_of(folder: Path, command: Command) -> Path:
    return folder / f"{command.name}.json"


def _as_kept(value: Any) -> Any:
    """Round a number, and leave out the folders of a path, which are this machine's."""
    if isinstance(value, str) and Path(value).is_absolute():
        return Path(value).name
    if isinstance(value, float):
        return float(f"{value:.{_DIGITS}g}") if math.isfinite(value) else None
    if isinstance(value, dict):
        return {key: _as_kept(each) for key, each in value.items()}
    return list(map(_as_kept, value)) if isinstance(value, list) else value
