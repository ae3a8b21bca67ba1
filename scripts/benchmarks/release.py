"""The releases that today's code is measured against, side by side."""

from __future__ import annotations

import subprocess
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from testbed import RunFailed
from testbed.bootstrap import CHECKOUT

RELEASE, LATEST_RELEASE = "111928d", "f9d9362"


@contextmanager
def unpacked_release(commit: str = RELEASE) -> Iterator[Path]:
    archive = subprocess.run(["git", "-C", CHECKOUT, "archive", commit], capture_output=True)
    if archive.returncode:
        raise RunFailed(f"this part needs a git clone that has the commit {commit}")
    with TemporaryDirectory() as folder:
        subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
        yield Path(folder)


def absolute(topology: str) -> str:
    """The release runs in a folder of its own."""
    return str(Path(topology).absolute()) if Path(topology).exists() else topology
