"""Where a sweep's runs are made, and how long each may take."""

from __future__ import annotations

import argparse
import math
import os
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing
from dataclasses import dataclass
from typing import TypeVar

from testbed.errors import BadInput, RunFailed
from testbed.sweeps.execution import cluster
from testbed.sweeps.execution.pool import Pool, Unfinished

T = TypeVar("T")
Jobs = Mapping[str, Callable[[], T]]

HOUR_S = 3600
SIMULATED_LIMIT_S, EMULATED_LIMIT_S = HOUR_S, 4 * HOUR_S
"""The Lcast paper's traces last 2.5 hours, and an emulation may replay one in real time."""


@dataclass(frozen=True)
class Workers:
    processes: int = 1
    scheduler: str | None = None
    time_limit_s: float | None = None
    was_given_jobs: bool = False

    @staticmethod
    def add_options(parser: argparse.ArgumentParser) -> None:
        add = parser.add_argument
        add("--jobs", type=int, metavar="N", help="simulations at once (one for each core)")
        add("--scheduler", metavar="ADDRESS", help="make the runs on a Dask cluster")
        words = "stop a run after this long, as in 90s, 30m or 2h; 0 is never (1h; 4h if emulated)"
        add("--time-limit", type=_seconds, metavar="TIME", help=words)
        words = "show the folder's figures, even if the code or an input has changed since"
        add("--as-is", action="store_true", help=words)

    @classmethod
    def for_sweep(cls, options: argparse.Namespace, usual_limit_s: float | None = None) -> Workers:
        """Choose the workers for a sweep's file. With no limit, each run has its engine's."""
        if options.jobs is not None and options.scheduler:
            raise BadInput("--jobs is for this machine's cores; a cluster's workers set their own")
        if options.jobs is not None and options.jobs < 1:
            raise BadInput(f"--jobs must be at least 1, not {options.jobs}")
        limit_s = usual_limit_s if options.time_limit is None else options.time_limit
        jobs = options.jobs or os.cpu_count() or 1
        return cls(jobs, options.scheduler, limit_s, was_given_jobs=(options.jobs or 1) > 1)

    @classmethod
    def from_options(cls, options: argparse.Namespace) -> Workers:
        """Choose the workers from options that may have only `jobs` and `scheduler`."""
        jobs = None if options.scheduler else options.jobs
        return cls.for_sweep(
            argparse.Namespace(**{"time_limit": None} | vars(options) | {"jobs": jobs})
        )

    def ask_each(self, question: Callable[[], T]) -> dict[str, T]:
        """Return the answer of each of a cluster's workers by its address, or this machine's."""
        if self.scheduler:
            return cluster.ask_each(self.scheduler, question)
        return {"localhost": question()}

    def check(self, find_problem: Callable[[], str | None]) -> None:
        """Raise `BadInput` if any worker finds a reason why it can take no part."""
        if not (answers := self.ask_each(find_problem)):
            print("The cluster has no worker yet; waiting for one", flush=True)
        for address, problem in answers.items():
            if problem:
                raise BadInput(f"the worker at {address}: {problem}" if self.scheduler else problem)

    def run(self, jobs: Jobs[T], if_lost: T | None = None) -> Iterator[tuple[str, T]]:
        """Yield each job's name and result, as it finishes.

        A job whose every process dies gives `if_lost`, or else ends the sweep. One that passes
        the time limit always ends it.
        """
        for name, outcome in self._outcomes(jobs):
            if not isinstance(outcome, Unfinished):
                yield name, outcome
            elif outcome is Unfinished.STUCK:
                raise RunFailed(f"{name} was {stuck_words(self.time_limit_s or 0)}")
            elif if_lost is not None:
                yield name, if_lost
            else:
                remedy = "give each more" if self.scheduler else "lower --jobs"
                raise RunFailed(
                    f"the workers that take {name} keep dying, perhaps for want of memory; {remedy}"
                )

    def _outcomes(self, jobs: Jobs[T]) -> Iterator[tuple[str, T | Unfinished]]:
        if self.scheduler:
            yield from cluster.run(self.scheduler, jobs, self.time_limit_s)
        elif self.processes > 1 or self.time_limit_s:
            with closing(Pool(self.processes, self.time_limit_s)) as pool:
                yield from pool.run(jobs)
        else:
            yield from ((name, job()) for name, job in jobs.items())


def stuck_words(limit_s: float) -> str:
    return f"stopped after {limit_s:g} s; give a longer --time-limit if it was only slow"


def _seconds(text: str) -> float:
    match = re.fullmatch(r"([0-9]+(?:\.[0-9]*)?) ?(s|m|min|h|)", text)
    if not match or math.isinf(float(match[1])):
        raise argparse.ArgumentTypeError(f"expected a time such as 90s, 30m or 2h, not {text!r}")
    return float(match[1]) * {"m": 60, "min": 60, "h": HOUR_S}.get(match[2], 1)
