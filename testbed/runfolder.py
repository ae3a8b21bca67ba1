"""The folder a run writes to. Everything in it belongs to the user who ran sudo."""

from __future__ import annotations

import json
import os
import re
import threading
import time
from collections.abc import Mapping
from contextlib import suppress
from itertools import count
from pathlib import Path
from typing import IO, Any

from testbed.errors import BadInput


def give_to_user(path: Path) -> None:
    """Make `path` the sudo user's, if there is one and the file system has owners."""
    with suppress(KeyError, ValueError, OSError):
        owner = int(os.environ["SUDO_UID"]), int(os.environ.get("SUDO_GID", -1))
        os.chown(path, *owner, follow_symlinks=False)


def write_file(path: Path, text: str) -> Path:
    """Replace a file in one step, so that nobody reads half of it."""
    partial = path.with_name(f"{path.name}.partial")
    partial.write_bytes(text.encode(errors="replace"))
    give_to_user(partial)
    return partial.replace(path)


def make_folder(path: Path) -> None:
    """Create `path` and its missing parents, for the user."""
    for folder in (*reversed(path.parents), path):
        if not folder.is_dir():
            folder.mkdir(exist_ok=True)
            give_to_user(folder)


def new_folder(name: str, parent: Path = Path("runs")) -> Path:
    """Create a folder under `parent`, named after the time and `name`, that no other run has."""
    stem = f"{time.strftime('%Y%m%d-%H%M%S')}-{re.sub(r'[^A-Za-z0-9.]+', '-', name)[:60]}"
    make_folder(parent)
    attempts = count(2)
    path = parent / stem
    while True:
        try:
            path.mkdir()
        except FileExistsError:
            path = parent / f"{stem}-{next(attempts)}"
        else:
            give_to_user(path)
            return path


class RunFolder:
    def __init__(self, path: Path | None, name: str) -> None:
        try:
            self.path = (path or new_folder(name)).absolute()
            make_folder(self.path)
            if (self.path / "events.jsonl").exists() or (self.path / "results.json").exists():
                raise BadInput(f"{path} holds an earlier run; choose another --out, or remove it")
            self._events = self.open("events.jsonl", "xb")
        except OSError as error:
            raise BadInput(f"cannot write to {path or 'runs'}: {error.strerror}") from None
        self._lock = threading.Lock()

    def open(self, name: str, mode: str = "ab") -> IO[bytes]:
        """Open a file of the folder, unbuffered, so that a killed run keeps what it wrote."""
        path = self.path / name
        make_folder(path.parent)
        file = path.open(mode, buffering=0)
        give_to_user(path)
        return file

    def write(self, name: str, text: str) -> None:
        write_file(self.path / name, text)

    def log(self, event: Mapping[str, Any]) -> None:
        with self._lock:
            if not self._events.closed:
                self._events.write(json.dumps(event).encode() + b"\n")

    def close(self) -> None:
        with self._lock:
            self._events.close()
