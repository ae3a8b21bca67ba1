"""Checking a sweep's cases, and handing its runs to the workers until each is settled."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial

from testbed.errors import BadInput
from testbed.experiments.sweep import LONG_S
from testbed.experiments.user_sweep import job
from testbed.experiments.user_sweep.attempts import Attempt, Attempts
from testbed.experiments.user_sweep.job import Job, Result
from testbed.experiments.user_sweep.plan import Plan, Run
from testbed.experiments.workers import Workers
from testbed.report.time_left import TimeLeft
from testbed.version import VERSION

_MOST_KILLS = 3


def check(plan: Plan, runs: list[Run], workers: Workers) -> None:
    """On the workers, since this machine may not be one that could make the runs."""
    if not runs:
        return
    must_emulate = any(run.case.is_emulated for run in runs)
    answers = workers.ask_each(partial(job.worker_problem, VERSION, must_emulate))
    if not answers:
        print("The cluster has no worker yet; waiting for one", flush=True)
    for address, problem in answers.items():
        if problem:
            raise BadInput(f"the worker at {address}: {problem}" if workers.scheduler else problem)
    jobs: dict[str, Job] = {}
    for run in runs:  # With each seed, since a generated map or a sample depends on it.
        case = run.case
        checks = jobs.setdefault(str(case.number), Job(case.files, case.is_emulated)).checks
        checks.extend((run.label, run.arguments(script)) for script in case.scripts)
    for _, result in _perform(jobs, workers):
        if result.error:
            raise BadInput(f"{plan.path}: {result.error}")


def unsettled(plan: Plan, attempts: Attempts, repeats: int) -> list[Run]:
    """The runs that never finished, and the distorted ones that may still be repeated."""

    def is_settled(run: Run) -> bool:
        if not (finished := attempts.finished(run)):
            return False
        return not (run.case.is_emulated and finished[-1].warnings) or len(finished) > repeats

    return [run for run in plan.runs if not is_settled(run)]


def make_runs(plan: Plan, attempts: Attempts, workers: Workers, repeats: int) -> None:
    """A run that fails is left for the next resumption, unless something killed it."""
    kills: Counter[str] = Counter()
    failed: set[str] = set()
    time_left = TimeLeft(len(plan.runs) - len(unsettled(plan, attempts, repeats)))
    while left := {r.name: r for r in unsettled(plan, attempts, repeats) if r.name not in failed}:
        jobs = {
            name: Job(run.case.files, run.case.is_emulated, run.arguments(run.case.scripts[0]))
            for name, run in left.items()
        }
        settled = len(plan.runs) - len(left)
        for name, result in _perform(jobs, workers):
            run, attempt = left[name], attempts.add(left[name], result)
            kills[name] += result.was_killed
            if attempt.error:
                is_repeated = result.was_killed and kills[name] < _MOST_KILLS
                failed |= set() if is_repeated else {name}
            else:
                is_distorted = run.case.is_emulated and bool(attempt.warnings)
                is_repeated = is_distorted and len(attempts.finished(run)) <= repeats
            settled += not is_repeated
            outcome = _outcome(attempt, workers) + "; it will be repeated" * is_repeated
            outcome += time_left.words(settled, len(plan.runs), least_s=LONG_S)
            print(f"[{settled}/{len(plan.runs)}] {run.label}: {outcome}", flush=True)


def _perform(jobs: Mapping[str, Job], workers: Workers) -> Iterator[tuple[str, Result]]:
    """Simulations go first, so that none takes a processor from an emulation."""
    alone = replace(workers, processes=1)
    for is_emulated, where in (False, workers), (True, alone):
        chosen = {
            n: partial(job.perform, j) for n, j in jobs.items() if j.is_emulated == is_emulated
        }
        if chosen:
            yield from where.run(chosen, if_lost=Result("", "every worker that took it died"))


def _outcome(attempt: Attempt, workers: Workers) -> str:
    place = f" on {attempt.worker}" if workers.scheduler and attempt.worker else ""
    if attempt.error:
        return f"failed{place}: {attempt.error}"
    return f"{attempt.seconds:.0f} s{place}" + ", with a fidelity warning" * bool(attempt.warnings)
