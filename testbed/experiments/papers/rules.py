"""The rules that turn one figure for each seed into a verdict on a paper's claim.

Every rule sets a 95% confidence interval beside the range in which the claim is true. A wide
interval therefore never reproduces a claim.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from enum import Enum
from itertools import pairwise

from testbed.sweeps import Row
from testbed.sweeps.summary.figures import Estimate

TOLERANCE = 0.1
"""The share by which a paper's figure is widened before ours is compared with it.

Most of the papers' figures are read from plots, and their inputs are not ours.
"""
LEAST_SEEDS = 5

BySeed = Mapping[int, float]
"""One figure for each seed. Rules that compare two of these pair them by their seeds."""


class Verdict(Enum):
    REPRODUCED = "reproduced"
    INCONCLUSIVE = "inconclusive"
    DIFFERS = "differs"
    UNTESTABLE = "cannot be tested"


def by_seed(rows: Iterable[Row], key: str, **wanted: object) -> dict[int, float]:
    """Return each seed's mean of `key`, over the rows that have the `wanted` values and know it.

    Runs of one seed share a map or a trace, so only seeds count as independent.
    """
    values: dict[int, list[float]] = {}
    for row in rows:
        if wanted.items() <= row.items() and row.get(key) is not None:
            values.setdefault(row["seed"], []).append(row[key])
    return {seed: math.fsum(each) / len(each) for seed, each in values.items()}


def estimate(ours: BySeed) -> Estimate:
    """Return the mean over the seeds, with its interval."""
    return Estimate.of(ours.values())


def minus(a: BySeed, b: BySeed) -> dict[int, float]:
    """Return `a - b` for each seed that both have."""
    return {seed: a[seed] - b[seed] for seed in a if seed in b}


def over(a: BySeed, b: BySeed) -> dict[int, float]:
    """Return `a / b` for each seed that both have, unless `b` is 0."""
    return {seed: a[seed] / b[seed] for seed in a if b.get(seed)}


def slack(figure: float, is_ratio: bool) -> float:
    """Return how far from `figure` a value may lie, and still count as the same.

    A ratio, such as a stretch or a share, is measured from the nearer of 0 and 1. Otherwise any
    tree at all would reproduce a stretch of 1.03.
    """
    return TOLERANCE * (min(abs(figure), abs(figure - 1)) if is_ratio else abs(figure))


def within(ours: BySeed, lowest: float = -math.inf, highest: float = math.inf) -> Verdict:
    """Judge a claim that the mean lies in a range, or on one side of a bound, with no slack."""
    found = estimate(ours)
    low, high = found.mean - found.margin, found.mean + found.margin
    if found.samples < LEAST_SEEDS:
        return Verdict.INCONCLUSIVE
    if lowest <= low and high <= highest:
        return Verdict.REPRODUCED
    return Verdict.DIFFERS if high < lowest or highest < low else Verdict.INCONCLUSIVE


def equals(
    ours: BySeed, figure: float, highest: float | None = None, *, is_ratio: bool = False
) -> Verdict:
    """Judge a paper's figure, or its range up to `highest`, by a test of equivalence."""
    highest = figure if highest is None else highest
    return within(ours, figure - slack(figure, is_ratio), highest + slack(highest, is_ratio))


def same(a: BySeed, b: BySeed, *, is_ratio: bool = False) -> Verdict:
    """Judge a claim that `a` is much the same as `b`."""
    allowed = slack(estimate(b).mean, is_ratio)
    return within(minus(a, b), -allowed, allowed)


def no_higher(a: BySeed, b: BySeed, *, is_ratio: bool = False) -> Verdict:
    """Judge a claim that `a` is no higher than `b`, but for the slack."""
    return within(minus(a, b), highest=slack(estimate(b).mean, is_ratio))


def rises(*figures: BySeed) -> Verdict:
    """Judge a claim that each figure is below the next. Each step must be significant."""
    return all_of(within(minus(b, a), lowest=math.ulp(0)) for a, b in pairwise(figures))


def rises_then_falls(first: BySeed, peak: BySeed, last: BySeed) -> Verdict:
    """Judge a claim of a peak. Its place must be fixed before the judged seeds are run."""
    return all_of([rises(first, peak), rises(last, peak)])


def all_of(verdicts: Iterable[Verdict]) -> Verdict:
    """Judge a claim that is true only if all its parts are. One with no parts is inconclusive."""
    found = set(verdicts) or {Verdict.INCONCLUSIVE}
    order = Verdict.DIFFERS, Verdict.INCONCLUSIVE, Verdict.UNTESTABLE, Verdict.REPRODUCED
    return min(found, key=order.index)
