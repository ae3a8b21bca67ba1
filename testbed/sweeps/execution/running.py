"""Checking a sweep's cases, and handing its runs to the workers until each is settled."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial

from testbed.errors import BadInput
from testbed.report.time_left import TimeLeft
from testbed.sweeps.execution import job
from testbed.sweeps.execution.job import Job, Result
from testbed.sweeps.execution.own_code import Digests
from testbed.sweeps.execution.workers import EMULATED_LIMIT_S, SIMULATED_LIMIT_S, Workers
from testbed.sweeps.folder import copy
from testbed.sweeps.folder.attempts import Attempt, Attempts, lack_words
from testbed.sweeps.planning.plan import Case, Plan, Run
from testbed.version import VERSION

LONG_S = 60
"""A sweep says how long it will still take, if that is at least this."""
_MOST_KILLS = 3


def check(plan: Plan, runs: list[Run], workers: Workers, code: Digests | None = None) -> None:
    """Check the runs on the workers, since this machine may not be one that could make them."""
    if not runs:
        return
    must_emulate = any(run.case.is_emulated for run in runs)
    workers.check(partial(job.worker_problem, VERSION, must_emulate, code))
    jobs: dict[str, Job] = {}
    if plan.measures_itself:  # It may never use them, so each set of options is tried only once.
        with_a_map = (run for run in runs if run.case.given.keys() & {"topology", "custom", "topo"})
        runs = list({tuple(run.case.arguments): run for run in reversed(list(with_a_map))}.values())
    for run in runs:  # With each seed, since a generated map or a sample depends on it.
        case = run.case
        alike = f"{case.engine} {sorted(case.files)} {case.given.get('topology')}"
        checks = jobs.setdefault(alike, _job(case, workers, code)).checks
        checks.extend((run.label, run.arguments(script)) for script in case.scripts)
    for name, result in _perform(jobs, workers):
        if result.error:
            what = f"the check of {jobs[name].checks[0][0]} was " * result.is_stuck
            raise BadInput(f"{plan.path}: {what}{result.error}")


def obstacle_to_emulating(workers: Workers) -> str | None:
    """Say why some worker cannot emulate, if one cannot."""
    answers = workers.ask_each(partial(job.worker_problem, VERSION, True))
    return next(filter(None, answers.values()), None)


def _every_run(plan: Plan, attempts: Attempts, runs: list[Run] | None) -> list[Run]:
    """Return some runs, or else the plan's own, and the parts that those have listed so far."""
    if runs is not None:
        return runs
    return [*plan.runs, *(part for run in plan.runs for part in attempts.parts(run))]


def unsettled(
    plan: Plan, attempts: Attempts, repeats: int, runs: list[Run] | None = None
) -> list[Run]:
    """Return the runs that never finished, and the distorted ones that may still be repeated."""

    def is_settled(run: Run) -> bool:
        if attempts.fingerprint.foreign:  # No run may be added, so each stays as it ended.
            return bool(attempts.of(run))
        if not (finished := attempts.finished(run)):
            return False
        return not (run.case.is_emulated and finished[-1].warnings) or len(finished) > repeats

    return [run for run in _every_run(plan, attempts, runs) if not is_settled(run)]


def make_runs(
    plan: Plan, attempts: Attempts, workers: Workers, repeats: int, runs: list[Run] | None = None
) -> None:
    """Make a sweep's runs.

    One that fails or is stuck is left for the next resumption, unless killed.
    """
    fingerprint = attempts.fingerprint
    kills: Counter[str] = Counter()
    failed: set[str] = set()
    while left := {
        r.name: r for r in unsettled(plan, attempts, repeats, runs) if r.name not in failed
    }:
        jobs = {name: _job_of(run, plan, workers, attempts) for name, run in left.items()}
        total = len(_every_run(plan, attempts, runs))
        time_left = TimeLeft(settled := total - len(left))
        for name, result in _perform(jobs, workers):
            if not workers.scheduler:
                fingerprint.require_unedited()
            if result.is_refused and plan.measures_itself:
                raise BadInput(f"{plan.path}: {left[name].label}: {result.error}")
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
            outcome += time_left.words(settled, total, least_s=LONG_S)
            print(f"[{settled}/{total}] {run.label}: {outcome}", flush=True)
            if result.left_out:
                print(f"warning: {attempt.folder} {lack_words(result)}", flush=True)


def _job_of(run: Run, plan: Plan, workers: Workers, attempts: Attempts) -> Job:
    is_a_task = plan.measures_itself or plan.fails_each
    arguments = plan.inputs.as_given(run.case.arguments, attempts.folder / copy.INPUTS)
    task = {"given": run.case.given, "failures": run.failures}
    return replace(
        _job(run.case, workers, attempts.fingerprint.code, run.arguments(run.case.scripts[0])),
        task=task | {"arguments": [*arguments, f"--seed={run.seed}"]} if is_a_task else {},
        keeps_folder=plan.file.keeps_folders,
    )


def _job(case: Case, workers: Workers, code: Digests | None, run: Sequence[str] = ()) -> Job:
    """Make a case's job. On this machine, modules stay beside the files that they may read."""
    limit_s = workers.time_limit_s
    if limit_s is None:
        limit_s = EMULATED_LIMIT_S if case.is_emulated else SIMULATED_LIMIT_S
    return Job(
        case.files,
        case.is_emulated,
        list(run),
        code=code,
        search_path=case.search_path if workers.scheduler else [],
        time_limit_s=limit_s or None,
    )


def _perform(jobs: Mapping[str, Job], workers: Workers) -> Iterator[tuple[str, Result]]:
    """Simulations go first, so that none takes a processor from an emulation."""
    workers = replace(workers, time_limit_s=None)  # Each job keeps its own, once it has its turn.
    for is_emulated, where in (False, workers), (True, replace(workers, processes=1)):
        chosen = {
            n: partial(job.perform, j) for n, j in jobs.items() if j.is_emulated == is_emulated
        }
        if chosen:
            yield from where.run(chosen, if_lost=Result("", "every worker that took it died"))


def _outcome(attempt: Attempt, workers: Workers) -> str:
    place = f" on {attempt.worker}" if workers.scheduler and attempt.worker else ""
    if attempt.error:
        return f"{'stuck' if attempt.is_stuck else 'failed'}{place}: {attempt.error}"
    return f"{attempt.seconds:.0f} s{place}" + ", with a fidelity warning" * bool(attempt.warnings)
