"""Performing jobs on a Dask cluster.

Dask cannot stop a task that has begun, so each task hands its job to a process that can be killed.
"""

from __future__ import annotations

import math
import sys
import threading
import uuid
import warnings
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import partial
from itertools import islice
from typing import TYPE_CHECKING, TypeVar

from testbed.errors import BadInput, RunFailed
from testbed.sweeps.execution.pool import Pool, Unfinished

if TYPE_CHECKING:
    from distributed import Client, Future

T = TypeVar("T")

_CONNECT_S, _ENDING_S = 10, 2
_LEAST_SUBMITTED = 16
_RESULTS_SHARE = 0.25
"""Of a worker's memory limit. Sending a result takes twice its size, and Dask kills a worker that
passes the limit meanwhile. It then makes the run again, perhaps for ever."""

# On a worker. A sweep keeps its processes between jobs, which then find their imports and maps.
_idle: list[tuple[str, Pool]] = []
_ended: set[str] = set()
_lock = threading.Lock()

room_bytes: ContextVar[float] = ContextVar("room_bytes", default=math.inf)
"""The size of the largest result that a job's worker could send back."""


def ask_each(scheduler: str, question: Callable[[], T]) -> dict[str, T]:
    """Return the answer of each worker, by its address."""
    with _connect(scheduler) as client:
        answers = client.run(question, on_error="return")
    for address, answer in answers.items():
        if isinstance(answer, Exception) and not isinstance(answer, OSError):
            remedy = "install this version of the testbed there"
            raise BadInput(f"the worker at {address} answers {answer!r}; {remedy}")
    # One that has just died is no loss.
    return {at: answer for at, answer in answers.items() if not isinstance(answer, OSError)}


def run(
    scheduler: str, jobs: Mapping[str, Callable[[], T]], time_limit_s: float | None
) -> Iterator[tuple[str, T | Unfinished]]:
    """Yield each job's name and outcome. Dask gives a lost worker's job to another.

    Jobs and results may hold whole files, so the cluster has only a few for each thread at a time.
    """
    with _connect(scheduler) as client:
        import distributed

        sweep, waiting, finishing = uuid.uuid4().hex, iter(jobs.items()), distributed.as_completed()
        names: dict[Future[T | Unfinished], str] = {}

        def submit_more() -> None:
            room = max(_LEAST_SUBMITTED, 2 * sum(client.nthreads().values())) - len(names)
            for name, job in islice(waiting, max(0, room)):
                task = partial(_perform, sweep, job, time_limit_s)
                with warnings.catch_warnings():
                    warnings.filterwarnings("ignore", "Sending large graph")
                    names[future := client.submit(task, pure=False)] = name
                finishing.add(future)

        try:
            submit_more()
            for future in finishing:
                name = names.pop(future)
                try:
                    outcome = future.result()
                except distributed.KilledWorker:
                    outcome = Unfinished.LOST
                future.release()
                yield name, outcome
                submit_more()
        finally:
            with suppress(Exception):  # The scheduler may be what was lost.
                client.run(_end, sweep, on_error="ignore", callback_timeout=_ENDING_S)


@contextmanager
def _connect(scheduler: str) -> Iterator[Client]:
    try:
        import distributed
        from distributed.comm.core import CommClosedError
    except ModuleNotFoundError:
        install = f"{sys.executable} -m pip install distributed"
        raise BadInput(f"--scheduler needs Dask: {install}") from None
    try:
        client = distributed.Client(scheduler, timeout=_CONNECT_S)
    except (OSError, ValueError) as error:
        raise BadInput(f"no Dask scheduler answers at {scheduler}: {error}") from None
    with client:
        try:
            yield client
        except (CancelledError, CommClosedError):
            lost = f"lost the Dask scheduler at {scheduler}; what had finished is kept"
            raise RunFailed(lost) from None


def _perform(sweep: str, job: Callable[[], T], time_limit_s: float | None) -> T | Unfinished:
    """Perform a job in a process of its sweep. This runs on a worker."""
    from distributed import get_worker

    worker = get_worker()
    limit = worker.memory_manager.memory_limit or math.inf
    job = partial(_within, _RESULTS_SHARE * limit / worker.state.nthreads, job)
    _close_idle(lambda owner: owner != sweep)  # A sweep that was killed has not said so.
    with _lock:
        own = next((each for each in _idle if each[0] == sweep), None)
        if own:
            _idle.remove(own)
    pool = own[1] if own else Pool(1, time_limit_s)
    try:
        return dict(pool.run({"": job}, lambda: sweep in _ended)).get("", Unfinished.LOST)
    finally:
        with _lock:
            _idle.append((sweep, pool))
        _close_idle(_ended.__contains__)


def _within(room: float, job: Callable[[], T]) -> T:
    room_bytes.set(room)
    return job()


def _end(sweep: str) -> None:
    """Kill the processes of a sweep that has ended. This runs on a worker."""
    _ended.add(sweep)
    _close_idle(_ended.__contains__)


def _close_idle(is_unwanted: Callable[[str], bool]) -> None:
    with _lock:
        for each in [each for each in _idle if is_unwanted(each[0])]:
            _idle.remove(each)
            each[1].close()
