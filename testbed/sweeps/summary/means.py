"""A sweep's runs as rows, their means over seeds, and what a reader must know of those."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import astuple, dataclass
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

from testbed.report.pages import detection_warning
from testbed.sweeps import each
from testbed.sweeps.folder.attempts import Attempt, Attempts
from testbed.sweeps.own_python import Row, python_name, typed
from testbed.sweeps.planning.plan import NOT_GIVEN, Case, Plan, Run
from testbed.sweeps.summary.figures import Estimate
from topologies.names import listed

_IDLE_SLOW = "--slow changes nothing"
"""A simulated run's note, which is untrue of a sweep whose cross-checks are slowed."""
_HEADLINES = (
    *("slowed_by", "flow_outage_ms", "flow_lost", "flow_link_bytes"),
    *("player_latency_ms", "damaged_frames"),
    *("recovery_ms", "outage_ms", "repair_outage_ms", "lost", "missed", "stretch"),
    *("mean_latency_ms", "zap_ms.mean", "control_messages_per_s"),
)
_HEADLINES_OF_EACH = (
    *("slowed_by", "flow_outage_ms", "flow_lost"),
    *("outage_ms", "worst_outage_ms", "failures_that_hit", "recovery_ms"),
    *("lost", "stretch"),
)
USUAL_FIGURES = (
    *(*_HEADLINES, *_HEADLINES_OF_EACH, "freeze_ms", "served", "cost", "control_messages"),
    *("freezes", "frames", "flow_link_mbps"),
)
_MOST_OWN = 6
_LONGEST_LABEL = 40


@dataclass(frozen=True)
class Sample:
    """A case, and the attempt that counts for each of its seeds."""

    case: Case
    attempts: dict[int, Attempt]

    def by_seed(self, figure: str) -> dict[int, float]:
        """Return a figure of each run in which it is known."""
        found = ((seed, attempt.figures.get(figure)) for seed, attempt in self.attempts.items())
        return {seed: value for seed, value in found if value is not None}

    def values(self, figure: str) -> list[float]:
        return list(self.by_seed(figure).values())

    @property
    def short_label(self) -> str:
        label = ", ".join(filter(None, self.case.values.values()))
        return label if 0 < len(label) <= _LONGEST_LABEL else f"case {self.case.number}"

    def coverage(self, figure: str) -> str:
        """Return what a mean must be marked with if some runs have no such figure."""
        known, runs = len(self.values(figure)), len(self.attempts)
        return f"({known} of {runs} runs)" if known < runs else ""

    def text(self, figure: str) -> str:
        estimate = Estimate.of(self.values(figure))
        return f"{estimate:.{decimals_for(estimate.mean)}f} {self.coverage(figure)}".strip()


def decimals_for(value: float) -> int:
    """Return how many decimals show at least two digits of a value."""
    size = abs(value)
    if 0 < size < 0.01:
        return 1 - math.floor(math.log10(size))
    return 0 if size >= 1000 or not size else 1 if size >= 10 else 3


class _Timers(NamedTuple):
    name: str
    detection_ms: tuple[float, float] | None


class Summary:
    def __init__(self, plan: Plan, attempts: Attempts) -> None:
        self.plan, self.attempts = plan, attempts
        self.samples = [
            Sample(case, {seed: attempts.whole(Run(case, seed)) for seed in plan.seeds_of(case)})
            for case in plan.cases
        ]
        self.failed = [run for run, attempt in self._runs() if attempt.error]

    def _runs(self) -> Iterator[tuple[Run, Attempt]]:
        for sample in self.samples:
            yield from ((Run(sample.case, seed), one) for seed, one in sample.attempts.items())

    def by_engine(self) -> dict[str, list[Sample]]:
        groups: dict[str, list[Sample]] = {}
        for sample in self.samples:
            is_slowed = any(attempt.slow > 1 for attempt in sample.attempts.values())
            kind = "Dilated" if is_slowed else f"{sample.case.engine.capitalize()}d"
            groups.setdefault(kind, []).append(sample)
        return groups

    def headlines(self, samples: list[Sample]) -> list[str]:
        """Return the figures that are plotted and compared."""
        plan, known = self.plan, figures_in(samples)
        if plan.measures_itself and not plan.file.figures:
            return known[:_MOST_OWN]
        named = plan.file.figures or (
            _HEADLINES_OF_EACH if plan.fails_each else headlines_in(samples)
        )
        return [figure for figure in named if figure in known]

    @property
    def meaning(self) -> str:
        """Return a sentence that says what one seed's figures of a failure are."""
        if self.plan.fails_each:
            return "A seed's outage is the mean over its failures, of the worst receiver's."
        has_failures = any(attempt.events for _, attempt in self._runs())
        return "A seed's outage is that of its worst failure and receiver." * has_failures

    def tightened(self) -> list[str]:
        """Return the figures whose intervals `until` adds seeds for."""
        names = self.headlines(self.samples)
        if self.plan.file.figures or self.plan.measures_itself:
            return names
        of_failures = [
            name for name in names if name in ("recovery_ms", "outage_ms", "flow_outage_ms")
        ]
        return of_failures or [name for name in names if name in ("stretch", "mean_latency_ms")]

    def widest_interval(self) -> tuple[float, str]:
        """Return the largest half of an interval over its mean, and whose it is."""
        widths = []
        for sample, name in product(self.samples, self.tightened()):
            mean, margin, count = astuple(Estimate.of(sample.values(name)))
            width = margin and (margin / abs(mean) if mean else math.inf)
            widths.append((width if count > 1 else math.inf, f"{name} with {sample.case.label}"))
        return max(widths, default=(math.inf, "every figure"))

    def shared(self) -> Row:
        """Return the options that every case shares, as the sweep's own Python gets them."""
        return {python_name(k): typed(" ".join(v)) for k, v in self.plan.file.fixed.items()}

    def shared_paths(self) -> dict[str, Path]:
        """Return where the files are that those options name."""
        inputs, fixed = self.plan.inputs, self.plan.file.fixed
        return {python_name(k): inputs.path(v[0]) for k, v in fixed.items() if inputs.exists(v[0])}

    def rows(self) -> list[Row]:
        """Return each run as the sweep's own Python gets it, in the order of the seeds."""
        rows = []
        for run, attempt in self._runs():
            row: Row = {}
            for key, value in run.case.values.items():
                if value or python_name(key) not in row:
                    row[python_name(key)] = "" if value == NOT_GIVEN else typed(value)
            row |= {"seed": run.seed} | (attempt.own or attempt.figures)
            row |= {"each_failure": attempt.failures} if self.plan.fails_each else {}
            rows.append(row | {"fidelity_ok": not attempt.warnings})
        place = {seed: place for place, seed in enumerate(self.plan.seeds)}
        return sorted(rows, key=lambda row: place.get(row["seed"], 0))

    def failure_rows(self) -> Iterator[Row]:
        for run, attempt in self._runs():
            yield from (_described(run.case) | {"seed": run.seed} | r for r in attempt.failures)

    def caveats(self) -> Iterator[str]:
        """Say how far the runs can be trusted, below the sweep's own tables."""
        doubted = sum(bool(attempt.warnings) for _, attempt in self._runs())
        yield f"{doubted} of {len(self.plan.runs)} runs had a fidelity warning."
        yield from filter(None, [self.attempts.fingerprint.warning])

    def run_rows(self) -> list[Row]:
        figures, rows = figures_in(self.samples), []
        for run, attempt in self._runs():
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
                yield _described(sample.case) | {
                    "figure": figure,
                    "mean": estimate.mean if estimate.samples else None,
                    **estimate.interval(),
                    "runs_in_mean": estimate.samples,
                    "runs": len(attempts),
                    "unrecovered_runs": sum(_status(one) == "unrecovered" for one in attempts),
                    "withheld_runs": sum(_status(one) == "withheld" for one in attempts),
                    "failed_runs": sum(_status(one) == "failed" for one in attempts),
                    "stuck_runs": sum(_status(one) == "stuck" for one in attempts),
                    "runs_with_warnings": sum(bool(one.warnings) for one in attempts),
                    "runs_with_problems": sum(bool(one.problems) for one in attempts),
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
            if (times := attempt.detection_ms) and attempt.figures.get("failures")
        )
        for sample in () if self.plan.is_an_experiment else self.samples:
            names = self.headlines([sample])
            distinct = {tuple(map(one.figures.get, names)) for one in sample.attempts.values()}
            if len(distinct) == 1 < len(sample.attempts) and any(distinct.pop()):
                yield (
                    f"{sample.case.label}: every seed gave the same figures, so its intervals show"
                    " nothing. Let the seed choose the source or the receivers."
                )
        if not self.plan.is_an_experiment and (warning := detection_warning(list(timers))):
            yield warning
        if not self.plan.is_an_experiment and len(self.plan.seeds) == 1:
            yield f"The only seed is {self.plan.seeds[0]}, so there are no intervals."
        known = figures_in(self.samples)
        if unknown := [name for name in self.plan.file.figures if name not in known]:
            yield f"No run has {listed(unknown)}, which `figures` names; means.csv has the others."

    def notes(self) -> list[str]:
        """Return the runs' notes. One that only some cases had names them."""
        cases: dict[str, dict[str, None]] = {}
        for run, attempt in self._runs():
            for note in attempt.notes:
                if not (self.plan.file.cross_check and note.startswith(_IDLE_SLOW)):
                    cases.setdefault(note, {})[run.case.label] = None
        notes = [
            note if len(some) == len(self.samples) else f"{listed(list(some), 2)}: {note}"
            for note, some in cases.items()
        ]
        rows = list(self.failure_rows())
        if cutting := sum(bool(row["cut_off"]) for row in rows):
            notes.append(
                f"{cutting} of {len(rows)} failures leave some receiver no way to the source."
                " Their figures are those of the other receivers"
            )
        if unmeasured := len(rows) - len(each.measurable(rows)):
            notes.append(f"{unmeasured} failures cut off every receiver, and are in no mean or CDF")
        if any(kind.startswith("node") for kind in self.plan.file.values_of("each")):
            notes.append("the source's own router is not among the failures")
        return notes


def figures_in(samples: list[Sample], even_unknown: bool = False) -> list[str]:
    """Return the figures that any run has, and the recovery's even if no run recovered."""
    runs = [attempt.figures for sample in samples for attempt in sample.attempts.values()]
    known = {name for figures in runs for name, value in figures.items() if value is not None}
    if any(figures.get("failures") for figures in runs):
        known |= {"recovery_ms", "outage_ms"}
    every = dict.fromkeys(name for figures in runs for name in figures)
    return [name for name in every if even_unknown or name in known]


def headlines_in(samples: list[Sample]) -> list[str]:
    """Return the main figures of runs that took the usual ones."""
    return list(filter(figures_in(samples).__contains__, _HEADLINES))


def _described(case: Case) -> Row:
    return {"case": case.number, **case.values, "engine": case.engine}


def _status(attempt: Attempt) -> str:
    if attempt.error:
        return "stuck" if attempt.is_stuck else "failed"
    if (figures := attempt.figures).get("unrecovered_failures"):
        return "unrecovered"
    if attempt.failures and not each.measurable(attempt.failures):
        return "finished"
    is_unknown = figures.get("failures") and figures.get("recovery_ms", 0) is None
    return "withheld" if is_unknown else "finished"


def _warnings_of(sample: Sample) -> Iterator[str]:
    attempts, label = sample.attempts, sample.case.label
    problems = "; ".join(next((one.problems for one in attempts.values() if one.problems), ()))
    for seeds, what in (
        (
            [seed for seed, one in attempts.items() if _status(one) == "failed"],
            "failed, and the means leave those out",
        ),
        (
            [seed for seed, one in attempts.items() if _status(one) == "stuck"],
            "were stuck at their time limit, and the means leave those out",
        ),
        (
            [seed for seed, one in attempts.items() if _status(one) == "unrecovered"],
            "never recovered from a failure. The means of recovery_ms and outage_ms leave those"
            " out, and so understate the harm",
        ),
        (
            [seed for seed, one in attempts.items() if _status(one) == "withheld"],
            "had a failure whose recovery is not known. The means of recovery_ms and outage_ms"
            " leave those out",
        ),
        (
            [seed for seed, one in attempts.items() if one.problems],
            f"had a warning of their own, and the means include those. The first: {problems}",
        ),
        (
            [seed for seed, one in attempts.items() if one.warnings],
            "had a fidelity warning, and the means include those",
        ),
    ):
        if seeds:
            which = f"seed{'s' * (len(seeds) > 1)} {', '.join(map(str, seeds))}"
            yield f"{label}: {len(seeds)} of {len(attempts)} runs ({which}) {what}."
    if len({one.rate_bps for one in attempts.values() if not one.error}) > 1:
        yield f"{label}: the runs chose different rates for the stream. Give a rate in [options]."
