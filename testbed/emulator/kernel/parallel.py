"""Overlapping the many small waits, for the kernel or for a program, that building involves."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")


def in_parallel(
    function: Callable[[Item], Result], items: Iterable[Item], threads: int = 12
) -> Iterator[Result]:
    """Yield a function's result for each item, as `map` does, from several threads.

    After an error or a signal, calls that have not begun never do.
    """
    pool = ThreadPoolExecutor(threads)
    try:
        yield from pool.map(function, items)
    finally:
        pool.shutdown(cancel_futures=True)
