"""Finding the apps that `--app` names: in a file, or in a module, as `ryu-manager` does.

`python -m controllers.openflow.user_apps FOLDER APP...` checks them, and prints whether any has a
REST interface.
"""

from __future__ import annotations

import os
import sys
from collections.abc import Iterable, Sequence
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from types import ModuleType
from typing import Any

from controllers.openflow.framework import RyuApp
from controllers.openflow.framework import ofproto_v1_3 as of
from controllers.protocol import ParameterError
from controllers.userfile import diagnosis, load_module

WSGI_MODULE = "ryu.app.wsgi"


def apps_in(path: str, folder: str = ".") -> list[type[RyuApp]]:
    """Return the apps that a user's file or module defines. `folder` is where the user is."""
    file = Path(folder, path)
    is_a_name = all(map(str.isidentifier, path.split("."))) and not path.endswith(".py")
    module = _import(path, folder) if is_a_name and not file.is_file() else _load(file)
    classes: list[Any] = [value for value in vars(module).values() if isinstance(value, type)]
    apps = [c for c in classes if issubclass(c, RyuApp) and c.__module__ == module.__name__]
    if not apps:
        raise ParameterError(f"{path} defines no subclass of RyuApp")
    for app in apps:
        if app.OFP_VERSIONS is not None and of.OFP_VERSION not in app.OFP_VERSIONS:
            versions = " and ".join(f"1.{version - 1}" for version in app.OFP_VERSIONS)
            raise ParameterError(
                f"{path}: {app.__name__} speaks only OpenFlow {versions}, and the testbed's"
                " switches are programmed in OpenFlow 1.3"
            )
    return apps


def has_rest(apps: Iterable[type[RyuApp]]) -> bool:
    return any(c.__module__ == WSGI_MODULE for app in apps for _, c in app.context_iteritems())


def _search_last(folder: Path) -> None:
    """Last, so that a user's `random.py` hides nothing. It stays, for imports in functions."""
    if (name := str(folder.resolve())) not in sys.path:
        sys.path.append(name)


def _load(file: Path) -> ModuleType:
    """The file runs once, even if a sibling imports it too."""
    _search_last(file.parent)
    name = file.stem
    known = sys.modules.get(name)
    if known and _is_from(getattr(known, "__file__", None), file):
        return known
    module = load_module(file)
    spec = find_spec(name) if name.isidentifier() and not known else None
    if spec and _is_from(spec.origin, file):
        sys.modules.setdefault(name, module)
    return module


def _is_from(origin: str | None, file: Path) -> bool:
    return origin is not None and Path(origin).resolve() == file.resolve()


def _import(name: str, folder: str) -> ModuleType:
    _search_last(Path(folder))
    try:
        return import_module(name)
    except (Exception, SystemExit) as error:
        if isinstance(error, ModuleNotFoundError) and f"{name}.".startswith(f"{error.name}."):
            raise ParameterError(f"there is no file or module named {name}") from None
        own_file = os.sep + name.replace(".", os.sep) + ".py"
        raise ParameterError(name + diagnosis(error, own_file)) from error


def _check(folder: str, names: Sequence[str]) -> None:
    os.chdir(folder)  # So that an error names a file as the user did.
    try:
        apps = [app for name in names for app in apps_in(name)]
    except ParameterError as error:
        sys.exit(str(error))
    if has_rest(apps):
        print("has a REST interface")


if __name__ == "__main__":
    _check(sys.argv[1], sys.argv[2:])
