"""Room on the disk that a run holds back for its results."""

from __future__ import annotations

import os
import shutil
import tempfile
from contextlib import suppress
from pathlib import Path
from typing import IO

from testbed.storage.files import give_to_user

_MOST_BYTES = 16 << 20


class Reserve:
    """A file with no name, so that it goes however the run ends. Not every system can keep one."""

    def __init__(self, folder: Path) -> None:
        """Hold 16 MB, or half of what is free if that is less."""
        self._file: IO[bytes] | None = None
        with suppress(OSError, AttributeError):
            size = min(_MOST_BYTES, shutil.disk_usage(folder).free // 2)
            self._file = _unnamed_file(folder)
            os.posix_fallocate(self._file.fileno(), 0, size)

    def turn_into(self, path: Path, text: str) -> bool:
        """Write `text` over the reserve, and name that `path`. Says whether it could.

        Room that was first given back could be taken by whatever is filling the disk.
        """
        partial = path.with_name(f"{path.name}.partial")
        try:
            if not self._file:
                return False
            self._file.write(text.encode(errors="replace"))
            self._file.truncate()
            descriptors = os.open("/proc/self/fd", os.O_RDONLY)
            try:  # Only with a folder's descriptor does Python follow the link.
                os.link(str(self._file.fileno()), partial, src_dir_fd=descriptors)
            finally:
                os.close(descriptors)
            give_to_user(partial)
            partial.replace(path)
        except OSError:
            return False
        finally:
            self.release()
        return True

    def release(self) -> None:
        if self._file:
            with suppress(OSError):
                self._file.close()
        self._file = None


def _unnamed_file(folder: Path) -> IO[bytes]:
    """Open one that can be given a name later, if the file system allows that."""
    try:
        return os.fdopen(os.open(folder, os.O_TMPFILE | os.O_WRONLY, 0o666), "wb")
    except OSError:
        return tempfile.TemporaryFile(dir=folder)
