"""`testbed sweep FILE`. Exit status: 0 done, 1 a run failed, 2 bad input."""

from __future__ import annotations

import argparse
import sys
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NoReturn

from testbed.cli import options
from testbed.config.arguments import Parser
from testbed.errors import BadInput, RunFailed
from testbed.experiments.sweep import exit_with
from testbed.experiments.user_sweep import report, running
from testbed.experiments.user_sweep.attempts import Attempts
from testbed.experiments.user_sweep.plan import Plan
from testbed.experiments.user_sweep.summary import Summary
from testbed.experiments.workers import Workers


def main(arguments: Sequence[str] | None = None, prog: str = "testbed sweep") -> NoReturn:
    parser = Parser(
        prog,
        description="Run every combination of some options with several seeds, and compare them."
        " The same command resumes a sweep. Emulation needs sudo, or workers that have root.",
    )
    add = parser.add_argument
    add("file", type=Path, metavar="FILE", help="the options, what to vary, seeds and commands")
    add("--out", type=Path, metavar="DIR", help="the sweep's folder (runs/ and the file's name)")
    add("--check", action="store_true", help="check every case, and make no run")
    add("--repeats", type=int, default=2, metavar="N", help="most repeats of a distorted run (2)")
    Workers.add_options(parser)
    exit_with(partial(_sweep, parser.parse_args(arguments)))


def _sweep(given: argparse.Namespace) -> int:
    if given.repeats < 0:
        raise BadInput(f"--repeats must be at least 0, not {given.repeats}")
    if given.jobs is not None and given.scheduler:
        raise BadInput("--jobs is for this machine's cores; a cluster's workers set their own")
    workers = replace(Workers.from_options(given), time_limit_s=given.time_limit)
    plan = Plan(given.file, options.parser())
    attempts = Attempts(given.out or Path("runs", given.file.stem), plan, given.as_is)
    left = running.unsettled(plan, attempts, given.repeats)
    if attempts.fingerprint.foreign:
        attempts.fingerprint.admit(len(left), ". --as-is shows those that it has")
    _introduce(plan, len(plan.runs) - len(left), given.jobs or 1)
    running.check(plan, plan.runs if given.check else left, workers, attempts.fingerprint.code)
    if given.check:
        print("Every case can run")
        return 0
    attempts.begin()
    running.make_runs(plan, attempts, workers, given.repeats)
    return _conclude(Summary(plan, attempts), attempts.folder)


def _introduce(plan: Plan, kept: int, jobs: int) -> None:
    def counted(number: int, noun: str) -> str:
        return f"{number} {noun}{'s' * (number != 1)}"

    cases, seeds = counted(len(plan.cases), "case"), counted(len(plan.file.seeds), "seed")
    print(f"{plan.path}: {cases} with {seeds}, {counted(len(plan.runs), 'run')}")
    for note in plan.notes:
        print(f"note: {note}")
    if jobs > 1 and any(case.is_emulated for case in plan.cases):
        print("note: --jobs is for simulations; emulated runs take turns")
    if kept:
        print(f"{kept} of {len(plan.runs)} runs are kept from before")


def _conclude(summary: Summary, folder: Path) -> int:
    report.write(summary, folder)
    print(f"\n{report.as_text(summary)}\n")
    for warning in summary.warnings():
        print(f"warning: {warning}", file=sys.stderr)
    print(f"Runs: {folder / 'runs.csv'}\nMeans: {folder / 'means.csv'}")
    print(f"Report: {folder / 'report.html'}")
    if summary.failed:
        count = f"{len(summary.failed)} of {len(summary.plan.runs)}"
        again = "; the same command tries them again" * (not summary.attempts.fingerprint.foreign)
        stuck = " or are stuck" * any(summary.attempts.counted(r).is_stuck for r in summary.failed)
        raise RunFailed(f"{count} runs failed{stuck}{again}")
    return 0
