"""Turning a sweep's file into cases, each with a command line and the files that it needs."""

from __future__ import annotations

import argparse
import math
import re
from collections.abc import Mapping
from configparser import ConfigParser
from dataclasses import dataclass, field
from itertools import product
from pathlib import Path, PurePath
from typing import NamedTuple

from testbed.config import options
from testbed.config.settings import Settings
from testbed.errors import BadInput
from testbed.sweeps import each
from testbed.sweeps.execution.transfer import Files
from testbed.sweeps.own_python import OwnPython
from testbed.sweeps.planning.file import (
    COMMANDS,
    LEAST_SEEDS,
    MOST_RUNS,
    Cases,
    SweepFile,
    check_known,
)
from testbed.sweeps.planning.inputs import Input, Inputs, gathered
from testbed.sweeps.planning.variants import protocol_options
from testbed.version import VERSION

NOT_GIVEN = "default"
_COMMANDS = "[sweep] commands"
"""The name of the script that holds them, as an error in it shows."""
_NOT_IN_A_SWEEP = {
    **dict.fromkeys(("seed", "seeds"), "give seeds in [sweep]"),
    **dict.fromkeys(("commands", "files", "code", "expect", "cross-check"), "give it in [sweep]"),
    "set": "write each parameter as in: set fanout = 4",
    "out": "give --out to the sweep itself",
    **dict.fromkeys(("web", "web-port", "check", "version", "help"), "leave it out"),
}
_CHOICES = {"each": each.KINDS, "on": each.PLACES}
_NO_ARGUMENT = "files", "code", *_CHOICES


@dataclass(frozen=True)
class Case:
    number: int
    values: dict[str, str]
    """The values of what is varied. A parameter of another protocol is empty."""
    arguments: list[str]
    """The arguments of `testbed run`, except the seed, the script and the folder."""
    scripts: list[str]
    """The script to run, and then those that it reads."""
    files: Files
    is_emulated: bool
    search_path: list[str] = field(default_factory=list)
    """The folders among `files` that hold the modules which they import."""
    given: dict[str, str] = field(default_factory=dict)
    """The keys that apply to the case, each with the value as a worker must give it."""
    key: str = ""
    """What tells this case from others, however its paths are spelt."""

    @property
    def label(self) -> str:
        return _label(self.values)

    @property
    def engine(self) -> str:
        return "emulate" if self.is_emulated else "simulate"


class Run(NamedTuple):
    case: Case
    seed: int
    failures: tuple[str, ...] = ()
    """The failures to measure, under `each`. With none, the run lists them."""
    part: str = ""
    """What tells this run from others of the same case and seed."""

    @property
    def name(self) -> str:
        values = re.sub(r"[^A-Za-z0-9+]+", "-", " ".join(self.case.values.values()))[:60].strip("-")
        name = "-".join(filter(None, [str(self.case.number), values, f"seed{self.seed}"]))
        return f"{name}@{self.part.replace(' ', '-')}" if self.part else name

    @property
    def label(self) -> str:
        return f"{self.case.label}, seed {self.seed}" + f", {self.part}" * bool(self.part)

    def arguments(self, script: str) -> list[str]:
        return [*self.case.arguments, f"--seed={self.seed}", f"--script={script}"]


class Plan:
    def __init__(
        self,
        path: Path,
        parser: argparse.ArgumentParser | None = None,
        file: SweepFile | None = None,
        inputs: Inputs | None = None,
    ) -> None:
        """Plan the sweep at `path`, or `file` if that has been read already.

        `parser` is that of `testbed run`, whose options the file may give.
        """
        self.path, self._parser = path, parser or options.parser()
        self.inputs = inputs or Inputs(path.parent)
        self._actions = {
            action.option_strings[-1][2:] if action.option_strings else action.dest: action
            for action in self._parser._actions
        }
        self.notes: list[str] = []
        try:
            self.file = file or SweepFile.read(path, self.notes)
            self.python = self._own_python()
            sections = [self.file.varied, *(cases.varied for cases in self.file.cases.values())]
            self.varied = list(dict.fromkeys(key for section in sections for key in section))
            """The keys in which cases differ."""
            self._check_keys(may_lack_protocols=file is not None)
            self._check_combination()
            combinations = self._combinations()
            self.cases = [
                self._case(number, dict(zip(self.varied, values, strict=True)))
                for number, values in enumerate(combinations, 1)
            ]
            if self.file.cross_check and all(case.is_emulated for case in self.cases):
                raise BadInput("cross-check emulates simulated runs, so give: engine = simulate")
        except BadInput as error:
            raise BadInput(f"{path}: {error}") from None
        self._seeds = list(combinations.values())
        self.seed_count = LEAST_SEEDS if self.file.precision else MOST_RUNS
        """How many of each case's seeds are in use."""

    @property
    def runs(self) -> list[Run]:
        return [Run(case, seed) for case in self.cases for seed in self.seeds_of(case)]

    @property
    def seeds(self) -> list[int]:
        return list(dict.fromkeys(run.seed for run in self.runs))

    def seeds_of(self, case: Case) -> list[int]:
        return self._seeds[case.number - 1][: self.seed_count]

    def keep_only(self, runs: list[Run]) -> None:
        """Leave every other run out of the plan."""
        self._seeds = [[] for _ in self._seeds]
        for run in runs:
            self._seeds[run.case.number - 1].append(run.seed)
        self.cases = list(filter(self.seeds_of, self.cases))

    @property
    def measures_itself(self) -> bool:
        """Return whether the sweep's own Python makes its runs."""
        return bool(self.python and self.python.measures)

    @property
    def is_an_experiment(self) -> bool:
        """Return whether the sweep is a built-in experiment.

        Those have plots of their own, and vary timers on purpose.
        """
        return (self.file.code or "").startswith("testbed.")

    @property
    def fails_each(self) -> bool:
        return bool(self.file.values_of("each"))

    def identity(self) -> dict[str, object]:
        """Return the settings that the folder records."""
        kept = "seeds", "commands", "files", "fixed", "varied", "code"
        return {
            "version": VERSION,
            **{key: getattr(self.file, key) for key in kept},
            "order": self.varied,
            "inputs": self.inputs.digests(),
        }

    def _own_python(self) -> OwnPython | None:
        if not (name := self.file.code):
            return None
        self.inputs.take("code", name, "code 1")
        return OwnPython(name, self.inputs.path(name))

    def _check_keys(self, may_lack_protocols: bool) -> None:
        """A command that leaves out a protocol keeps its parameters, so that it can be added."""
        protocols = set(map(_protocol, self.file.values_of("protocol") or [NOT_GIVEN]))
        for key in *self.file.fixed, *self.varied:
            if key in _NOT_IN_A_SWEEP:
                raise BadInput(f"{key} is not an option in a sweep; {_NOT_IN_A_SWEEP[key]}")
            if key in _CHOICES:
                for value in self.file.values_of(key):
                    check_known(value, _CHOICES[key], f"value of {key}")
            elif key.startswith("own "):
                if not self.python:
                    raise BadInput(f"{key} is for the sweep's own Python, and [sweep] has no code")
            elif not key.startswith("set "):
                check_known(key, [k for k in self._actions if k not in _NOT_IN_A_SWEEP], "option")
            elif (owner := _owner(key)) and owner not in protocols and not may_lack_protocols:
                raise BadInput(f"{key}: no case has the protocol {owner}")

    def _check_combination(self) -> None:
        file = self.file
        if file.values_of("on") and not self.fails_each:
            raise BadInput("on limits the failures of each, as in: each = link-drop")
        if "each" in self.varied and any(
            "each" not in c.varied | file.varied for c in file.cases.values()
        ):
            raise BadInput("each must be given for every case, or for none")
        asked = {"commands": file.commands, "cross-check": file.cross_check}
        asked |= {key: bool(file.values_of(key)) for key in ("script", "each")}
        if self.measures_itself and (key := next(filter(asked.get, asked), None)):
            raise BadInput(f"{file.code} makes the runs with its measure, so there can be no {key}")

    def _combinations(self) -> dict[tuple[str, ...], list[int]]:
        """Return the values of each case, with its seeds."""
        distinct: dict[tuple[str, ...], list[int]] = {}
        count = 0
        for section in self.file.cases.values() or [Cases({})]:
            varied = self.file.varied | section.varied
            seeds = self.file.seeds if section.seeds is None else section.seeds
            if (count := count + math.prod(map(len, varied.values())) * len(seeds)) > MOST_RUNS:
                raise BadInput(f"it asks for {count:,} runs, and the limit is {MOST_RUNS:,}")
            for chosen in product(*varied.values()) if seeds else ():
                values = dict(zip(varied, chosen, strict=True))
                case = tuple(
                    values.get(k, "") if self._applies(k, values) else "" for k in self.varied
                )
                distinct[case] = list(dict.fromkeys([*distinct.get(case, ()), *seeds]))
        return distinct

    def _applies(self, key: str, values: Mapping[str, str]) -> bool:
        (fixed,) = self.file.fixed.get("protocol", [NOT_GIVEN])
        return _owner(key) in ("", _protocol(values.get("protocol") or fixed))

    def _case(self, number: int, values: dict[str, str]) -> Case:
        fixed = {**self.file.fixed, "files": self.file.files, "code": [self.file.code or NOT_GIVEN]}
        roles = [(k, v, f"{k} {n}") for k, every in fixed.items() for n, v in enumerate(every, 1)]
        roles += [(key, value, self._role(key, value)) for key, value in values.items() if value]
        roles = [role for role in roles if role[1] != NOT_GIVEN and self._applies(role[0], values)]
        arguments: list[str] = []
        used: list[Input] = []
        given: dict[str, str] = {}
        script = None
        try:
            for key, value, role in roles:
                used.append(found := self.inputs.take(key, value, role))
                given[key] = found.there
                if key == "script":
                    script = found
                elif key not in _NO_ARGUMENT and not key.startswith("own "):
                    arguments += self._arguments(key, found.there)
            if not script:
                script = Input(_COMMANDS, _COMMANDS, {_COMMANDS: self.file.commands.encode()})
                used.append(script := self.inputs.by_role.setdefault("commands", script))
            is_emulated = self._parse(arguments).get("engine", Settings.engine) == "emulate"
            scripts = self.inputs.follow_script(script.there, script)
        except BadInput as error:
            raise BadInput(f"{_label(values)}: {error}" if values else str(error)) from None
        files, search_path = gathered(used)
        key = "; ".join(sorted(role for key, _, role in roles if key in values))
        shown = {key: self._shown(key, value, values) for key, value in values.items()}
        return Case(number, shown, arguments, scripts, files, is_emulated, search_path, given, key)

    def _shown(self, key: str, value: str, values: Mapping[str, str]) -> str:
        """Return a value as the tables have it. A command goes by the name of its section."""
        for name, cases in self.file.cases.items() if key in COMMANDS else ():
            is_its_own = all(values[k] in each for k, each in cases.varied.items())
            if name and is_its_own and cases.varied.get(key) == [value]:
                return name
        return value

    def _role(self, key: str, value: str) -> str:
        """Name a varied value. A file goes by its own name, and by its turn if another has that."""
        if not self.inputs.exists(value):
            return f"{key}={value}"
        name = PurePath(value).name
        same_name = [each for each in self.file.values_of(key) if PurePath(each).name == name]
        return f"{key}={name}" + "'" * same_name.index(value)

    def _arguments(self, key: str, value: str) -> list[str]:
        if key.startswith("set "):
            return [f"--set={key[4:].rpartition('.')[2]}={value}"]
        if key == "topology":
            return [f"./{value}" if value.startswith("-") else value]
        if key == "protocol":
            protocol, parameters = protocol_options(value, {})
            return [f"--protocol={protocol}", *(f"--set={k}={v}" for k, v in parameters.items())]
        if self._actions[key].nargs != 0:
            return [f"--{key}={value}"]
        if (is_on := ConfigParser.BOOLEAN_STATES.get(value.lower())) is None:
            raise BadInput(f"{key} is yes or no, not {value!r}")
        return [f"--{key}"] * is_on

    def _parse(self, arguments: list[str]) -> dict[str, object]:
        parsed = vars(self._parser.parse_args(arguments))
        if not (parsed.keys() & {"topology", "custom", "topo"} or self.measures_itself):
            raise BadInput("[options] needs a topology, as in: topology = topo207")
        names = [name for name, _ in parsed.get("parameters", ())]
        if twice := [name for name in names if names.count(name) > 1]:
            raise BadInput(f"the parameter {twice[0]} is set twice")
        return parsed


def _label(values: Mapping[str, str]) -> str:
    named = (f"{re.sub('^(set|own) ', '', key)}={value}" for key, value in values.items() if value)
    return " ".join(named) or "the only case"


def _owner(key: str) -> str:
    """The protocol in `set PROTOCOL.KEY`. Any other key is for every protocol."""
    return key[4:].rpartition(".")[0] if key.startswith("set ") else ""


def _protocol(value: str) -> str:
    return Settings.protocol if value == NOT_GIVEN else protocol_options(value, {})[0]
