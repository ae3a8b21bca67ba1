"""The checks that a sweep's file lists under `expect`."""

from __future__ import annotations

import difflib
import operator
import re
import shlex
from collections.abc import Iterator
from dataclasses import dataclass
from statistics import fmean
from typing import NamedTuple

from testbed.errors import BadInput
from testbed.sweeps import each
from testbed.sweeps.own_python import python_name, typed
from testbed.sweeps.planning.file import check_known
from testbed.sweeps.planning.plan import Plan, Run
from testbed.sweeps.summary.means import USUAL_FIGURES, Sample, Summary, figures_in

_OPERATORS = {
    **{"==": operator.eq, "!=": operator.ne, "<=": operator.le, ">=": operator.ge},
    **{"<": operator.lt, ">": operator.gt},
}
_LINE = re.compile(
    rf"(mean\s+)?([^\s=!<>]+)\s*({'|'.join(_OPERATORS)})\s*(\S+)(?:\s+where\s+(.+))?"
)
_FORM = "FIGURE OP NUMBER [where KEY=VALUE], as in: outage_ms == 0 where protocol=mrt"


class Verdict(NamedTuple):
    line: str
    holds: bool
    detail: str

    def __str__(self) -> str:
        return f"{'holds' if self.holds else 'FAILS'}: {self.line} ({self.detail})"


@dataclass(frozen=True)
class Expectation:
    line: str
    figure: str
    sign: str
    bound: float
    is_of_means: bool
    where: dict[str, str]

    @classmethod
    def parse(cls, line: str, plan: Plan) -> Expectation:
        """Read one line, and refuse it if it could apply to no run."""
        try:
            if not (match := _LINE.fullmatch(line)):
                raise BadInput(f"write {_FORM}")
            if type(bound := typed(match[4])) not in (int, float):
                raise BadInput(f"{match[4]!r} is not a number")
            found = cls(line, match[2], match[3], bound, bool(match[1]), _where(match[5] or ""))
            keys = [*plan.file.fixed, *plan.varied, "engine", "seed"]
            for key in found.where:
                check_known(key, list(dict.fromkeys(map(python_name, keys))), "key")
            if not any(found._covers(run, plan) for run in plan.runs):
                raise BadInput("no run has those values")
        except BadInput as error:
            raise BadInput(f"{plan.path}: expect {line}: {error}") from None
        return found

    def judge(self, summary: Summary) -> Verdict:
        """Say whether the expectation holds for every value that it covers.

        One that is unknown fails it.
        """
        known = figures_in(summary.samples, even_unknown=True)
        values = [pair for s in summary.samples for pair in self._values(s, summary.plan)]
        unit = "case" if self.is_of_means else "run"
        unit = "failure" if unit == "run" and self._is_of_failures(summary.plan) else unit
        if unit != "failure" and self.figure not in known:
            close = difflib.get_close_matches(self.figure, known, 1)
            hint = f"; did you mean {close[0]}?" if close else ""
            return Verdict(self.line, False, f"no run has that figure{hint}")
        if not values:
            return Verdict(self.line, False, f"there is no {unit} to check")
        holds = _OPERATORS[self.sign]
        wrong = [(name, v) for name, v in values if v is None or not holds(v, self.bound)]
        count = f"{len(values)} {unit}{'s' * (len(values) != 1)}"
        if not wrong:
            return Verdict(self.line, True, f"in {count}")
        name, value = wrong[0]
        found = "is not known" if value is None else f"is {value:g}"
        return Verdict(self.line, False, f"in {len(wrong)} of {count}; with {name}, it {found}")

    def _is_of_failures(self, plan: Plan) -> bool:
        return (
            plan.fails_each
            and self.figure in (*each.FIGURES, *each.FLOW_FIGURES)
            and not self.is_of_means
        )

    def _values(self, sample: Sample, plan: Plan) -> Iterator[tuple[str, float | None]]:
        runs = [
            run for seed in sample.attempts if self._covers(run := Run(sample.case, seed), plan)
        ]
        if self.is_of_means:
            known = sample.by_seed(self.figure)
            is_whole = all(run.seed in known for run in runs)
            if runs:
                yield sample.case.label, fmean(known[r.seed] for r in runs) if is_whole else None
            return
        for run in runs:
            attempt = sample.attempts[run.seed]
            if self._is_of_failures(plan) and not attempt.error:
                rows = (
                    attempt.failures
                    if self.figure == "cut_off"
                    else each.measurable(attempt.failures)
                )
                yield from ((f"{run.label}, {row['failure']}", row[self.figure]) for row in rows)
            else:
                yield run.label, attempt.figures.get(self.figure)

    def _covers(self, run: Run, plan: Plan) -> bool:
        given = {key: values[0] for key, values in plan.file.fixed.items() if values}
        given |= run.case.values | {"engine": run.case.engine, "seed": str(run.seed)}
        values = {python_name(key): typed(value) for key, value in given.items() if value}
        return all(values.get(key) == typed(value) for key, value in self.where.items())


def _where(text: str) -> dict[str, str]:
    try:
        words = [word for word in shlex.split(re.sub(r"\s*=\s*", "=", text)) if word != "and"]
    except ValueError:
        raise BadInput("a quote is not closed") from None
    pairs = [word.removesuffix(",").partition("=") for word in words]
    if not all(key and value for key, _, value in pairs):
        raise BadInput(f"write {_FORM}")
    if len(where := {python_name(key): value for key, _, value in pairs}) < len(pairs):
        raise BadInput("where names a key twice; give each value a line of its own")
    return where


def doubtful_names(plan: Plan, expectations: list[Expectation]) -> Iterator[str]:
    """Yield a note for each figure that the file names and that looks like a slip of the pen."""
    for name in *plan.file.figures, *(expectation.figure for expectation in expectations):
        close = difflib.get_close_matches(name, USUAL_FIGURES, 1, cutoff=0.8)
        if close and close[0] not in name and not plan.measures_itself:
            yield f"{name} is not one of the usual figures; did you mean {close[0]}?"
