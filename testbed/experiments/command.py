"""What the experiments' commands share. Each changes some values of a sweep's file, and runs it."""

from __future__ import annotations

import argparse
import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from testbed.config.settings import Settings
from testbed.errors import BadInput
from testbed.experiments.catalogue import sweep_path
from testbed.storage.files import new_folder
from testbed.sweeps.command import Asked, Finished, run_sweep
from testbed.sweeps.execution.workers import Workers
from testbed.sweeps.folder.earlier import Earlier
from testbed.sweeps.own_python import SweepResults, typed
from testbed.sweeps.planning.file import SweepFile
from testbed.sweeps.planning.inputs import Inputs
from testbed.sweeps.planning.plan import Plan
from testbed.sweeps.planning.variants import short_name


class Experiment(argparse.ArgumentParser):
    """The parser of an experiment's options, which also runs its sweep."""

    def __init__(self, name: str, doc: str, prog: str | None, out: str | None = None) -> None:
        """`out` says where its folder is by default, if that is not `runs/NAME`."""
        super().__init__(prog, description=doc.splitlines()[0])
        self.name, self.file = name, SweepFile.read(sweep_path(name), [])
        self._keys: dict[str, str] = {}
        words = f"the sweep's folder ({out or f'runs/{name}'})"
        self.add_argument("--out", type=Path, metavar="DIR", help=words)
        Workers.add_options(self)

    def change(self, values: Mapping[str, object], section: str | None = None) -> None:
        """Give some keys of the sweep's file other values, as `SweepFile.changed` does."""
        self.file = self.file.changed(values, section)

    def value(self, key: str) -> Any:
        """Return the first value that the file now gives a key."""
        return self.values(key)[0]

    def text(self, key: str) -> str:
        """Return a key's value as the sweep's file has it written."""
        return self.file.values_of(key)[0]

    def values(self, key: str) -> list[Any]:
        """Return every value that the file now gives a key."""
        return list(map(typed, self.file.values_of(key)))

    def add_key(self, flag: str, key: str, words: str = "", **how: Any) -> None:
        """Add an option that changes a key of the file. Its help shows the file's values."""
        usual = " ".join(self.file.values_of(key))
        self._keys[self.add_argument(flag, help=f"{words} ({usual})".strip(), **how).dest] = key

    def read(
        self, arguments: Sequence[str] | None, quick: Mapping[str, object]
    ) -> argparse.Namespace:
        """Parse the options, and change the file by `quick` if they ask, and then by their keys."""
        options = self.parse_args(arguments)
        self.change(quick if options.quick else {})
        self.change({key: vars(options)[name] for name, key in self._keys.items()})
        return options

    def new_folder(self) -> Path:
        """Create a folder that is named after the time, and say how to resume there."""
        try:
            folder = new_folder(self.name)
        except OSError as error:
            raise BadInput(f"cannot write to runs: {error.strerror}") from None
        print(f"To resume after an interruption, add --out {folder}", flush=True)
        return folder

    def number_seeds(self, options: argparse.Namespace) -> None:
        """Take as many seeds as `--runs` says or the file has, from any `--first-seed` on."""
        first, count = vars(options).get("first_seed", 1), options.runs or len(self.file.seeds)
        self.change({"seeds": range(first, first + max(1, count))})

    def run(
        self,
        options: argparse.Namespace,
        earlier: Mapping[str, Any] | Earlier,
        folder: Path | None = None,
        time_limit_s: float | None = None,
        keeps_folders: bool = False,
        **more: Any,
    ) -> Finished:
        """Run the sweep. `earlier` is what the `sweep.json` of an earlier release would hold.

        An emulated run keeps its folder. It is not repeated if it has a fidelity warning.
        `more` has further fields of `Asked`.
        """
        if engines := self.file.values_of("engine"):
            self.file = replace(self.file, keeps_folders=keeps_folders or "emulate" in engines)
        usual = Path("runs", self.name + "-quick" * vars(options).get("quick", False))
        asked = Asked(
            options.out or folder or usual,
            Workers.for_sweep(options, time_limit_s),
            repeats=0,
            as_is=options.as_is,
            earlier=earlier if isinstance(earlier, Earlier) else Earlier(earlier),
            **more,
        )
        finished = run_sweep(Plan(Path(f"{self.name}.ini"), None, self.file, Inputs()), asked)
        assert finished
        finished.judge()
        return finished


def case_names(results: SweepResults, *ignored: str) -> list[str]:
    """Name each row by its protocol, and by any other varied value that is not `ignored`."""
    keys = [key for key in results.varied if key not in ("protocol", *ignored)]
    shared = {"protocol": Settings.protocol} | results.options
    protocols = [str((shared | row)["protocol"] or Settings.protocol) for row in results.rows]
    short_names(protocols)
    return [
        " ".join(
            [short_name(name), *(f"{k}={short_name(str(row[k]))}" for k in keys if row[k] != "")]
        )
        for name, row in zip(protocols, results.rows, strict=True)
    ]


def short_names(paths: Sequence[str]) -> dict[str, str]:
    """Return each file or topology under a name that suits a table and a file."""
    names = {short_name(path): path for path in paths}
    if len(names) < len({os.path.realpath(path) for path in paths}):
        raise BadInput("two of the files have the same name; rename one")
    return names
