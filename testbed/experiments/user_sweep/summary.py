"""A sweep's runs as rows, their means over seeds, and what a reader must know of those."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

from testbed.experiments.figures import Estimate
from testbed.experiments.sweep import Row
from testbed.experiments.user_sweep.attempts import Attempt, Attempts
from testbed.experiments.user_sweep.plan import Case, Plan, Run
from testbed.report.pages import detection_warning

_HEADLINES = (
    *("slowed_by", "recovery_ms", "outage_ms", "lost", "missed", "stretch"),
    *("mean_latency_ms", "control_messages"),
)


@dataclass(frozen=True)
class Sample:
    """A case, and the attempt that counts for each of its seeds."""

    case: Case
    attempts: dict[int, Attempt]

    def values(self, figure: str) -> list[float]:
        found = (attempt.figures.get(figure) for attempt in self.attempts.values())
        return [value for value in found if value is not None]

    def coverage(self, figure: str) -> str:
        """Return what a mean must be marked with if some runs have no such figure."""
        known, runs = len(self.values(figure)), len(self.attempts)
        return f"({known} of {runs} runs)" if known < runs else ""

    def text(self, figure: str) -> str:
        estimate = Estimate.of(self.values(figure))
        size = abs(estimate.mean)
        decimals = 0 if size >= 1000 or not size else 1 if size >= 10 else 3
        return f"{estimate:.{decimals}f} {self.coverage(figure)}".strip()


class _Timers(NamedTuple):
    name: str
    detection_ms: tuple[float, float] | None


class Summary:
    def __init__(self, plan: Plan, attempts: Attempts) -> None:
        self.plan, self.attempts = plan, attempts
        self.samples = [
            Sample(case, {seed: attempts.counted(Run(case, seed)) for seed in plan.file.seeds})
            for case in plan.cases
        ]
        self.failed = [run for run in plan.runs if not attempts.finished(run)]

    def by_engine(self) -> dict[str, list[Sample]]:
        groups: dict[str, list[Sample]] = {}
        for sample in self.samples:
            kind = (
                "Dilated" if sample.values("slowed_by") else f"{sample.case.engine.capitalize()}d"
            )
            groups.setdefault(kind, []).append(sample)
        return groups

    def run_rows(self) -> list[Row]:
        figures, rows = figures_in(self.samples), []
        for run in self.plan.runs:
            attempt = self.attempts.counted(run)
            bgp_ms, protocol_ms = attempt.detection_ms or (None, None)
            first = {**_described(run.case), "seed": run.seed, "status": _status(attempt)}
            last: dict[str, Any] = {
                "rate_bps": attempt.rate_bps,
                "bgp_detection_ms": bgp_ms,
                "protocol_detection_ms": protocol_ms,
                "fidelity_ok": None if attempt.error else not attempt.warnings,
                "attempts": len(self.attempts.of(run)),
                "worker": attempt.worker,
                "folder": attempt.folder,
                "problem": attempt.error or "; ".join([*attempt.problems, *attempt.warnings]),
            }
            taken = {*first, *last}  # A workload's figure may have an option's name.
            measured = {
                f"measured_{f}" if f in taken else f: attempt.figures.get(f) for f in figures
            }
            rows.append(first | measured | last)
        return rows

    def mean_rows(self) -> Iterator[Row]:
        figures = figures_in(self.samples)
        for sample in self.samples:
            attempts = sample.attempts.values()
            for figure in figures:
                estimate = Estimate.of(sample.values(figure))
                has_interval = estimate.samples > 1
                yield _described(sample.case) | {
                    "figure": figure,
                    "mean": estimate.mean if estimate.samples else None,
                    "ci95_low": estimate.mean - estimate.margin if has_interval else None,
                    "ci95_high": estimate.mean + estimate.margin if has_interval else None,
                    "runs_in_mean": estimate.samples,
                    "runs": len(attempts),
                    "unrecovered_runs": sum(_status(each) == "unrecovered" for each in attempts),
                    "withheld_runs": sum(_status(each) == "withheld" for each in attempts),
                    "failed_runs": sum(_status(each) == "failed" for each in attempts),
                    "stuck_runs": sum(_status(each) == "stuck" for each in attempts),
                    "runs_with_warnings": sum(bool(each.warnings) for each in attempts),
                    "runs_with_problems": sum(bool(each.problems) for each in attempts),
                }

    def warnings(self) -> Iterator[str]:
        if warning := self.attempts.fingerprint.warning:
            yield warning
        for sample in self.samples:
            yield from _warnings_of(sample)
        timers = dict.fromkeys(
            _Timers(sample.case.label, (times[0], times[1]))
            for sample in self.samples
            for attempt in sample.attempts.values()
            if (times := attempt.detection_ms)
        )
        if warning := detection_warning(list(timers)):
            yield warning
        if len(self.plan.file.seeds) == 1:
            yield f"The only seed is {self.plan.file.seeds[0]}, so there are no intervals."

    def notes(self) -> list[str]:
        attempts = (attempt for sample in self.samples for attempt in sample.attempts.values())
        return list(dict.fromkeys(note for attempt in attempts for note in attempt.notes))


def figures_in(samples: list[Sample]) -> list[str]:
    """Those that any run has, and the recovery's even if no run recovered."""
    runs = [attempt.figures for sample in samples for attempt in sample.attempts.values()]
    known = {name for figures in runs for name, value in figures.items() if value is not None}
    if any(figures.get("failures") for figures in runs):
        known |= {"recovery_ms", "outage_ms"}
    return [name for name in dict.fromkeys(n for figures in runs for n in figures) if name in known]


def headlines_in(samples: list[Sample]) -> list[str]:
    figures = figures_in(samples)
    return [figure for figure in _HEADLINES if figure in figures]


def _described(case: Case) -> Row:
    return {"case": case.number, **case.values, "engine": case.engine}


def _status(attempt: Attempt) -> str:
    if attempt.error:
        return "stuck" if attempt.is_stuck else "failed"
    if (figures := attempt.figures)["unrecovered_failures"]:
        return "unrecovered"
    return "withheld" if figures.get("failures") and figures["recovery_ms"] is None else "finished"


def _warnings_of(sample: Sample) -> Iterator[str]:
    attempts, label = sample.attempts, sample.case.label
    problems = "; ".join(next((each.problems for each in attempts.values() if each.problems), ()))
    for seeds, what in (
        (
            [seed for seed, each in attempts.items() if _status(each) == "failed"],
            "failed, and the means leave those out",
        ),
        (
            [seed for seed, each in attempts.items() if _status(each) == "stuck"],
            "were stuck at their time limit, and the means leave those out",
        ),
        (
            [seed for seed, each in attempts.items() if _status(each) == "unrecovered"],
            "never recovered from a failure. The means of recovery_ms and outage_ms leave those"
            " out, and so understate the harm",
        ),
        (
            [seed for seed, each in attempts.items() if _status(each) == "withheld"],
            "had a failure whose recovery is not known. The means of recovery_ms and outage_ms"
            " leave those out",
        ),
        (
            [seed for seed, each in attempts.items() if each.problems],
            f"had a warning of their own, and the means include those. The first: {problems}",
        ),
        (
            [seed for seed, each in attempts.items() if each.warnings],
            "had a fidelity warning, and the means include those",
        ),
    ):
        if seeds:
            which = f"seed{'s' * (len(seeds) > 1)} {', '.join(map(str, seeds))}"
            yield f"{label}: {len(seeds)} of {len(attempts)} runs ({which}) {what}."
    if len({each.rate_bps for each in attempts.values() if not each.error}) > 1:
        yield f"{label}: the runs chose different rates for the stream. Give a rate in [options]."
