"""Finding the modules that a user's Python code imports, by reading it and without running it."""

from __future__ import annotations

import ast
import site
import sys
import sysconfig
import warnings
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from importlib.machinery import ModuleSpec, PathFinder
from importlib.util import resolve_name
from pathlib import Path

from testbed.sweeps.execution.own_code import PACKAGES


@dataclass
class Imports:
    """What some code imports, directly or through the user's other modules."""

    beside: Path | None
    """The code's own folder, where an app or a Mininet topology finds its modules."""
    modules: set[tuple[Path, Path]] = field(default_factory=set)
    """The user's modules, each as the folder in which Python finds it and its file."""
    libraries: dict[str, Path] = field(default_factory=dict)
    """The file or folder of each installed package, by its name."""
    searched: set[Path] = field(default_factory=set)
    """The folders of `modules` that are on the import path."""

    def follow(self, source: bytes | str, package: str = "") -> None:
        for name in _names(source, package):
            self.add(name)

    def add(self, name: str) -> None:
        top = name.partition(".")[0]
        if not top or top in PACKAGES:
            return
        PathFinder.invalidate_caches()
        near = [PathFinder.find_spec(top, [str(self.beside)])] if self.beside else []
        for spec in filter(None, [*near, usual := _on_the_import_path(top)]):
            for place in _places(spec):
                if _is_installed(place):
                    self.libraries[top] = place
                elif not place.is_relative_to(sysconfig.get_path("stdlib")):
                    self._descend(root := place.parent.resolve(), name.split("."))
                    self.searched |= {root} if spec is usual else set()

    def _descend(self, root: Path, parts: Sequence[str]) -> None:
        """Add a module, and the packages above it. The last part may be no module."""
        folder = root
        for depth, part in enumerate(parts):
            if not (spec := PathFinder.find_spec(part, [str(folder)])):
                return
            is_package = spec.submodule_search_locations is not None
            if spec.origin and (root, file := Path(spec.origin)) not in self.modules:
                self.modules.add((root, file))
                with suppress(OSError):  # Whoever reads it next says so.
                    self.follow(file.read_bytes(), ".".join(parts[: depth + is_package]))
            if not is_package:
                return
            folder /= part


def _names(source: bytes | str, package: str) -> Iterator[str]:
    """Yield all that may be a module: from `import`, and from `import_module` with a literal."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            tree = ast.parse(source)
    except (SyntaxError, ValueError, RecursionError):  # The run names the line.
        return
    for node in ast.walk(tree):
        match node:
            case ast.Import(aliases):
                names = [alias.name for alias in aliases]
            case ast.ImportFrom(module, aliases, level):
                stem = "." * level + (f"{module}." if module else "")
                names = [stem + alias.name for alias in aliases]
            case ast.Call(
                ast.Name("import_module" | "__import__") | ast.Attribute(attr="import_module"),
                [ast.Constant(str(name)), *_],
            ):
                names = [name]
            case _:
                names = []
        for name in names:
            with suppress(ImportError):
                yield resolve_name(name, package)


def _on_the_import_path(top: str) -> ModuleSpec | None:
    """Ask Python's finders, which also know the packages that are installed as editable."""
    for finder in sys.meta_path:
        with suppress(ImportError, AttributeError):
            if spec := finder.find_spec(top, None):
                return spec
    return None


def _places(spec: ModuleSpec) -> list[Path]:
    """Return a module's file, or a package's folders. One that is built in has none."""
    file = [spec.origin] if spec.origin and spec.has_location else []
    return [Path(place).absolute() for place in spec.submodule_search_locations or file]


def _is_installed(place: Path) -> bool:
    return any(map(place.is_relative_to, [*site.getsitepackages(), site.getusersitepackages()]))
