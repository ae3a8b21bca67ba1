"""Threads whose errors end the run with a sentence, where Python would print or keep them."""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from traceback import extract_tb
from typing import Any, TypeVar

from testbed.errors import BadInput, RunFailed

Result = TypeVar("Result")
Fail = Callable[[str], None]
"""A function that ends the run, for the cause that it is given. Any thread may call it."""
_own = threading.local()


def is_own_thread() -> bool:
    """Say whether the calling thread was started here, and so is none of the user's."""
    return hasattr(_own, "name")


def raise_failure(cause: str) -> None:
    """Stand in for a `Fail` in a part that is used outside a run."""
    raise RunFailed(cause)


def _described(name: str, error: BaseException) -> str:
    if isinstance(error, BadInput | RunFailed):
        return str(error)
    frame = extract_tb(error.__traceback__)[-1]
    place = f"{Path(frame.filename).name}, line {frame.lineno}"
    return f"the run's {name} thread failed: {place}: {type(error).__name__}: {error}"


@contextmanager
def reporting(name: str, fail: Fail) -> Iterator[None]:
    """Pass any error in the block to `fail`, and carry on after the block."""
    try:
        yield
    except BaseException as error:
        fail(_described(name, error))


def start_thread(name: str, work: Callable[[], object], fail: Fail) -> threading.Thread:
    """Start a daemon thread, and pass its error to `fail` if it has one."""

    def run() -> None:
        _own.name = name
        with reporting(name, fail):
            work()

    thread = threading.Thread(target=run, name=name, daemon=True)
    thread.start()
    return thread


class Worker(ThreadPoolExecutor):
    """One thread that does jobs in turn. A job's error goes to `fail` as well as to its future."""

    def __init__(self, name: str, fail: Fail, expected: tuple[type[Exception], ...] = ()) -> None:
        """`expected` errors are left to whoever reads the future."""
        super().__init__(1, name, setattr, (_own, "name", name))
        self._name, self._fail, self._expected = name, fail, expected

    def submit(self, job: Callable[..., Result], /, *args: Any, **keywords: Any) -> Future[Result]:
        future = super().submit(job, *args, **keywords)
        future.add_done_callback(self._report)
        return future

    def _report(self, future: Future[Any]) -> None:
        error = None if future.cancelled() else future.exception()
        if error and not isinstance(error, self._expected):
            self._fail(_described(self._name, error))
