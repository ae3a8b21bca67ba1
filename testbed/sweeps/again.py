"""Repeating a sweep from its own folder, and saying whether the figures match."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import count
from pathlib import Path

from testbed.errors import BadInput, RunFailed
from testbed.sweeps.command import Asked, run_sweep
from testbed.sweeps.folder import copy
from testbed.sweeps.folder.attempts import Attempt, Attempts
from testbed.sweeps.own_python import FINISHED, Row
from testbed.sweeps.summary.differences import LEVEL
from testbed.sweeps.summary.figures import Estimate
from testbed.sweeps.summary.means import Sample, Summary

_MOST_TOLD = 5


def folder_for(original: Path) -> Path:
    """Return where to repeat a sweep: a new folder, or one in which that has not finished."""
    stem = f"{original.resolve().name}-again"
    folders = (Path("runs", f"{stem}-{n}" if n > 1 else stem) for n in count(1))
    return next(folder for folder in folders if not (folder / FINISHED).exists())


def repeat(original: Path, asked: Asked) -> None:
    """Make every run again. Raises `RunFailed` if the figures do not match."""
    plan, then = copy.read(original)
    if asked.folder.resolve() == original.resolve():
        raise BadInput("--again needs another --out than the folder that it repeats")
    if (asked.folder / FINISHED).exists():
        raise BadInput(f"{asked.folder} holds a finished sweep; give --again another --out")
    attempts = Attempts(original, plan, as_is=True)
    if not all(map(attempts.of, [*plan.runs, *(p for r in plan.runs for p in attempts.parts(r))])):
        raise BadInput(f"the sweep in {original} has not finished; resume it first")
    before = Summary(plan, attempts)
    if reason := attempts.fingerprint.foreign:
        print(f"note: the figures in {original} were {reason}")
    for name, now in copy.versions().items():
        if then.get(name) != now:
            print(f"note: {name} was {then.get(name)}, and is {now} here")
    if not (after := run_sweep(plan, asked)):
        return
    pairs = list(zip(before.samples, after.summary.samples, strict=True))
    simulated = [pair for pair in pairs if not pair[0].case.is_emulated]
    emulated = [pair for pair in pairs if pair[0].case.is_emulated]
    names = before.headlines([old for old, _ in emulated])
    differing = [text for pair in simulated for text in _unequal(*pair)]
    tests = len(emulated) * len(names)
    differing += (
        text for pair in emulated for text in _shifted(*pair, names, LEVEL / (tests or 1))
    )
    if differing:
        print(*differing[:_MOST_TOLD], sep="\n")
        raise RunFailed(f"the figures do not match those in {original}: {len(differing)} differ")
    if simulated:
        runs = sum(len(old.attempts) for old, _ in simulated)
        print(
            f"The figures match {original}: all {runs} simulated runs are the same in every figure"
        )
    if tested := sum(len(old.attempts) > 1 for old, _ in emulated):
        print(f"The figures match {original}: no emulated case differs significantly")
    if untested := len(emulated) - tested:
        print(f"{untested} emulated cases have one seed, so whether they match cannot be tested")
    after.judge()


def _unequal(old: Sample, new: Sample) -> Iterator[str]:
    for seed, attempt in old.attempts.items():
        then, now = _every_figure(attempt), _every_figure(new.attempts[seed])
        for key in then | now:
            if key in then and then[key] != now.get(key):
                change = f"{then[key]!s:.40} then, {now.get(key)!s:.40} now"
                yield f"{old.case.label}, seed {seed}: {key} was {change}"


def _every_figure(attempt: Attempt) -> Row:
    of_failures = {
        f"{key} of {row['failure']}": value
        for row in attempt.failures
        for key, value in row.items()
        if key != "folder"
    }
    return {"finished": not attempt.error, **attempt.figures, **attempt.own, **of_failures}


def _shifted(old: Sample, new: Sample, names: list[str], level: float) -> Iterator[str]:
    for name in names:
        then, now = old.by_seed(name), new.by_seed(name)
        p = Estimate.of(now[seed] - then[seed] for seed in then if seed in now).p
        if bool(then) != bool(now) or (p is not None and p < level):
            yield f"{old.case.label}: {name} was {old.text(name)} then, {new.text(name)} now"
