"""The folder a run writes to. Everything in it belongs to the user who ran sudo."""

from __future__ import annotations

import io
import json
import threading
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import IO, Any

from testbed.errors import BadInput
from testbed.storage.files import give_to_user, make_folder, new_folder, write_file
from testbed.storage.reserve import Reserve

PLAYED, SENT = "played", "sent"
"""The folders for what `--player` wrote, and for the video that the source sent meanwhile."""


class RunFolder:
    """A run's folder.

    It holds some of the disk in reserve, so that the results can be written if that fills.
    """

    def __init__(self, path: Path | None, name: str) -> None:
        try:
            self.path = (path or new_folder(name)).absolute()
            make_folder(self.path)
            if (self.path / "events.jsonl").exists() or (self.path / "results.json").exists():
                raise BadInput(f"{path} holds an earlier run; choose another --out, or remove it")
            self._events = (self.path / "events.jsonl").open("xb", buffering=0)
            give_to_user(self.path / "events.jsonl")
        except OSError as error:
            raise BadInput(f"cannot write to {path or 'runs'}: {error.strerror}") from None
        self.failure: str | None = None
        """Why something could not be written."""
        self._unwritten = bytearray()
        self._reserve = Reserve(self.path)
        self._lock = threading.Lock()

    def open(self, name: str, mode: str = "ab") -> IO[bytes]:
        """Open a file that grows during the run, such as a capture or a recording.

        It is unbuffered, so a killed run keeps what it wrote. If the disk fills, it stops growing
        and raises nothing, and the folder has a `failure`.
        """
        make_folder((path := self.path / name).parent)
        file = _Growing(path, mode, self)
        give_to_user(path)
        return file

    def write(self, name: str, text: str) -> None:
        write_file(self.path / name, text)

    def write_in_reserve(self, name: str, text: str) -> None:
        """Write a file in the room that was held back, and give up the rest of that room."""
        if not self._reserve.turn_into(self.path / name, text):
            self.write(name, text)

    def log(self, event: Mapping[str, Any]) -> None:
        """Append an event to `events.jsonl`.

        What does not fit on the disk is kept, and written when it does.
        """
        with self._lock:
            if self._events.closed:
                return
            self._unwritten += json.dumps(event).encode() + b"\n"
            try:
                while self._unwritten:
                    del self._unwritten[: self._events.write(self._unwritten)]
            except OSError as error:
                self.give_up(error)

    def give_up(self, error: OSError) -> None:
        self.failure = self.failure or f"cannot write to {self.path}: {error.strerror}"

    def use_reserve(self) -> None:
        self._reserve.release()

    def close(self) -> None:
        self.use_reserve()
        with self._lock:
            self._events.close()


class _Growing(io.FileIO):
    """A file that takes each piece whole or not at all, and none once the folder has failed."""

    def __init__(self, path: Path, mode: str, folder: RunFolder) -> None:
        super().__init__(path, mode)
        self._folder = folder

    def write(self, piece: Any) -> int:
        written = 0
        try:
            while written < len(piece) and not self._folder.failure:
                written += super().write(piece[written:])
        except OSError as error:
            self._folder.give_up(error)
        if 0 < written < len(piece):
            with suppress(OSError):
                self.truncate(self.tell() - written)
        return len(piece)
