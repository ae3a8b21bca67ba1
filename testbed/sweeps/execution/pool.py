"""Processes that perform jobs one after another, and that can be killed at any moment.

Each has a folder of its own for its jobs and answers. Processes of a standard pool share a pipe,
and one that is killed while it writes there leaves the reader waiting for ever.
"""

from __future__ import annotations

import os
import pickle
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
import time
import traceback
from collections import Counter, deque
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from enum import Enum
from pathlib import Path
from typing import Any, Protocol, TypeVar

from testbed.errors import RunFailed

T = TypeVar("T")

_MOST_DEATHS = 3
_LOOK_EVERY_S = 0.01
_PROGRAM = f"import sys; sys.path[:] = sys.argv[2:]; from {__name__} import serve; serve()"
_serving = threading.Event()


class Unfinished(Enum):
    STUCK = "it passed its time limit"
    LOST = "every process that took it died"


class Pool:
    def __init__(self, size: int, time_limit_s: float | None) -> None:
        self._size, self._time_limit_s = size, time_limit_s
        self._idle: list[_Process] = []
        self._busy: dict[str, _Process] = {}

    def run(
        self, jobs: Mapping[str, Callable[[], T]], is_ended: Callable[[], bool] = lambda: False
    ) -> Iterator[tuple[str, T | Unfinished]]:
        """Yield each job's name and outcome. A job whose process dies is started again."""
        waiting, deaths = deque(jobs), Counter[str]()
        while (waiting or self._busy) and not is_ended():
            while waiting and len(self._busy) < self._size:
                name = waiting.popleft()
                self._busy[name] = self._idle.pop() if self._idle else _Process()
                self._busy[name].begin(jobs[name])
            time.sleep(_LOOK_EVERY_S)
            for name, process in list(self._busy.items()):
                if process.has_answered:
                    self._idle.append(self._busy.pop(name))
                    yield name, process.take_answer()
                elif process.has_died:
                    self._busy.pop(name).kill()
                    deaths[name] += 1
                    if deaths[name] < _MOST_DEATHS:
                        waiting.append(name)
                    else:
                        yield name, Unfinished.LOST
                elif self._time_limit_s and process.busy_s > self._time_limit_s:
                    self._busy.pop(name).kill()
                    yield name, Unfinished.STUCK

    def close(self) -> None:
        """Kill every process, with whatever it is doing."""
        for process in *self._idle, *self._busy.values():
            process.kill()
        self._idle, self._busy = [], {}


class Killable(Protocol):
    pid: int

    def kill(self) -> None: ...

    def wait(self) -> int: ...


def is_serving() -> bool:
    """Say whether this process is one of a pool's, which holds no state of the sweep or a user."""
    return _serving.is_set()


def environment() -> dict[str, str]:
    """Return the environment of a process that has one core."""
    return {"OPENBLAS_NUM_THREADS": "1", **os.environ}


def kill_group(process: Killable) -> None:
    """Kill a process that leads a session, and those that it started there."""
    if sys.platform != "win32":
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(process.pid, signal.SIGKILL)
    process.kill()
    process.wait()


def kill_own_group() -> None:
    """Kill this process, which leads a session, and those that it started there."""
    if sys.platform != "win32":
        os.killpg(os.getpid(), signal.SIGKILL)
    os._exit(1)


class _Process:
    def __init__(self) -> None:
        self._scratch = tempfile.TemporaryDirectory(
            prefix="testbed-worker-", ignore_cleanup_errors=True
        )
        self._folder, self._began = Path(self._scratch.name), 0.0
        self._process = subprocess.Popen(
            [sys.executable, "-c", _PROGRAM, self._folder, *sys.path],
            stdin=subprocess.PIPE,
            bufsize=0,
            env=environment(),
            start_new_session=True,  # Ctrl-C is the sweep's to handle.
        )

    def begin(self, job: Callable[[], object]) -> None:
        _write(self._folder / "job", job)
        self._began = time.monotonic()
        assert self._process.stdin
        with suppress(OSError):  # It has died, as `has_died` will say.
            self._process.stdin.write(b"\n")

    @property
    def busy_s(self) -> float:
        return time.monotonic() - self._began

    @property
    def has_answered(self) -> bool:
        return (self._folder / "answer").exists()

    @property
    def has_died(self) -> bool:
        return self._process.poll() is not None

    def take_answer(self) -> Any:
        """Return what the job returned, or raise what it raised."""
        with (path := self._folder / "answer").open("rb") as file:
            value, trace = pickle.load(file)
        path.unlink()
        if trace:
            raise value from RuntimeError(f"in the run's own process:\n{trace}")
        return value

    def kill(self) -> None:
        with self._process:
            kill_group(self._process)
        self._scratch.cleanup()


def serve() -> None:
    """Perform a job for each byte of standard input, and end at once when that closes."""
    folder, orders, due = Path(sys.argv[1]), os.dup(0), threading.Semaphore(0)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    _serving.set()
    tempfile.tempdir = str(folder)  # So a job that is killed leaves nothing behind.

    def listen() -> None:
        while os.read(orders, 1):
            due.release()
        shutil.rmtree(folder, ignore_errors=True)
        kill_own_group()

    threading.Thread(target=listen, name="orders", daemon=True).start()
    while due.acquire():
        partial = folder / "answer.partial"
        try:
            _write(partial, (pickle.loads((folder / "job").read_bytes())(), None))
        except Exception as error:
            _write(partial, (_portable(error), traceback.format_exc()))
        sys.stdout.flush()
        partial.replace(folder / "answer")


def _write(path: Path, value: object) -> None:
    import cloudpickle  # It also sends functions that the user's own program defines.

    try:
        with path.open("wb") as file:
            cloudpickle.dump(value, file)
    except OSError as error:
        remedy = "name another folder in TMPDIR"
        raise RunFailed(f"cannot write to {path.parents[1]}: {error.strerror}; {remedy}") from None


def _portable(error: Exception) -> Exception:
    """Return the error, or its words if another process could not rebuild it."""
    with suppress(Exception):
        if not hasattr(sys.modules[type(error).__module__], "__source__"):  # A user's file.
            pickle.loads(pickle.dumps(error))
            return error
    return RunFailed(f"{type(error).__name__}: {error}")
