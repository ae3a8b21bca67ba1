"""The Python that a sweep's file names as its `code`, for figures and plots of its own.

It may define `measure(run)`, which makes one run and returns its figures, and `report(results)`,
which draws plots and returns tables.
"""

from __future__ import annotations

import json
import math
import re
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any

from controllers.userfile import diagnosis, load_module
from testbed.api.testbed import Testbed
from testbed.config.bad_input import as_bad_input
from testbed.errors import BadInput, RunFailed
from testbed.report.record import Record
from testbed.storage.files import write_file
from testbed.storage.spreadsheet import as_csv
from testbed.sweeps.folder.measured import figures_of

Row = dict[str, Any]
FINISHED = "runs.json"
"""The file with all the rows of a finished sweep, and the lists that runs.csv has no room for."""


@dataclass(frozen=True)
class SweepRun:
    """One case of a sweep with one seed, as `measure` is given it."""

    values: Row
    """The run's `seed` and its case's keys, such as `detect_ms`, or `fanout` for `set fanout`."""
    folder: Path
    """The run's own folder."""
    keywords: Row = field(default_factory=dict)
    """The case's options and the seed, as keywords of `Testbed`."""
    made: list[Testbed] = field(default_factory=list)
    """Every `Testbed` that `testbed` has returned. The sweep reads their warnings."""
    arguments: list[str] = field(default_factory=list)
    """The run's options for `testbed run`, with the user's own paths, for a command to print."""

    def __getitem__(self, key: str) -> Any:
        return self.values[key]

    def get(self, key: str, default: Any = None) -> Any:
        """Return the value of a key, or `default` if the case does not give it."""
        return self.values.get(key, default)

    def testbed(self, **changes: Any) -> Testbed:
        """Return this run's `Testbed`, not yet started. `parameters` add to the case's own."""
        parameters = {**self.keywords.get("parameters", {}), **changes.pop("parameters", {})}
        keywords = self.keywords | {"parameters": parameters, "out": self.folder} | changes
        self.made.append(Testbed(**keywords))
        return self.made[-1]

    def usual_figures(self) -> Row:
        """Return the figures that any sweep takes from a run, once its `Testbed` has stopped."""
        return figures_of(Record.read(self.folder))


@dataclass(frozen=True)
class SweepResults:
    """A finished sweep, as `report` is given it."""

    rows: list[Row]
    """A row for each run: what was varied, its `seed`, `fidelity_ok`, and its figures."""
    options: Row
    """The options that every case shares."""
    folder: Path
    """The sweep's folder, for plots and tables."""
    paths: dict[str, Path] = field(default_factory=dict)
    """Where the file is, for each of the `options` that names one."""
    varied: list[str] = field(default_factory=list)
    """The keys of `rows` in which the cases differ."""

    def write_csv(self, name: str, rows: Sequence[Mapping[str, Any]]) -> None:
        """Write rows to a file in the sweep's folder. Lists and dictionaries are left out."""
        write_file(self.folder / name, as_csv(rows))

    def keep_rows(self, rows: Sequence[Row]) -> None:
        """Replace `runs.json` and `runs.csv`, with rows that `report` has added to."""
        write_file(self.folder / FINISHED, json.dumps(list(rows)))
        self.write_csv("runs.csv", rows)


class OwnPython:
    def __init__(self, name: str, path: Path | None = None) -> None:
        """Load a module, or a file, which is at `path` if its name does not lead there."""
        self.name = name
        self._module = module = self._load(path or Path(name))
        self.measures, self.reports = hasattr(module, "measure"), hasattr(module, "report")
        if not (self.measures or self.reports):
            raise BadInput(f"{name} defines neither measure(run) nor report(results)")

    def _load(self, path: Path) -> ModuleType:
        if not self.name.endswith(".py"):
            try:
                return import_module(self.name)
            except (ImportError, TypeError) as error:
                raise BadInput(f"code is a .py file or a module: {error}") from None
        if (beside := str(path.resolve().parent)) not in sys.path:
            sys.path.append(beside)
        with as_bad_input():
            return load_module(path)

    def measure(self, run: SweepRun) -> Row:
        with self._naming_the_line():
            row = self._module.measure(run)
        if not isinstance(row, Mapping):
            raise BadInput(f"{self.name}: measure must return a dictionary, not {row!r:.60}")
        try:
            return dict(json.loads(json.dumps(dict(row), default=_plain), parse_constant=_unknown))
        except TypeError as error:
            raise BadInput(f"{self.name}: measure returned {error}") from None

    def report(self, results: SweepResults) -> list[str]:
        with self._naming_the_line():
            tables = self._module.report(results) or []
            return [tables] if isinstance(tables, str) else list(map(str, tables))

    @contextmanager
    def _naming_the_line(self) -> Iterator[None]:
        try:
            yield
        except (BadInput, RunFailed, OSError):
            raise
        except Exception as error:
            file = Path(self._module.__file__ or "").name
            raise RunFailed(f"{self.name}{diagnosis(error, file)}") from error


def python_name(key: str) -> str:
    """Return the name under which `code` gets a key of the sweep's file."""
    return re.sub(r"^(?:set (?:.*\.)?|own )", "", key).replace("-", "_")


def typed(text: str) -> Any:
    """Return a value of the sweep's file as a number or a truth value, if it spells one."""
    kinds: tuple[Callable[[str], float], ...] = int, float
    for kind in kinds:
        with suppress(ValueError):
            if "_" not in text and math.isfinite(number := kind(text)):
                return number
    return {"yes": True, "no": False}.get(text, text)


def _plain(value: object) -> object:
    """Turn numpy's numbers and arrays into Python's."""
    if not hasattr(value, "tolist"):
        raise TypeError(f"a {type(value).__name__}, which JSON cannot hold")
    return value.tolist()


def _unknown(constant: str) -> float | None:
    return None if constant == "NaN" else float(constant)
