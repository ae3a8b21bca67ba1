"""What a worker does: one run, in a process and a temporary folder of its own.

An emulation changes the process that it runs in, and a run that crashes must not end its worker.
"""

from __future__ import annotations

import json
import os
import socket
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from testbed.config import machine
from testbed.errors import BadInput
from testbed.sweeps.execution import process
from testbed.sweeps.execution.cluster import room_bytes
from testbed.sweeps.execution.own_code import Digests, code_problem, require_code
from testbed.sweeps.execution.transfer import Files, files_in, unpack
from testbed.sweeps.execution.workers import stuck_words
from testbed.version import VERSION

LOCK = Path("/run/multicast-testbed-sweep.lock")


@dataclass(frozen=True)
class Job:
    files: Files
    is_emulated: bool
    run: list[str] = field(default_factory=list)
    """The arguments of `testbed run`."""
    checks: list[tuple[str, list[str]]] = field(default_factory=list)
    """The arguments to check in place of a run, each with its name for an error."""
    version: str = VERSION
    code: Digests | None = None
    """The testbed's code, as it was when the sweep began."""
    search_path: list[str] = field(default_factory=list)
    """The folders among `files` to import from before any other."""
    time_limit_s: float | None = None
    task: dict[str, Any] = field(default_factory=dict)
    """The `given` keys and any `failures` to measure, for a run that is more than its script."""
    keeps_folder: bool = True


@dataclass(frozen=True)
class Result:
    worker: str
    error: str | None
    was_killed: bool = False
    seconds: float = 0
    folder: Files = field(default_factory=dict)
    is_stuck: bool = False
    left_out: list[str] = field(default_factory=list)
    """The files that were too large for the worker to send."""
    is_refused: bool = False
    """Whether the job's error was bad input."""


def worker_problem(version: str, must_emulate: bool, code: Digests | None = None) -> str | None:
    """Return why this machine can take no part in a sweep, if it cannot."""
    name = socket.gethostname()
    if version != VERSION:
        return f"{name} has version {VERSION} of the testbed, and the sweep has {version}"
    if code and (problem := code_problem(code)):
        return problem
    if must_emulate and sys.platform == "linux" and os.geteuid() != 0:
        return f"{name} cannot emulate without root: start the sweep, or its workers, with sudo"
    if must_emulate and (found := machine.problems()):
        return f"{name} cannot emulate: {found[0]}"
    return None


def perform(job: Job) -> Result:
    """Do a job, and return its result.

    It raises `BadInput` on an unfit worker, which would otherwise fail every run that is left.
    """
    if problem := worker_problem(job.version, job.is_emulated, job.code):
        raise BadInput(problem)
    try:
        with (
            _turn(job.is_emulated) as held,
            TemporaryDirectory(prefix="testbed-sweep-", ignore_cleanup_errors=True) as scratch,
        ):
            result = _perform_in(Path(scratch), job, held)
    except OSError as error:
        return Result(socket.gethostname(), str(error))
    if job.code:
        require_code(job.code)
    return result


@contextmanager
def _turn(is_emulated: bool) -> Iterator[list[int]]:
    """Wait until no other job emulates on this machine. Gives the descriptors that say so."""
    if not is_emulated:
        yield []
        return
    import fcntl  # Not on Windows.

    with os.fdopen(os.open(LOCK, os.O_CREAT | os.O_RDONLY, 0o600)) as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        yield [lock.fileno()]


def _perform_in(scratch: Path, job: Job, held: list[int]) -> Result:
    began, inputs, out = time.monotonic(), scratch / "inputs", scratch / "run"
    unpack(job.files, inputs)
    for name in job.files:
        (inputs / name).chmod(0o755)  # A script's commands may run one.
    order: dict[str, Any] = {"inputs": str(inputs), "run": [*job.run, f"--out={out}"]}
    order |= {"checks": job.checks, "task": job.task, "keeps_folder": job.keeps_folder}
    order["search_path"] = [str(inputs / folder) for folder in job.search_path]
    (scratch / "job.json").write_text(json.dumps(order))
    status = process.run(scratch, held, job.time_limit_s)
    printed = (scratch / "output").read_bytes()
    made = {f"written/{n}": path for n, path in files_in(inputs).items() if n not in job.files}
    paths = files_in(out) | made | {"output.txt": scratch / "output"}
    folder, room = {}, room_bytes.get()
    for name, path in sorted(paths.items(), key=lambda file: file[1].stat().st_size):
        if (room := room - path.stat().st_size) >= 0:
            folder[name] = path.read_bytes()
    if status is None:
        error: str | None = stuck_words(job.time_limit_s or 0)
    else:
        error = _error(status, printed.decode(errors="replace")) if status else None
    was_killed, seconds = (status or 0) < 0, time.monotonic() - began
    left_out = sorted(paths.keys() - folder.keys())
    is_stuck, is_refused = status is None, status == 2
    return Result(
        socket.gethostname(), error, was_killed, seconds, folder, is_stuck, left_out, is_refused
    )


def _error(status: int, printed: str) -> str:
    if status < 0:
        return f"its process was killed by signal {-status}"
    last_line = printed.strip().rpartition("\n")[2]
    return last_line.removeprefix("error: ") or f"its process ended with status {status}"
