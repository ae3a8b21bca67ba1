"""The user's files that a sweep needs, with the modules that they import. Each is read once."""

from __future__ import annotations

import os
import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cache
from hashlib import sha256
from pathlib import Path, PurePath

from testbed.config.bad_input import as_bad_input
from testbed.errors import BadInput
from testbed.prompt.script import without_comment
from testbed.sweeps.execution.own_code import Digests
from testbed.sweeps.execution.transfer import Files
from testbed.sweeps.planning.imports import Imports
from topologies.catalogue import is_file, named_file
from topologies.readers.text import decode
from traffic import demo

ITSELF = ""
"""The key, in an input's digests, of what the option names."""
_IN_THE_FILE = "topology-in-the-file.txt"


@dataclass
class Input:
    """What one value of an option stands for: a name that the testbed knows, or files."""

    given: str
    there: str
    """The value as a worker must give it."""
    files: Files = field(default_factory=dict)
    search_path: list[str] = field(default_factory=list)
    """The folders among `files` from which Python must import."""
    digests: Digests = field(default_factory=dict)
    """The digests of the input's files.

    They say nothing of where the files are, or of how their paths were spelt.
    """
    is_path: bool = False


class Inputs:
    def __init__(self, folder: Path = Path(), is_copy: bool = False) -> None:
        """`folder` is the one that paths are relative to. A copy has each as a worker does."""
        self._folder, self._is_copy = folder, is_copy
        self._read: dict[Path, bytes] = {}
        self._modules: set[Path] = set()
        self.by_role: dict[str, Input] = {}
        """The inputs, by their roles.

        A role, such as `topology`, says which inputs of two sweeps must be the same.
        """

    def digests(self) -> dict[str, str]:
        files = (file for each in self.by_role.values() for file in each.files.items())
        return {name: _digest(content) for name, content in files}

    def edited_modules(self) -> list[str]:
        """Return the modules that are no longer as they were read."""

        def is_same(path: Path) -> bool:
            try:
                return path.read_bytes() == self._read[path]
            except OSError:
                return False

        return [str(path) for path in sorted(self._modules) if not is_same(path)]

    def take(self, key: str, value: str, role: str | None = None) -> Input:
        """Read what `value` names as the option `key` of `testbed run`, or as a sweep's `files`."""
        if (role := role or key) not in self.by_role:
            try:
                self.by_role[role] = self._input(key, value)
            except OSError as error:
                raise BadInput(f"cannot read {error.filename}: {error.strerror}") from None
        return self.by_role[role]

    def as_given(self, arguments: Iterable[str], copies: Path) -> list[str]:
        """Put the user's paths back in a worker's arguments. `copies` has a map from the file."""
        own = {each.there: each.given for each in self.by_role.values()}
        if self._folder != Path():
            own |= {e.there: str(self.path(e.given)) for e in self.by_role.values() if e.is_path}
        own[_IN_THE_FILE] = str(copies / _IN_THE_FILE)
        parts = (a.partition("=") if a.startswith("--") else ("", "", a) for a in arguments)
        return [flag + sign + own.get(value, value) for flag, sign, value in parts]

    def for_option(self, key: str, value: str, files: Files) -> str:
        """Add what the option names to `files`. Returns its value as a worker must give it."""
        files |= (found := self.take(key, value, f"{key} {value}")).files
        return found.there

    def add(self, name: str, files: Files) -> str:
        """Add a file, or all in a folder, to `files`. Returns its path on a worker."""
        return self.for_option("files", name, files)

    def scripts_from(self, script: str, files: Files) -> list[str]:
        """Return a script that is in `files`, and those that it sources, which are added."""
        return self.follow_script(script, Input(script, script, files))

    def follow_script(self, script: str, into: Input, within: tuple[str, ...] = ()) -> list[str]:
        """Add what a script in `into` sources and imports. Returns it, and those it sources."""
        if script in within:
            raise BadInput(f"{script} would source itself for ever")
        if script not in into.files:
            raise BadInput(f"{script} is a folder, not a script")
        try:
            with as_bad_input():
                lines = decode(into.files[script]).split("\n")
        except BadInput as error:
            raise BadInput(f"{script}: {error}") from None
        found, imports = [script], Imports(beside=None)
        try:
            for line in map(without_comment, lines):
                if match := re.fullmatch(r"p[xy]\s+(.+)", line):
                    imports.follow(match[1])
                elif match := re.fullmatch(r"source\s+(.+)", line):
                    there = self._add(match[1], into, _name_there(match[1]))
                    if PurePath(there) != PurePath(match[1]):
                        remedy = "give a path within the folder of the sweep's file"
                        raise BadInput(f"{match[0]}: {remedy}")
                    found += self.follow_script(there, into, (*within, script))
            self._add_imports(imports, into)
        except OSError as error:
            raise BadInput(f"cannot read {error.filename}: {error.strerror}") from None
        return found

    def _input(self, key: str, value: str) -> Input:
        if key == "topology" and value.startswith("\n"):
            content = f"{value.strip()}\n".encode()
            digests = {ITSELF: _digest(content)}
            return Input("the topology", _IN_THE_FILE, {_IN_THE_FILE: content}, digests=digests)
        found, is_code = Input(value, value), value.endswith(".py")
        match key:
            case "trace" | "file" | "daemon-config" | "script" | "files":
                found.is_path = True
            case "protocol":
                found.is_path = is_code
            case "topology":  # The run's own check has hints for a mistyped name.
                is_elsewhere = _name_there(value) != value
                found.is_path = is_file(value) and (self.exists(value) or is_elsewhere)
                if value == "abilene" or value.startswith(("topohub:", "pops:")):
                    (imports := Imports(beside=None)).add("topohub")
                    self._add_imports(imports, found)
                if not is_file(value) and (path := named_file(value)):
                    found.digests[ITSELF] = start = value.removesuffix(path)
                    found.there = start + self._add(path, found, "its relationships")
                    return found
            case "video":
                found.is_path = value not in demo.CLIPS or self.exists(value)
            case "custom":
                found.is_path = is_code = True
            case _ if key.startswith("own "):
                found.is_path = self.exists(value) and self.path(value).is_file()
            case "app" | "code":
                found.is_path = is_code = is_code or self.exists(value)
                if not found.is_path:
                    (imports := Imports(beside=self._folder.resolve())).add(value)
                    self._add_imports(imports, found)
        if not found.is_path:
            found.digests[ITSELF] = value
            return found
        first, *rest = value.split(",") if key == "custom" and not self.exists(value) else [value]
        labels = [(first, ITSELF), *((name, PurePath(name).name) for name in rest)]
        found.there = ",".join(self._add(name, found, label, is_code) for name, label in labels)
        return found

    def _add(self, name: str, into: Input, label: str, is_code: bool = False) -> str:
        """Add a file, or all in a folder. Returns its path on a worker."""
        path, there = self.path(name), _name_there(name)
        members = [path]
        if path.is_dir():
            if there == ".":
                raise BadInput(f"{name!r} is the sweep's own folder; name the files in it")
            found = sorted(filter(Path.is_file, path.rglob("*")))
            members = [member for member in found if member.parent.name != "__pycache__"]
        for member in members:
            inside = member.relative_to(path)
            key = PurePath(there, inside)
            into.files[key.as_posix()] = content = self._content(member)
            into.digests[inside.as_posix() if inside.name else label] = _digest(content)
            if is_code or member.suffix == ".py":
                (imports := Imports(beside=member.resolve().parent)).follow(content)
                self._add_imports(imports, into, key.parent.as_posix())
        return there

    def _add_imports(self, imports: Imports, into: Input, beside: str = ".") -> None:
        """`beside` is where the importing code is on a worker."""
        contents: dict[str, list[bytes]] = {}
        for root, file in sorted(imports.modules):
            relative = _name_there(os.path.relpath(root, self._folder.resolve()))
            folder = beside if root == imports.beside else relative
            name, content = file.relative_to(root).as_posix(), self._content(file)
            into.files[PurePath(folder, name).as_posix()] = content
            contents.setdefault(name, []).append(content)
            self._modules.add(file)
            if root in imports.searched and folder not in into.search_path:
                into.search_path.append(folder)
        for name, each in contents.items():
            into.digests[f"the module {name}"] = _digest(b"".join(dict.fromkeys(each)))
        for name, place in imports.libraries.items():
            into.digests[f"the package {name}"] = _library_digest(place)

    def _content(self, path: Path) -> bytes:
        if path not in self._read:
            if path.exists() and not path.is_file():
                raise BadInput(f"{path} is not a plain file")
            self._read[path] = path.read_bytes()
        return self._read[path]

    def path(self, name: str) -> Path:
        """Return where a file is, given its name in the sweep's file."""
        return self._folder / (_name_there(name) if self._is_copy else name)

    def exists(self, name: str) -> bool:
        return os.path.exists(self.path(name))  # noqa: PTH110  Path's raises for a long name.


def gathered(inputs: Iterable[Input]) -> tuple[Files, list[str]]:
    """Return all the files of some inputs, and the folders among them to import from."""
    every = list(inputs)
    files = {name: content for each in every for name, content in each.files.items()}
    return files, list(dict.fromkeys(folder for each in every for folder in each.search_path))


def _digest(content: bytes) -> str:
    return sha256(content).hexdigest()


@cache
def _library_digest(place: Path) -> str:
    sources = sorted(place.rglob("*.py")) if place.is_dir() else [place]
    return _digest(b"".join(sha256(path.read_bytes()).digest() for path in sources))


def _name_there(name: str) -> str:
    """Make a path that stays inside the run's folder, and keeps a file's name and neighbours."""
    path = PurePath(os.path.normpath(name))
    parts = ["_root", *path.parts[1:]] if path.anchor else path.parts
    return "/".join("_parent" if part == ".." else part for part in parts) or "."
