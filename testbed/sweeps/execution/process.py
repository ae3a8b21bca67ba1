"""The process of one job, which is stopped at its time limit and cannot outlive its worker."""

from __future__ import annotations

import os
import signal
import subprocess
import sys
import time
import traceback
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import BinaryIO, NoReturn

from testbed.sweeps.execution import pool

_PROGRAM = "testbed.cli.sweep_job"
_USUAL_IMPORTS = "testbed.simulator.engine", "scipy.optimize", "scipy.sparse.csgraph", "jinja2"
_GRACE_S = 5
_LOOK_EVERY_S = 0.005


def run(scratch: Path, held: list[int], limit_s: float | None) -> int | None:
    """Return the status of the job in `scratch`, or `None` if it had to be stopped at the limit.

    `held` are the descriptors that an emulation keeps open. A simulation has none.
    """
    with (scratch / "output").open("wb") as output:
        can_fork = sys.platform == "linux" and pool.is_serving() and not held
        process = _Fork(scratch, output) if can_fork else _start(scratch, output, held)
    assert process.stdin
    with process.stdin:  # The program ends when this closes.
        try:
            with suppress(subprocess.TimeoutExpired):
                return process.wait(limit_s)
            process.terminate()  # A run that can still hear writes its results so far.
            with suppress(subprocess.TimeoutExpired):
                process.wait(_GRACE_S)
            return None
        finally:
            if process.returncode != 0:
                pool.kill_group(process)


def _start(scratch: Path, output: BinaryIO, held: list[int]) -> subprocess.Popen[bytes]:
    search_path = os.pathsep.join(str(Path(path).absolute()) for path in sys.path)
    return subprocess.Popen(
        [sys.executable, "-m", _PROGRAM],
        cwd=scratch,
        env={**pool.environment(), "PYTHONPATH": search_path},
        stdin=subprocess.PIPE,
        stdout=output,
        stderr=output,
        pass_fds=held,
        start_new_session=True,
    )


class _Fork:
    """The program as a copy of its worker, which saves a short run the second of its imports."""

    def __init__(self, scratch: Path, output: BinaryIO) -> None:
        for name in _PROGRAM, *_USUAL_IMPORTS:
            import_module(name)
        sys.stdout.flush()
        theirs, ours = os.pipe()
        self.returncode: int | None = None
        self.pid = os.fork()
        if not self.pid:
            os.close(ours)
            _be_the_program(scratch, theirs, output.fileno())
        os.close(theirs)
        self.stdin = os.fdopen(ours, "wb")

    def wait(self, timeout: float | None = None) -> int:
        began = time.monotonic()
        while self.returncode is None:
            pid, status = os.waitpid(self.pid, os.WNOHANG)
            if pid:
                self.returncode = os.waitstatus_to_exitcode(status)
            elif timeout is not None and time.monotonic() > began + timeout:
                raise subprocess.TimeoutExpired(_PROGRAM, timeout)
            else:
                time.sleep(_LOOK_EVERY_S)
        return self.returncode

    def terminate(self) -> None:
        os.kill(self.pid, signal.SIGTERM)

    def kill(self) -> None:
        if self.returncode is None:
            os.kill(self.pid, signal.SIGKILL)


def _be_the_program(scratch: Path, stdin: int, output: int) -> NoReturn:
    status = 1
    try:
        os.setsid()
        for descriptor, standard in (stdin, 0), (output, 1), (output, 2):
            os.dup2(descriptor, standard)
        sys.path[:] = [str(Path(path).absolute()) for path in sys.path]
        os.chdir(scratch)
        import_module(_PROGRAM).start()
    except SystemExit as ending:
        status = ending.code if isinstance(ending.code, int) else 1
    except BaseException:
        traceback.print_exc()
    finally:
        with suppress(OSError, ValueError):
            sys.stdout.flush()
            sys.stderr.flush()
        os._exit(status)
