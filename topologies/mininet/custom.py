"""Running a user's Mininet files, and finding the topology in them. `load` gives it a process."""

from __future__ import annotations

import ast
import json
import os
import sys
import traceback
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import asdict
from inspect import signature
from pathlib import Path
from types import FrameType, ModuleType
from typing import Any, NoReturn

from topologies.errors import TopologyError
from topologies.mininet import recorder
from topologies.mininet.description import Description, describe, is_topo
from topologies.mininet.topos import build, built_in
from topologies.names import listed

AS_SCRIPT = "__main__"
"""The value of `--topo` that asks for the network that the file's `__main__` block builds."""
_MN_ONLY = "switches", "hosts", "controllers", "links", "tests"


def main() -> NoReturn:
    """Run the user's files, and describe the topology that they define.

    The arguments are `--topo` and the files. The answer, in JSON, goes to standard output.
    """
    answers = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)  # What the files print must not get into the answer.

    def answer(outcome: Mapping[str, object]) -> NoReturn:
        json.dump(outcome, answers)
        for stream in answers, sys.__stdout__, sys.__stderr__:
            if stream and not stream.closed:
                stream.flush()
        os._exit(0)  # A script's `finally` and `atexit` would clean up a network that is not there.

    _Reading([*map(Path, sys.argv[2:])], sys.argv[1], answer).run()


class _Reading:
    def __init__(
        self, files: Sequence[Path], topo: str, answer: Callable[[Mapping[str, object]], NoReturn]
    ) -> None:
        self._files, self._topo, self._answer = files, topo, answer
        self._modules: list[ModuleType] = []
        self._recording = recorder.Recording(self._stop)
        self._notes: list[str] = []
        self._has_main = self._is_main = self._is_stopped = False

    def run(self) -> NoReturn:
        def everything() -> Description:
            recorder.install(self._recording)
            self._execute(as_main=self._topo == AS_SCRIPT)
            if self._has_main and not (self._is_main or self._topo or self._offers_one()):
                self._execute(as_main=True)
            return self._chosen()

        self._finish(everything)

    def _stop(self, call: str) -> NoReturn:
        """The script is about to start or use its network, so that network is complete."""
        place = self._place(traceback.walk_stack(None))
        if self._is_stopped:
            self._answer({"error": f"{place}{call} starts a network while the topology is made"})
        self._is_stopped = True
        self._notes.append(f"{place}the reading ends at {call}, and the rest is not run")
        self._finish(self._chosen)

    def _finish(self, find: Callable[[], Description]) -> NoReturn:
        try:
            found = find()
        except TopologyError as error:
            self._answer({"error": "; ".join([str(error), *self._notes])})
        except SyntaxError as error:
            place = f"{self._in_file(error.filename or '')}line {error.lineno}"
            self._answer({"error": f"{place}: not valid Python 3: {error.msg}"})
        except (Exception, SystemExit) as error:
            place = self._place(reversed([*traceback.walk_tb(error.__traceback__)]))
            self._answer({"error": f"{place}{type(error).__name__}: {error!s:.200}"})
        found.notes += self._notes
        if self._has_main and not self._is_main:
            found.notes.append(f"the __main__ block is not run (--topo {AS_SCRIPT} reads that)")
        if skipped := list(self._recording.skipped):
            found.notes.append(f"these calls are not carried out: {listed(skipped, 8)}")
        if unused := [name for name in _MN_ONLY if self._tables(name)] * bool(self._topos()):
            found.notes.append(f"of the tables for mn, only topos is used, not {listed(unused)}")
        self._answer({"description": asdict(found)})

    def _execute(self, as_main: bool) -> None:
        self._is_main, self._modules = as_main, []
        for path in self._files:
            tree = ast.parse(path.read_bytes(), str(path))
            self._has_main |= any(map(_is_main_block, tree.body))
            module = ModuleType("__main__" if as_main else f"custom_{len(self._modules)}")
            module.__file__, sys.modules[module.__name__] = str(path), module
            self._modules.append(module)
            sys.argv[:] = [str(path)]
            sys.path.insert(0, str(path.resolve().parent))
            exec(compile(tree, str(path), "exec", dont_inherit=True), vars(module))

    def _offers_one(self) -> bool:
        """Whether the files say what to build without their `__main__` blocks."""
        classes = list(self._classes().values())
        is_plain = len(classes) == 1 and _needs_no_arguments(classes[0])
        return bool(self._topos() or self._recorded() or self._objects() or is_plain)

    def _chosen(self) -> Description:
        topos, classes, objects = self._topos(), self._classes(), self._objects()
        name = self._files[-1].name
        if self._topo not in ("", AS_SCRIPT):
            return describe(build({**built_in(), **classes, **topos}, self._topo), self._topo)
        if (net := self._recorded()) and (self._is_main or not topos):
            found = describe(net.recorded, name)
            found.controllers = [controller.name for controller in net.controllers]
            found.remotes = self._recording.remotes
            # Mininet gives addresses in the order in which the hosts are added.
            found.hosts = {name: found.hosts[name] for name in map(str, net.hosts)}
            return found
        if len(objects) == 1 and (self._is_main or not topos):
            return describe(objects[0], name)
        if self._topo == AS_SCRIPT:
            raise TopologyError("run as a script, it builds no network")
        if not (choices := topos or classes):
            raise TopologyError("it has no topos table, no Topo class and no Mininet network")
        if len(choices) > 1:
            raise TopologyError(f"choose a topology with --topo: it has {listed([*choices], 12)}")
        (only,) = choices
        found = describe(build(choices, only), name)
        found.notes.append(f"{only} is built with no arguments (--topo {only},ARGS gives some)")
        return found

    def _recorded(self) -> recorder.RecordedNet | None:
        net = self._recording.net
        return net if net is not None and (net.hosts or net.switches) else None

    def _topos(self) -> dict[str, Any]:
        return {str(key): value for table in self._tables("topos") for key, value in table.items()}

    def _tables(self, name: str) -> list[Mapping[Any, Any]]:
        found = (vars(module).get(name) for module in self._modules)
        return [table for table in found if isinstance(table, Mapping)]

    def _objects(self) -> list[Any]:
        values = (value for module in self._modules for value in vars(module).values())
        return list(dict.fromkeys(filter(is_topo, values)))

    def _classes(self) -> dict[str, Any]:
        from mininet.topo import Topo

        return {
            name: value
            for module in self._modules
            for name, value in vars(module).items()
            if isinstance(value, type)
            and issubclass(value, Topo)
            and value.__module__ == module.__name__
        }

    def _place(self, frames: Iterable[tuple[FrameType, int]]) -> str:
        """The first of these frames that is in the user's files, as the start of a message."""
        for frame, line in frames:
            if Path(file := frame.f_code.co_filename) in self._files:
                return f"{self._in_file(file)}line {line}: "
        return ""

    def _in_file(self, file: str) -> str:
        return "" if [Path(file)] == self._files else f"{Path(file).name}, "


def _is_main_block(statement: ast.stmt) -> bool:
    return isinstance(statement, ast.If) and "'__main__'" in ast.unparse(statement.test)


def _needs_no_arguments(kind: Any) -> bool:
    from mininet.topo import Topo

    try:
        signature(kind.build if kind.__init__ is Topo.__init__ else kind.__init__).bind(None)
    except TypeError:
        return False
    return True
