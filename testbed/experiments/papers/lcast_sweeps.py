"""The runs of Lcast's sweeps, and the judging of a claim by them, with the search for a cause."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from itertools import chain, pairwise
from math import inf

from testbed.experiments.papers import rules
from testbed.experiments.papers.model import Claim, Runs
from testbed.experiments.papers.rules import BySeed, Verdict, estimate, minus
from testbed.sweeps import Row

STRATEGIES = "rnd", "bgp", "lat"
ENDS = "tli", "thi"
"""The traces with the most churn and the least."""
HIGH = 10
"""The fan-out at which the strategies and the traces are compared."""
SMALL = "At 100 ASes"
RTTS, UNBATCHED, ZIPF = ("rtts",), ("unbatched",), ("flatter", "steeper")
_CHANGES = {
    "rtts": "taking the latencies from PlanetLab",
    "unbatched": "acting on each message at once",
    "flatter": "a Zipf exponent of 0.8",
    "steeper": "a Zipf exponent of 1.2",
}
"""What each sweep `lcast-small-NAME` changes."""


@dataclass(frozen=True)
class Figure:
    """One value for each seed, from any sweep that has the runs for it."""

    case: str
    """The traces and fan-outs that it is of."""
    name: str
    of: Callable[[Sequence[Row]], BySeed]


def cell(key: str, system: str, trace: str, fanout: int = HIGH) -> Figure:
    """Return a column of the runs of one case."""
    case = {"system": system, "trace": trace, "fanout": fanout}
    words = f"`{trace}`, fan-out {fanout}"
    return Figure(words, f"`{system}`", lambda rows: rules.by_seed(rows, key, **case))


def cells(key: str, systems: Sequence[str] = STRATEGIES) -> list[Figure]:
    """Return a column of every case that these systems have at the paper's size."""
    lower = [cell(key, "lat", "thi", fanout) for fanout in (6, 2) if "lat" in systems]
    return [cell(key, system, trace) for trace in ENDS for system in systems] + lower


def derived(case: str, name: str, formula: Callable[..., float | None], *parts: Figure) -> Figure:
    """Return a figure that `formula` computes from each seed's `parts`."""

    def of(rows: Sequence[Row]) -> BySeed:
        found = [part.of(rows) for part in parts]
        seeds = (seed for seed in found[0] if all(seed in each for each in found))
        values = {seed: formula(*(each[seed] for each in found)) for seed in seeds}
        return {seed: value for seed, value in values.items() if value is not None}

    return Figure(case, name, of)


def _gap(a: Figure, b: Figure) -> Figure:
    if a.case == b.case:
        return derived(a.case, f"{a.name} less {b.name}", lambda x, y: x - y, a, b)
    return derived(f"{a.case} less {b.case}", a.name, lambda x, y: x - y, a, b)


def quoted(figures: Iterable[Figure], rows: Sequence[Row], spec: str) -> str:
    """Return the figures with their intervals, case by case."""
    cases: dict[str, dict[str, str]] = {}
    for figure in figures:
        words = f"{figure.name} {estimate(figure.of(rows)):{spec}}"
        cases.setdefault(figure.case, {})[figure.name] = words.strip()
    return "; ".join(f"{case}: {', '.join(each.values())}" for case, each in cases.items())


class Sweeps:
    def __init__(self, runs: Runs) -> None:
        self.runs, self.small = runs, runs["lcast-small"]
        self.full = [row for name in ("scale", "fanouts", "tai") for row in runs[f"lcast-{name}"]]
        """The runs at the paper's size, which alone decide a verdict."""

    def bound(
        self,
        where: str,
        says: str,
        figures: Sequence[Figure],
        lowest: float = -inf,
        highest: float = inf,
        spec: str = ".2f",
        suspects: Sequence[str] = (),
    ) -> Claim:
        """Judge a claim that each of the figures lies in a range."""
        parts = [(f, rules.within(f.of(self.full), lowest, highest)) for f in figures]
        return self._claim(where, says, figures, parts, highest, spec, suspects)

    def order(
        self,
        where: str,
        says: str,
        orders: Sequence[Sequence[Figure]],
        spec: str = ".2f",
        suspects: Sequence[str] = (),
    ) -> Claim:
        """Judge a claim that the figures of each of the `orders` rise."""
        steps = chain.from_iterable(map(pairwise, orders))
        parts = [(_gap(b, a), rules.rises(a.of(self.full), b.of(self.full))) for a, b in steps]
        return self._claim(where, says, chain(*orders), parts, inf, spec, suspects)

    def alike(
        self,
        where: str,
        says: str,
        pairs: Sequence[tuple[Figure, Figure]],
        spec: str = ".2f",
        suspects: Sequence[str] = (),
    ) -> Claim:
        """Judge a claim that the two ratios of each pair are much the same."""
        full = self.full
        parts = [(_gap(a, b), rules.same(a.of(full), b.of(full), is_ratio=True)) for a, b in pairs]
        return self._claim(where, says, chain(*pairs), parts, 0, spec, suspects)

    def _claim(
        self,
        where: str,
        says: str,
        shown: Iterable[Figure],
        parts: Sequence[tuple[Figure, Verdict]],
        highest: float,
        spec: str,
        suspects: Sequence[str],
    ) -> Claim:
        """Return the claim. A part that differs is too high if above `highest`, or else low."""
        wrong = [figure for figure, verdict in parts if verdict is Verdict.DIFFERS]
        verdict = rules.all_of(verdict for _, verdict in parts)
        cause = self._cause(wrong, highest, suspects)
        return Claim(where, says, quoted(shown, self.full, spec), verdict, cause)

    def _cause(self, wrong: Sequence[Figure], highest: float, suspects: Sequence[str]) -> str:
        """Name the first suspect that moves a wrong figure significantly towards the claim."""
        tried = {}
        for name in suspects:
            for figure in wrong:
                before, after = figure.of(self.small), figure.of(self.runs[f"lcast-small-{name}"])
                if not minus(after, before):
                    continue
                tried[name] = _CHANGES[name]
                is_high = estimate(figure.of(self.full)).mean > highest
                steps = (after, before) if is_high else (before, after)
                if rules.rises(*steps) is Verdict.REPRODUCED:
                    return (
                        f"{SMALL}, {_CHANGES[name]} moves the figure towards the claim, so it is at"
                        f" least part of the cause ({quoted([figure], self.small, '.2g')}, which"
                        f" changes by {estimate(minus(after, before)):.2g})."
                    )
        if not tried:
            return ""
        return (
            f"No cause was found. {SMALL}, the figure is not moved significantly towards the claim"
            f" by {' or '.join(tried.values())}."
        )
