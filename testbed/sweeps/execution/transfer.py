"""Folders as values, which can be sent between machines."""

from __future__ import annotations

import re
from collections.abc import Mapping
from pathlib import Path, PurePath

from testbed.errors import RunFailed
from testbed.storage.files import give_to_user, make_folder

Files = dict[str, bytes]
"""The contents of files, by path within a folder. Nothing in it can be a link or a device."""


def files_in(folder: Path) -> dict[str, Path]:
    """Return the plain files below a folder, by their paths within it."""
    paths = (path for path in folder.rglob("*") if path.is_file() and not path.is_symlink())
    kept = (path for path in sorted(paths) if path.parent.name != "__pycache__")
    return {path.relative_to(folder).as_posix(): path for path in kept}


def pack(folder: Path) -> Files:
    return {name: path.read_bytes() for name, path in files_in(folder).items()}


def unpack(files: Mapping[str, bytes], folder: Path) -> None:
    """Write the files into a new folder. If any name leads out of it, nothing is written.

    The smallest go first and none is left in part, so a full disk costs only the largest.
    """
    for name in files:
        if PurePath(name).anchor or "\0" in name or {"", ".", ".."} & {*re.split(r"[/\\]", name)}:
            raise RunFailed(f"refusing to write {name!r}, which is not a path inside {folder}")
    make_folder(folder)
    for name, content in sorted(files.items(), key=lambda file: len(file[1])):
        make_folder((path := folder / name).parent)
        file = path.open("xb")
        try:
            with file:
                file.write(content)
        except OSError as error:
            path.unlink()
            raise OSError(error.errno, error.strerror, str(path)) from None
        give_to_user(path)
