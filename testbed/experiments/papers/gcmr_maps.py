"""The claims of the GCMR paper's Figure 8 and Table 1."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import pairwise

from testbed.experiments.gcmr.scale_report import TABLE_LEAVES, flatten
from testbed.experiments.papers.model import TOLERANCE, Claim, agrees, agrees_above_one
from testbed.sweeps import Row
from testbed.sweeps.summary.figures import Estimate

_STRETCH = {
    "gcmr": (1.031, 1.038, 1.044, 1.049),
    "pim": (1.058, 1.072, 1.082, 1.105),
    "bier-best": (1.083, 1.143, 1.250, 1.364),
}
_MEMORY = {
    "pim": (146.81, 160.6, 202.2, 270.38),
    "bier-best": (9.54, 14.98, 20.17, 25.7),
    "steiner": (23.51, 29.47, 32.67, 46.5),
}
_NAMES = {"gcmr": "GCMR", "pim": "PIM-SSM", "bier-best": "BIER (best)", "steiner": "a Steiner tree"}


class Figures:
    """The maps are in the order of their runs, and Figure 8's is the last."""

    def __init__(self, runs: Sequence[Row]) -> None:
        self._rows = flatten(runs)
        self.maps = list(dict.fromkeys(row["map"] for row in self._rows))
        self.sizes = sorted({row["leaves"] for row in self._rows if row["map"] == self.maps[-1]})

    def over_maps(self, system: str, key: str) -> list[Estimate]:
        wanted = {"system": system, "leaves": TABLE_LEAVES}
        return [Estimate.over(self._rows, key, map=name, **wanted) for name in self.maps]

    def at(self, system: str, key: str, leaves: int) -> Estimate:
        return Estimate.of(self._values(system, key, leaves))

    def ratio(self, system: str, other: str, key: str, leaves: int) -> Estimate:
        """Seed by seed."""
        pairs = zip(*(self._values(s, key, leaves) for s in (system, other)), strict=True)
        return Estimate.of(a / b for a, b in pairs)

    def gap(self, system: str, other: str, leaves: int) -> Estimate:
        pairs = zip(*(self._values(s, "stretch", leaves) for s in (system, other)), strict=True)
        return Estimate.of(a - b for a, b in pairs)

    def is_rising(self, systems: Sequence[str], key: str) -> bool:
        """Whether the means are in this order at every number of leaves."""
        means = ([self.at(system, key, n).mean for system in systems] for n in self.sizes)
        return all(a < b for each in means for a, b in pairwise(each))

    def _values(self, system: str, key: str, leaves: int) -> list[float]:
        wanted = {"map": self.maps[-1], "system": system, "leaves": leaves}.items()
        return [row[key] for row in self._rows if wanted <= row.items()]


def claims(runs: Sequence[Row]) -> Iterator[Claim]:
    figures = Figures(runs)
    yield from _table_1(figures)
    yield from _stretch(figures)
    yield from _costs(figures)


def _listed(values: Sequence[Estimate | float], spec: str) -> str:
    return ", ".join(f"{value:{spec}}" for value in values)


def _table_1(f: Figures) -> Iterator[Claim]:
    causes = {"gcmr": _greedy_cause(f), "pim": _ties_cause(f), "bier-best": _sets_cause(f)}
    for system, papers in _STRETCH.items():
        ours = f.over_maps(system, "stretch")
        says = f"The stretch of {_NAMES[system]} on the four maps is {_listed(papers, '.3f')}"
        holds = all(map(agrees_above_one, ours, papers))
        yield Claim("Table 1", says, _listed(ours, ".3f"), holds, causes[system])
    for system, papers in _MEMORY.items():
        ours = f.over_maps(system, "memory_ratio")
        says = f"The memory of {_NAMES[system]} is {_listed(papers, '.0f')} times GCMR's"
        holds = all(map(agrees, ours, papers))
        yield Claim("Table 1", says, _listed(ours, ".1f"), holds, _entries_cause(f))
    ends = {system: f.over_maps(system, "memory_ratio") for system in _MEMORY}
    yield Claim(
        "Table 1",
        "GCMR's advantage in memory grows with the map",
        "; ".join(f"{_NAMES[s]} {e[0].mean:.1f} to {e[-1].mean:.1f}" for s, e in ends.items()),
        all(each[0].mean < each[-1].mean for each in ends.values()),
    )


def _stretch(f: Figures) -> Iterator[Claim]:
    few, most = f.sizes[0], f.sizes[-1]
    order = "steiner", "gcmr", "pim", "bier-best", "bier-worst"
    yield Claim(
        "Figure 8a",
        "Stretch rises in the order GCMR, PIM-SSM, BIER (best), BIER (worst), at every size",
        f"{_listed([f.at(s, 'stretch', most) for s in order[1:]], '.3f')} at {most:,} leaves",
        f.is_rising(order, "stretch"),
    )
    for other, first, second, cause in (
        ("is below PIM-SSM's", "pim", "gcmr", _ties_cause(f)),
        ("is above the optimum", "gcmr", "steiner", _greedy_cause(f)),
    ):
        ours = [f.gap(first, second, n) for n in (few, most)]
        says = f"GCMR's stretch {other} by 0.1 at 400 leaves, and by 0.05 at 4,000"
        holds = all(map(agrees, ours, (0.1, 0.05)))
        yield Claim("Figure 8a", says, _listed(ours, ".3f"), holds, cause)
    for system, name, paper in ("bier-best", "best", 1.45), ("bier-worst", "worst", 1.8):
        one = f.at(system, "stretch", most)
        says = f"BIER ({name}) has a stretch of {paper} at 4,000 leaves"
        yield Claim("Figure 8a", says, f"{one:.3f}", agrees_above_one(one, paper), _sets_cause(f))


def _costs(f: Figures) -> Iterator[Claim]:
    few, most = f.sizes[0], f.sizes[-1]
    nearest = [min((f.at(s, "memory_ratio", n) for s in _MEMORY), key=_mean) for n in (few, most)]
    yield Claim(
        "Figure 8b",
        "GCMR needs the least memory at every size",
        f"the next needs {_listed(nearest, '.1f')} times as much at {few} and {most:,} leaves",
        all(f.is_rising(["gcmr", system], "memory_bits") for system in _MEMORY),
    )
    yield Claim(
        "Figure 8c",
        "The Steiner scheme sends the most messages, and GCMR more than PIM-SSM and BIER",
        f"{f.at('steiner', 'message_ratio', most):.0f} times GCMR's at {most:,} leaves",
        all(
            f.is_rising([system, "gcmr", "steiner"], "messages") for system in ("pim", "bier-best")
        ),
    )
    for system, paper in ("pim", 10), ("bier-best", 40):
        ours = f.ratio("gcmr", system, "messages", TABLE_LEAVES)
        says = f"GCMR sends about {paper} times the messages of {_NAMES[system]}"
        yield Claim("Section 5.3", says, f"{ours:.0f}", agrees(ours, paper), _floods_cause(f))
    ours = f.ratio("bier-best", "gcmr", "transmission_bits", most)
    says = "BIER (best) transmits 1.4 times GCMR's bits at 4,000 leaves"
    yield Claim("Figure 8d", says, f"{ours:.3f}", agrees_above_one(ours, 1.4), _sets_cause(f))


def _mean(estimate: Estimate) -> float:
    return estimate.mean


def _greedy_cause(f: Figures) -> str:
    greedy, ours = f.over_maps("greedy-random", "stretch"), f.over_maps("gcmr", "stretch")
    test = f"A greedy tree computed with random ties has a stretch of {_listed(greedy, '.3f')}."
    if all(map(agrees_above_one, greedy, _STRETCH["gcmr"])):
        return f"{test} The cause is that our GCMR takes the first of equally short branches."
    if all(agrees_above_one(a, b.mean) for a, b in zip(greedy, ours, strict=True)):
        return (
            f"{test} That equals our GCMR's, which rules out our protocol and its ties: on these"
            " maps, any tree built by the paper's rule has our stretch. The cause is not found."
        )
    return f"{test} That is neither the paper's figure nor ours, so the cause is not found."


def _ties_cause(f: Figures) -> str:
    random, ours = f.over_maps("spt-random", "stretch"), f.over_maps("pim", "stretch")
    triples = zip(ours, random, _STRETCH["pim"], strict=True)
    closed = [(tied.mean - own.mean) / (paper - own.mean) for own, tied, paper in triples]
    return (
        "Our BGP breaks every tie towards the lowest AS, which makes PIM-SSM's branches meet."
        f" Shortest paths computed with random ties have a stretch of {_listed(random, '.3f')},"
        f" which accounts for {min(closed):.0%} to {max(closed):.0%} of the difference in Table 1."
    )


def _sets_cause(f: Figures) -> str:
    along, ours = f.over_maps("bier-sorted", "stretch"), f.over_maps("bier-best", "stretch")
    triples = zip(along, _STRETCH["bier-best"], ours, strict=True)
    between = sum(low.mean <= paper <= high.mean for low, paper, high in triples)
    return (
        "The paper does not say which leaves share one of BIER's sets, and ours are filled in the"
        " order of joining. Sets computed to hold neighbours on the tree have a stretch of"
        f" {_listed(along, '.3f')}. The paper's figure lies between the two on {between} of the"
        f" {len(along)} maps, and the choice of sets cannot explain any other."
    )


def _entries_cause(f: Figures) -> str:
    found = []
    for system, papers in _MEMORY.items():
        ours = f.over_maps(system, "memory_ratio")
        factors = [paper / own.mean for paper, own in zip(papers, ours, strict=True)]
        fits = max(factors) * (1 - TOLERANCE) <= min(factors) * (1 + TOLERANCE)
        verdict = "which one factor fits" if fits else "which no one factor fits"
        span = f"{min(factors):.2g} to {max(factors):.2g}"
        found.append(f"{span} times ours for {_NAMES[system]}, {verdict}")
    return (
        "The paper gives the size of no entry but BIER's. If sizes were the only cause, its ratios"
        f" would be ours times the same factor on every map. They are {'; '.join(found)}."
    )


def _floods_cause(f: Figures) -> str:
    def gcmr_over(system: str) -> Estimate:
        return f.ratio("gcmr", system, "messages", TABLE_LEAVES)

    bgp, ids = gcmr_over("pim-bgp"), gcmr_over("bier-ids-together")
    is_between = bgp.mean <= 10 <= gcmr_over("pim").mean and ids.mean <= 40
    is_between &= gcmr_over("bier-best").mean >= 40
    return (
        "The paper does not say whether it counts BGP, or how BIER's ids spread. With one computed"
        f" flood for each, the ratios fall to {bgp:.1f} for PIM-SSM and {ids:.1f} for BIER. The"
        + (
            " paper's lie between our two counts, so what is counted can explain them."
            if is_between
            else " paper's are not both between our two counts, so this does not explain them."
        )
    )
