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
    keeps_folders: bool = False
    """Whether an experiment keeps each run's folder, and not only its figures."""
    was_given_jobs: bool = False

    @staticmethod
    def add_options(parser: argparse.ArgumentParser) -> None:
        add = parser.add_argument
        add("--jobs", type=int, metavar="N", help="simulations at once (one for each core)")
        add("--scheduler", metavar="ADDRESS", help="make the runs on a Dask cluster")
        add_run_options(parser)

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
    def from_options(
        cls, options: argparse.Namespace, usual_limit_s: float = SIMULATED_LIMIT_S
    ) -> Workers:
        """Choose the workers for an experiment. Its emulated runs take turns on this machine."""
        given = vars(options)
        jobs, scheduler = given.get("jobs"), given.get("scheduler")
        if jobs is not None and jobs < 1:
            raise BadInput(f"--jobs must be at least 1, not {jobs}")
        if is_emulated := given.get("engine") == "emulate":
            if scheduler:
                raise BadInput("--scheduler needs --engine simulate: emulated runs take turns here")
            if (jobs or 1) > 1:
                print("note: --jobs is for simulations; emulated runs take turns")
            jobs, usual_limit_s = 1, EMULATED_LIMIT_S
        limit_s = given.get("time_limit")
        limit_s = usual_limit_s if limit_s is None else limit_s
        return cls(jobs or os.cpu_count() or 1, scheduler, limit_s or None, is_emulated)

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

    def run(
        self, jobs: Jobs[T], if_lost: T | None = None, if_stuck: T | None = None
    ) -> Iterator[tuple[str, T]]:
        """Yield each job's name and result, as it finishes.

        A job whose every process dies gives `if_lost`, and one that passes the time limit gives
        `if_stuck`. Without those, it ends the sweep.
        """
        for name, outcome in self._outcomes(jobs):
            if not isinstance(outcome, Unfinished):
                yield name, outcome
            elif (stand_in := if_stuck if outcome is Unfinished.STUCK else if_lost) is not None:
                yield name, stand_in
            elif outcome is Unfinished.STUCK:
                raise RunFailed(f"{name} was {stuck_words(self.time_limit_s or 0)}")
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


def add_run_options(parser: argparse.ArgumentParser) -> None:
    """Add the options of every command that makes many runs and resumes."""
    words = "stop a run after this long, as in 90s, 30m or 2h; 0 is never (1h; 4h if emulated)"
    parser.add_argument("--time-limit", type=_seconds, metavar="TIME", help=words)
    words = "show the figures that the folder has, even if the code or an input has changed since"
    parser.add_argument("--as-is", action="store_true", help=words)


def stuck_words(limit_s: float) -> str:
    return f"stopped after {limit_s:g} s; give a longer --time-limit if it was only slow"


def _seconds(text: str) -> float:
    match = re.fullmatch(r"([0-9]+(?:\.[0-9]*)?) ?(s|m|min|h|)", text)
    if not match or math.isinf(float(match[1])):
        raise argparse.ArgumentTypeError(f"expected a time such as 90s, 30m or 2h, not {text!r}")
    return float(match[1]) * {"m": 60, "min": 60, "h": HOUR_S}.get(match[2], 1)
