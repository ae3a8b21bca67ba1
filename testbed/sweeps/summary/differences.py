"""The differences between a sweep's cases, paired by seed."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import combinations

from testbed.report.wording import in_words
from testbed.sweeps.own_python import Row
from testbed.sweeps.summary.figures import Estimate
from testbed.sweeps.summary.means import Sample, decimals_for

LEVEL = 0.05
_MOST_IN_EVERY_PAIR = 4
_MOST_TOLD = 6


@dataclass(frozen=True)
class Difference:
    figure: str
    first: Sample
    second: Sample
    estimate: Estimate
    """The estimate of the first's figure less the second's, over the seeds where both have one."""
    adjusted_p: float | None = None
    """The p-value after Holm's correction for all the pairs that are compared in this figure."""

    @property
    def is_significant(self) -> bool:
        return self.adjusted_p is not None and self.adjusted_p < LEVEL

    @property
    def text(self) -> str:
        size = max(map(abs, self.first.values(self.figure)), default=0) or self.estimate.mean
        decimals, mean = decimals_for(size), self.estimate.mean
        is_hidden = mean and round(mean, decimals) == 0
        return f"{self.estimate:.{decimals_for(mean) if is_hidden else decimals}f}"

    def as_row(self) -> Row:
        return {
            "figure": self.figure,
            "first": self.first.case.label,
            "second": self.second.case.label,
            "difference": self.estimate.mean if self.estimate.samples else None,
            **self.estimate.interval(),
            "seeds": self.estimate.samples,
            "p": self.estimate.p,
            "adjusted_p": self.adjusted_p,
            "significant": None if self.adjusted_p is None else self.is_significant,
        }

    def __str__(self) -> str:
        lower, higher = (self.first, self.second)[:: 1 if self.estimate.mean < 0 else -1]
        size = self.text.removeprefix("-")
        seeds = len(self.first.attempts.keys() & self.second.attempts.keys())
        part = f" (on {self.estimate.samples} of {seeds} seeds)" * (self.estimate.samples < seeds)
        return f"{lower.case.label} is below {higher.case.label} by {size}{part}"


def differences(samples: Sequence[Sample], figure: str) -> list[Difference]:
    """Compare every pair of a few cases, or else the pairs that differ in one key."""
    found = [Difference(figure, a, b, _paired(a, b, figure)) for a, b in _pairs(samples)]
    tested = sorted((p, n) for n, each in enumerate(found) if (p := each.estimate.p) is not None)
    adjusted_p = 0.0
    for rank, (p, place) in enumerate(tested):
        adjusted_p = max(adjusted_p, min(1, p * (len(tested) - rank)))
        found[place] = replace(found[place], adjusted_p=adjusted_p)
    return found


def sentence(found: Sequence[Difference]) -> str | None:
    """Say which of one figure's differences are significant, if any could be tested."""
    if not (tested := [each for each in found if each.adjusted_p is not None]):
        return None
    name, clear = in_words(tested[0].figure), [each for each in tested if each.is_significant]
    untested = len(found) - len(tested)
    lack = f" {untested} of the pairs had too few seeds, or no spread, to test." * bool(untested)
    if not clear:
        return f"{name}: no difference is significant.{lack}"
    told = list(map(str, clear[:_MOST_TOLD]))
    told += [f"and {len(clear) - len(told)} more in differences.csv"] * (len(clear) > len(told))
    which = "Every difference is" if len(clear) == len(tested) else "No other difference is"
    return f"{name}: {'; '.join(told)}. {which} significant.{lack}"


def _pairs(samples: Sequence[Sample]) -> Iterator[tuple[Sample, Sample]]:
    for a, b in combinations(samples, 2):
        values = zip(a.case.values.values(), b.case.values.values(), strict=True)
        differing = sum(x != y and bool(x and y) for x, y in values)
        if len(samples) <= _MOST_IN_EVERY_PAIR or differing <= 1:
            yield a, b


def _paired(a: Sample, b: Sample, figure: str) -> Estimate:
    firsts, seconds = a.by_seed(figure), b.by_seed(figure)
    return Estimate.of(firsts[seed] - seconds[seed] for seed in firsts if seed in seconds)
