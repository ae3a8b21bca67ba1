"""A sweep from start to end: checking its cases, making its runs, and summarising them."""

from __future__ import annotations

import math
import sys
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from testbed.errors import RunFailed
from testbed.sweeps import cross_check
from testbed.sweeps.execution import running
from testbed.sweeps.execution.workers import Workers
from testbed.sweeps.folder import copy
from testbed.sweeps.folder.attempts import Attempts
from testbed.sweeps.folder.earlier import Earlier
from testbed.sweeps.planning.plan import Plan
from testbed.sweeps.summary import report
from testbed.sweeps.summary.expectations import Expectation, doubtful_names
from testbed.sweeps.summary.means import Summary
from testbed.sweeps.summary.report import Checks

_MOST_NOTES = 8


@dataclass(frozen=True)
class Asked:
    """What the command line says, beside the sweep's file."""

    folder: Path
    workers: Workers = field(default_factory=Workers)
    repeats: int = 2
    as_is: bool = False
    only_checks: bool = False
    earlier: Earlier | None = None
    remarks: Sequence[str] = ()
    keeps_old_tables: bool = False
    """Whether a folder of other code's runs keeps its tables.

    This is for a `report` that measures something itself, which must not stand beside old runs.
    """
    may_lack_runs: bool = False
    """Whether a folder that takes no new run is summarised without those that it lacks."""


@dataclass(frozen=True)
class Finished:
    summary: Summary
    checks: Checks

    def judge(self) -> None:
        """Raise `RunFailed` if a run failed, or if anything that was expected does not hold."""
        summary, attempts = self.summary, self.summary.attempts
        if summary.failed:
            count = f"{len(summary.failed)} of {len(summary.plan.runs)}"
            again = "; the same command tries them again" * (not attempts.fingerprint.foreign)
            stuck = " or are stuck" * any(attempts.whole(run).is_stuck for run in summary.failed)
            raise RunFailed(f"{count} runs failed{stuck}{again}")
        if failing := [verdict.line for verdict in self.checks.verdicts if not verdict.holds]:
            raise RunFailed(f"the figures are kept, but this does not hold: {'; '.join(failing)}")


def run_sweep(plan: Plan, asked: Asked) -> Finished | None:
    """Make the runs that the folder lacks, and write and print the results."""
    expectations = [Expectation.parse(line, plan) for line in plan.file.expect]
    plan.notes += doubtful_names(plan, expectations)
    attempts = Attempts(asked.folder, plan, asked.as_is, asked.earlier)
    fingerprint, workers = attempts.fingerprint, asked.workers
    if fingerprint.foreign and asked.may_lack_runs:
        made = list(filter(attempts.finished, plan.runs))
        if made and (lacking := len(plan.runs) - len(made)):
            print(f"note: the folder lacks {lacking} of the runs, and no new run may join the old")
            plan.keep_only(made)
    left = running.unsettled(plan, attempts, asked.repeats)
    if fingerprint.foreign:
        fingerprint.admit(len(left), ". --as-is shows those that it has")
    _introduce(plan, len(plan.runs) - len({(run.case.number, run.seed) for run in left}), workers)
    unchecked = plan.runs if asked.only_checks else [run for run in left if not run.part]
    running.check(plan, unchecked, workers, fingerprint.code)
    obstacle = running.obstacle_to_emulating(workers) if plan.file.cross_check else None
    if obstacle:
        print(f"note: the cross-check needs a machine that can emulate: {obstacle}")
    if asked.only_checks:
        print("Every case can run")
        return None
    attempts.begin()
    warnings = list(_make_runs(plan, attempts, asked))
    chosen = cross_check.choose(plan, attempts)
    if not (obstacle or fingerprint.foreign):
        running.make_runs(plan, attempts, workers, asked.repeats, chosen)
    comparisons = cross_check.compare(chosen, attempts)
    warnings += filter(None, (comparison.warning for comparison in comparisons))
    if len(comparisons) < plan.file.cross_check:
        cause = obstacle or "there are no more simulated runs to emulate"
        count = f"{len(comparisons)} of the {plan.file.cross_check}"
        warnings.append(f"Only {count} cross-checks were made: {cause}.")
    summary = Summary(plan, attempts)
    verdicts = [expectation.judge(summary) for expectation in expectations]
    finished = Finished(summary, Checks(verdicts, comparisons, warnings, asked.remarks))
    if (
        asked.keeps_old_tables
        and fingerprint.foreign
        and (table := asked.folder / "table.md").exists()
    ):
        print(f"{table.read_text()}\n{fingerprint.warning}")
    else:
        _conclude(finished, asked.folder)
    return finished


def _introduce(plan: Plan, kept: int, workers: Workers) -> None:
    def counted(number: int, noun: str) -> str:
        return f"{number} {noun}{'s' * (number != 1)}"

    cases, seeds = counted(len(plan.cases), "case"), counted(len(plan.seeds), "seed")
    more = " at first" * bool(plan.file.precision)
    print(f"{plan.path}: {cases} with {seeds}{more}, {counted(len(plan.runs), 'run')}")
    for note in plan.notes:
        print(f"note: {note}")
    if workers.was_given_jobs and any(case.is_emulated for case in plan.cases):
        print("note: --jobs is for simulations; emulated runs take turns")
    if kept:
        print(f"{kept} of {len(plan.runs)} runs are kept from before")


def _make_runs(plan: Plan, attempts: Attempts, asked: Asked) -> Iterator[str]:
    """Make the runs, with more seeds until the intervals are tight. Yields any warning."""
    while True:
        if not attempts.fingerprint.foreign:
            copy.keep(plan, asked.folder)
        running.make_runs(plan, attempts, asked.workers, asked.repeats)
        if not (wanted := plan.file.precision) or (summary := Summary(plan, attempts)).failed:
            return
        width, where = summary.widest_interval()
        count, aim = plan.seed_count, f"{100 * wanted:g}%"
        if width <= wanted:
            names = ", ".join(summary.tightened())
            print(f"With {count} seeds, every interval of {names} is within {aim} of its mean")
            return
        widest = f"{where} is not known" if width == math.inf else f"that of {where} is {width:.1%}"
        # An interval narrows as the root of the count, but a few seeds tell its width poorly.
        needed = math.ceil(count * min(2, (width / wanted) ** 2))
        plan.seed_count = min(needed, len(plan.file.seeds))
        is_barred = attempts.fingerprint.foreign and not all(map(attempts.finished, plan.runs))
        if plan.seed_count == count or is_barred:
            plan.seed_count = count
            yield f"The intervals are not within {aim} at the limit of {count} seeds: {widest}."
            return
        print(f"With {count} seeds, the widest interval is over {aim}: {widest}", flush=True)


def _conclude(finished: Finished, folder: Path) -> None:
    summary, checks = finished.summary, finished.checks
    own = report.write(summary, folder, checks)
    print(f"\n{own or report.as_text(summary)}\n")
    for comparison in checks.comparisons:
        print(f"cross-check: {comparison}")
    for verdict in checks.verdicts:
        print(f"expect: {verdict}")
    notes = summary.notes()
    for note in notes[:_MOST_NOTES]:
        print(f"note: {note}")
    if notes[_MOST_NOTES:]:
        print(f"note: the report has {len(notes) - _MOST_NOTES} more notes")
    sys.stdout.flush()
    for warning in *summary.warnings(), *checks.warnings:
        print(f"warning: {warning}", file=sys.stderr)
    if own:
        print(f"Tables, plots and runs.csv are in {folder}")
    else:
        print(f"Runs: {folder / 'runs.csv'}\nMeans: {folder / 'means.csv'}")
    if summary.plan.fails_each:
        print(f"Failures: {folder / 'failures.csv'}")
    print(f"Report: {folder / 'report.html'}")
