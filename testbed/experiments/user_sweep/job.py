"""What a worker does: one run, in a process and a temporary folder of its own.

An emulation changes the process that it runs in, and a run that crashes must not end its worker.
"""

from __future__ import annotations

import json
import os
import socket
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from tempfile import TemporaryDirectory

from testbed.config import machine
from testbed.errors import BadInput
from testbed.experiments.cluster import room_bytes
from testbed.experiments.own_code import Digests, code_problem, require_code
from testbed.experiments.pool import kill_group
from testbed.experiments.transfer import Files, files_in, unpack
from testbed.experiments.workers import stuck_words
from testbed.version import VERSION

LOCK = Path("/run/multicast-testbed-sweep.lock")
_PROGRAM = "testbed.cli.sweep_job"
_GRACE_S = 5


@dataclass(frozen=True)
class Job:
    files: Files
    is_emulated: bool
    run: list[str] = field(default_factory=list)
    """The arguments of `testbed run`."""
    checks: list[tuple[str, list[str]]] = field(default_factory=list)
    """In place of a run: arguments that are only checked, each with its name for an error."""
    version: str = VERSION
    code: Digests | None = None
    """The testbed's code, as it was when the sweep began."""
    search_path: list[str] = field(default_factory=list)
    """Folders among `files` to import from before any other."""
    time_limit_s: float | None = None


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


def worker_problem(version: str, must_emulate: bool, code: Digests | None = None) -> str | None:
    """Why this machine can take no part in a sweep, if it cannot."""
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
    """Raises `BadInput` on an unfit worker, which would otherwise fail every run that is left."""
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
    order = {"inputs": str(inputs), "run": [*job.run, f"--out={out}"], "checks": job.checks}
    order["search_path"] = [str(inputs / folder) for folder in job.search_path]
    (scratch / "job.json").write_text(json.dumps(order))
    status = _wait_for_program(scratch, held, job.time_limit_s)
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
    return Result(
        socket.gethostname(), error, was_killed, seconds, folder, status is None, left_out
    )


def _wait_for_program(scratch: Path, held: list[int], limit_s: float | None) -> int | None:
    """Return its status, or `None` if it had to be stopped at the limit.

    It ends when its standard input closes, so it cannot outlive this worker.
    """
    search_path = os.pathsep.join(str(Path(path).absolute()) for path in sys.path)
    with (scratch / "output").open("wb") as output:
        process = subprocess.Popen(
            [sys.executable, "-m", _PROGRAM],
            cwd=scratch,
            env={"OPENBLAS_NUM_THREADS": "1", **os.environ, "PYTHONPATH": search_path},
            stdin=subprocess.PIPE,
            stdout=output,
            stderr=output,
            pass_fds=held,
            start_new_session=True,
        )
    with process:
        try:
            with suppress(subprocess.TimeoutExpired):
                return process.wait(limit_s)
            process.terminate()  # A run that can still hear writes its results so far.
            with suppress(subprocess.TimeoutExpired):
                process.wait(_GRACE_S)
            return None
        finally:
            if process.returncode != 0:
                kill_group(process)


def _error(status: int, printed: str) -> str:
    if status < 0:
        return f"its process was killed by signal {-status}"
    last_line = printed.strip().rpartition("\n")[2]
    return last_line.removeprefix("error: ") or f"its process ended with status {status}"
