"""Checking a sweep's cases, and handing its runs to the workers until each is settled."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial

from testbed.errors import BadInput
from testbed.experiments.own_code import Digests
from testbed.experiments.sweep import LONG_S
from testbed.experiments.user_sweep import job
from testbed.experiments.user_sweep.attempts import Attempt, Attempts, lack_words
from testbed.experiments.user_sweep.job import Job, Result
from testbed.experiments.user_sweep.plan import Case, Plan, Run
from testbed.experiments.workers import EMULATED_LIMIT_S, SIMULATED_LIMIT_S, Workers
from testbed.report.time_left import TimeLeft
from testbed.version import VERSION

_MOST_KILLS = 3


def check(plan: Plan, runs: list[Run], workers: Workers, code: Digests | None = None) -> None:
    """On the workers, since this machine may not be one that could make the runs."""
    if not runs:
        return
    must_emulate = any(run.case.is_emulated for run in runs)
    workers.check(partial(job.worker_problem, VERSION, must_emulate, code))
    jobs: dict[str, Job] = {}
    for run in runs:  # With each seed, since a generated map or a sample depends on it.
        case = run.case
        checks = jobs.setdefault(str(case.number), _job(case, workers, code)).checks
        checks.extend((run.label, run.arguments(script)) for script in case.scripts)
    for name, result in _perform(jobs, workers):
        if result.error:
            what = f"the check of {jobs[name].checks[0][0]} was " * result.is_stuck
            raise BadInput(f"{plan.path}: {what}{result.error}")


def unsettled(plan: Plan, attempts: Attempts, repeats: int) -> list[Run]:
    """The runs that never finished, and the distorted ones that may still be repeated."""

    def is_settled(run: Run) -> bool:
        if attempts.fingerprint.foreign:  # No run may be added, so each stays as it ended.
            return bool(attempts.of(run))
        if not (finished := attempts.finished(run)):
            return False
        return not (run.case.is_emulated and finished[-1].warnings) or len(finished) > repeats

    return [run for run in plan.runs if not is_settled(run)]


def make_runs(plan: Plan, attempts: Attempts, workers: Workers, repeats: int) -> None:
    """Make the runs. One that fails or is stuck is left for the next resumption, unless killed."""
    fingerprint = attempts.fingerprint
    kills: Counter[str] = Counter()
    failed: set[str] = set()
    time_left = TimeLeft(len(plan.runs) - len(unsettled(plan, attempts, repeats)))
    while left := {r.name: r for r in unsettled(plan, attempts, repeats) if r.name not in failed}:
        jobs = {
            name: _job(run.case, workers, fingerprint.code, run.arguments(run.case.scripts[0]))
            for name, run in left.items()
        }
        settled = len(plan.runs) - len(left)
        for name, result in _perform(jobs, workers):
            if not workers.scheduler:
                fingerprint.require_unedited(only_modules=True)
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
            if result.left_out:
                print(f"warning: {attempt.folder} {lack_words(result)}", flush=True)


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
        return f"{'stuck' if attempt.is_stuck else 'failed'}{place}: {attempt.error}"
    return f"{attempt.seconds:.0f} s{place}" + ", with a fidelity warning" * bool(attempt.warnings)
