"""From a sweep's file to its cases, each with a command line and the files that it needs."""

from __future__ import annotations

import argparse
import math
import re
from collections.abc import Mapping
from configparser import ConfigParser
from dataclasses import asdict, dataclass, field
from itertools import product
from pathlib import Path
from typing import NamedTuple

from testbed.config.settings import Settings
from testbed.errors import BadInput
from testbed.experiments.inputs import Input, Inputs, gathered
from testbed.experiments.transfer import Files
from testbed.experiments.user_sweep.file import MOST_RUNS, SweepFile, check_known
from testbed.experiments.variants import protocol_options
from testbed.version import VERSION

NOT_GIVEN = "default"
_COMMANDS = "[sweep] commands"
"""The name of the script that holds them, as an error in it shows."""
_NOT_IN_A_SWEEP = {
    **dict.fromkeys(("seed", "seeds"), "give seeds in [sweep]"),
    **dict.fromkeys(("commands", "files"), "give it in [sweep]"),
    "set": "write each parameter as in: set fanout = 4",
    "out": "give --out to the sweep itself",
    **dict.fromkeys(("web", "web-port", "check", "version", "help"), "leave it out"),
}


@dataclass(frozen=True)
class Case:
    number: int
    values: dict[str, str]
    """Of what is varied. A parameter of another protocol is empty."""
    arguments: list[str]
    """For `testbed run`, but for the seed, the script and the folder."""
    scripts: list[str]
    """The one to run, and then those that it reads."""
    files: Files
    is_emulated: bool
    search_path: list[str] = field(default_factory=list)
    """The folders among `files` that hold the modules which they import."""

    @property
    def label(self) -> str:
        return _label(self.values)

    @property
    def engine(self) -> str:
        return "emulate" if self.is_emulated else "simulate"


class Run(NamedTuple):
    case: Case
    seed: int

    @property
    def name(self) -> str:
        values = re.sub(r"[^A-Za-z0-9+]+", "-", " ".join(self.case.values.values()))[:60].strip("-")
        return "-".join(filter(None, [str(self.case.number), values, f"seed{self.seed}"]))

    @property
    def label(self) -> str:
        return f"{self.case.label}, seed {self.seed}"

    def arguments(self, script: str) -> list[str]:
        return [*self.case.arguments, f"--seed={self.seed}", f"--script={script}"]


class Plan:
    def __init__(self, path: Path, parser: argparse.ArgumentParser) -> None:
        """`parser` is that of `testbed run`, whose options the file may give."""
        self.path, self._parser, self.inputs = path, parser, Inputs(path.parent)
        self._actions = {
            action.option_strings[-1][2:] if action.option_strings else action.dest: action
            for action in parser._actions
        }
        self.notes: list[str] = []
        try:
            self.file = SweepFile.read(path, self.notes)
            self._check_keys()
            self.cases = [self._case(*each) for each in enumerate(self._combinations(), 1)]
        except BadInput as error:
            raise BadInput(f"{path}: {error}") from None
        self.runs = [Run(case, seed) for case in self.cases for seed in self.file.seeds]

    def identity(self) -> dict[str, object]:
        """Return the settings that must be the same for the sweep to resume."""
        return {
            "version": VERSION,
            **asdict(self.file),
            "order": list(self.file.varied),
            "inputs": self.inputs.digests(),
        }

    def _check_keys(self) -> None:
        given = self.file.fixed | self.file.varied
        protocols = {_protocol(name) for name in given.get("protocol", [NOT_GIVEN])}
        for key in given:
            if key in _NOT_IN_A_SWEEP:
                raise BadInput(f"{key} is not an option in a sweep; {_NOT_IN_A_SWEEP[key]}")
            if not key.startswith("set "):
                check_known(key, [k for k in self._actions if k not in _NOT_IN_A_SWEEP], "option")
            elif (owner := _owner(key)) and owner not in protocols:
                raise BadInput(f"{key}: no case has the protocol {owner}")

    def _combinations(self) -> list[dict[str, str]]:
        varied, seeds = self.file.varied, self.file.seeds
        if (count := math.prod(map(len, varied.values())) * len(seeds)) > MOST_RUNS:
            raise BadInput(f"it asks for {count:,} runs, and the limit is {MOST_RUNS:,}")
        distinct = {}
        for chosen in product(*varied.values()):
            values = dict(zip(varied, chosen, strict=True))
            values = {key: v if self._applies(key, values) else "" for key, v in values.items()}
            distinct[tuple(values.values())] = values
        return list(distinct.values())

    def _applies(self, key: str, values: Mapping[str, str]) -> bool:
        (fixed,) = self.file.fixed.get("protocol", [NOT_GIVEN])
        return _owner(key) in ("", _protocol(values.get("protocol", fixed)))

    def _case(self, number: int, values: dict[str, str]) -> Case:
        given = [(k, v, n) for k, each in self.file.fixed.items() for n, v in enumerate(each)]
        given += [(k, v, self.file.varied[k].index(v)) for k, v in values.items() if v]
        given += [("files", name, place) for place, name in enumerate(self.file.files)]
        arguments: list[str] = []
        used: list[Input] = []
        script = None
        try:
            for key, value, place in given:
                if value == NOT_GIVEN or not self._applies(key, values):
                    continue
                used.append(found := self.inputs.take(key, value, f"{key} {place + 1}"))
                if key == "script":
                    script = found
                elif key != "files":
                    arguments += self._arguments(key, found.there)
            if not script:
                script = Input(_COMMANDS, _COMMANDS, {_COMMANDS: self.file.commands.encode()})
                used.append(script := self.inputs.by_role.setdefault("commands", script))
            engine = self._parse(arguments).get("engine", Settings.engine)
            scripts = self.inputs.follow_script(script.there, script)
        except BadInput as error:
            raise BadInput(f"{_label(values)}: {error}" if values else str(error)) from None
        files, search_path = gathered(used)
        return Case(number, values, arguments, scripts, files, engine == "emulate", search_path)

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
        if not parsed.keys() & {"topology", "custom", "topo"}:
            raise BadInput("[options] needs a topology, as in: topology = topo207")
        names = [name for name, _ in parsed.get("parameters", ())]
        if twice := [name for name in names if names.count(name) > 1]:
            raise BadInput(f"the parameter {twice[0]} is set twice")
        return parsed


def _label(values: Mapping[str, str]) -> str:
    named = (f"{key.removeprefix('set ')}={value}" for key, value in values.items() if value)
    return " ".join(named) or "the only case"


def _owner(key: str) -> str:
    """The protocol in `set PROTOCOL.KEY`. Any other key is for every protocol."""
    return key[4:].rpartition(".")[0] if key.startswith("set ") else ""


def _protocol(value: str) -> str:
    return Settings.protocol if value == NOT_GIVEN else protocol_options(value, {})[0]
