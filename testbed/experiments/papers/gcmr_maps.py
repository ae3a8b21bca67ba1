"""The claims of the GCMR paper's Figure 8 and Table 1."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from typing import TypeVar

from testbed.experiments.gcmr.scale_report import TABLE_LEAVES, flatten
from testbed.experiments.papers.model import Claim
from testbed.experiments.papers.rules import (
    BySeed,
    Verdict,
    all_of,
    by_seed,
    equals,
    estimate,
    minus,
    over,
    rises,
    same,
    within,
)
from testbed.sweeps import Row

_MAPS = {"20040101": "16k", "20080818": "26k", "20110101": "36k", "20131101": "46k"}
"""Table 1's columns, by the date in each map's name."""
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
_Cell = TypeVar("_Cell")
_FEW, _MOST = 400, 4000
_NO_FORMATS = (
    "No cause was found. The paper gives the size of no entry but BIER's, so ours are"
    " [our own](simulated-gcmr.md#metrics)."
)


class Figures:
    """The sweeps' figures by seed. The maps are in their runs' order, and Figure 8's is last."""

    def __init__(self, runs: Sequence[Row]) -> None:
        self._rows = flatten(runs)
        self.maps = list(dict.fromkeys(row["map"] for row in self._rows))
        self.sizes = sorted({row["leaves"] for row in self._rows if row["map"] == self.maps[-1]})

    def columns(self, table_row: Iterable[_Cell]) -> list[_Cell]:
        """Return the cells of a row of Table 1 for the maps that were run."""
        cells = zip(_MAPS, table_row, strict=True)
        return [cell for date, cell in cells if any(date in name for name in self.maps)]

    def over_maps(self, system: str, key: str = "stretch") -> list[BySeed]:
        wanted = {"system": system, "leaves": TABLE_LEAVES}
        return [by_seed(self._rows, key, map=name, **wanted) for name in self.maps]

    def at(self, system: str, key: str = "stretch", leaves: int = TABLE_LEAVES) -> BySeed:
        return by_seed(self._rows, key, map=self.maps[-1], system=system, leaves=leaves)

    def ratio(self, system: str, other: str, key: str, leaves: int = TABLE_LEAVES) -> BySeed:
        return over(self.at(system, key, leaves), self.at(other, key, leaves))

    def gap(self, system: str, other: str, leaves: int) -> BySeed:
        return minus(self.at(system, leaves=leaves), self.at(other, leaves=leaves))

    def order(self, key: str, *orders: Sequence[str]) -> Verdict:
        """Judge a claim that some systems' figures rise in these orders, at every size."""
        each = ([self.at(s, key, n) for s in order] for order in orders for n in self.sizes)
        return all_of(rises(*figures) for figures in each)


def claims(runs: Sequence[Row]) -> Iterator[Claim]:
    figures = Figures(runs)
    for part in _table_1, _stretch, _memory, _messages, _transmission:
        yield from part(figures)


def listed(figures: Iterable[BySeed], spec: str = ".3f") -> str:
    """Return some figures' means and intervals, as text."""
    return ", ".join(f"{estimate(each):{spec}}" for each in figures)


def is_rising(*figures: BySeed) -> bool:
    """Return whether each figure is significantly below the next."""
    return rises(*figures) is Verdict.REPRODUCED


def _table_1(f: Figures) -> Iterator[Claim]:
    causes = {"gcmr": _greedy_cause(f), "pim": _ties_cause(f), "bier-best": _sets_cause(f)}
    maps = ", ".join(f.columns(_MAPS.values()))
    for system in _STRETCH:
        papers = f.columns(_STRETCH[system])
        ours, figures = f.over_maps(system), ", ".join(f"{each:.3f}" for each in papers)
        says = f"The stretch of {_NAMES[system]} on the maps of {maps} is {figures}"
        holds = all_of(equals(*pair, is_ratio=True) for pair in zip(ours, papers, strict=True))
        yield Claim("Table 1", says, listed(ours), holds, causes[system])
    growth = {s: minus(f.over_maps(s)[-1], f.over_maps(s)[0]) for s in _STRETCH}
    says = "The stretch of all three grows from each map to the next"
    holds = all_of(rises(*f.over_maps(system)) for system in _STRETCH)
    yield Claim("Table 1", says, "see the three rows above", holds)
    says = "Of GCMR, PIM-SSM and BIER (best), the last one's stretch grows most"
    holds = all_of(rises(growth[system], growth["bier-best"]) for system in ("gcmr", "pim"))
    yield Claim("Table 1", says, f"by {listed(growth.values())}", holds)
    for system in _MEMORY:
        papers = f.columns(_MEMORY[system])
        ours, figures = f.over_maps(system, "memory_ratio"), ", ".join(f"{n:.0f}" for n in papers)
        says = f"The memory of {_NAMES[system]} is {figures} times GCMR's"
        holds = all_of(equals(*pair, is_ratio=True) for pair in zip(ours, papers, strict=True))
        yield Claim("Table 1", says, listed(ours, ".1f"), holds, _NO_FORMATS)
    says = "GCMR's advantage in memory grows from each map to the next"
    holds = all_of(rises(*f.over_maps(system, "memory_ratio")) for system in _MEMORY)
    yield Claim("Table 1", says, "see the three rows above", holds)


def _stretch(f: Figures) -> Iterator[Claim]:
    order = "gcmr", "pim", "bier-best", "bier-worst"
    says = "Stretch rises in the order GCMR, PIM-SSM, BIER (best), BIER (worst), at every size"
    ours = f"{listed(f.at(system, leaves=_MOST) for system in order)} at 4,000 leaves"
    yield Claim("Figure 8a", says, ours, f.order("stretch", order))
    for words, first, second, cause in (
        ("below PIM-SSM's", "pim", "gcmr", _ties_cause(f)),
        ("above the optimum", "gcmr", "steiner", _greedy_cause(f)),
    ):
        gaps = [f.gap(first, second, leaves) for leaves in (_FEW, _MOST)]
        says = f"GCMR's stretch is {words} by 0.1 at 400 leaves, and by 0.05 at 4,000"
        yield Claim("Figure 8a", says, listed(gaps), all_of(map(equals, gaps, (0.1, 0.05))), cause)
    for name, paper, cause in ("best", 1.45, _sets_cause(f)), ("worst", 1.8, ""):
        one = f.at(f"bier-{name}", leaves=_MOST)
        says = f"BIER ({name}) has a stretch of {paper} at 4,000 leaves"
        yield Claim("Figure 8a", says, listed([one]), equals(one, paper, is_ratio=True), cause)


def _memory(f: Figures) -> Iterator[Claim]:
    def nearest(leaves: int) -> BySeed:
        ratios = (f.at(system, "memory_ratio", leaves) for system in _MEMORY)
        return min(ratios, key=lambda each: estimate(each).mean)

    ends = nearest(_FEW), nearest(_MOST)
    says = "The next scheme needs about 100 times GCMR's memory at 400 leaves, and 10 at 4,000"
    holds = all_of([equals(ends[0], 100, is_ratio=True), equals(ends[1], 10, is_ratio=True)])
    yield Claim("Figure 8b", says, listed(ends, ".1f"), holds, _NO_FORMATS)
    says = "GCMR needs the least memory at every size, by a factor that falls as leaves join"
    least = f.order("memory_bits", *(("gcmr", system) for system in _MEMORY))
    holds = all_of([least, rises(*map(nearest, reversed(f.sizes)))])
    yield Claim("Figure 8b", says, "see the row above", holds)


def _messages(f: Figures) -> Iterator[Claim]:
    says = "The Steiner scheme sends the most messages, and GCMR more than PIM-SSM and BIER"
    ours = f"{listed([f.at('steiner', 'message_ratio')], '.0f')} times GCMR's at 2,000 leaves"
    holds = f.order("messages", ("pim", "gcmr", "steiner"), ("bier-best", "gcmr"))
    yield Claim("Figure 8c", says, ours, holds)
    ours = f"{listed([f.ratio('bier-best', 'pim', 'messages')], '.2f')} times PIM-SSM's at 2,000"
    holds = f.order("messages", ("bier-best", "pim"), ("bier-best", "gcmr"))
    yield Claim("Figure 8c", "BIER sends the fewest messages", ours, holds, _answers_cause(f))
    for system, paper in ("pim", 10), ("bier-best", 40):
        ratio = f.ratio("gcmr", system, "messages")
        says = f"GCMR sends about {paper} times the messages of {_NAMES[system]}"
        holds, ours = equals(ratio, paper, is_ratio=True), listed([ratio], ".0f")
        yield Claim("Section 5.3", says, f"{ours} at 2,000 leaves", holds, _floods_cause(f))


def _transmission(f: Figures) -> Iterator[Claim]:
    key = "transmission_bits"
    ends = [f.ratio("bier-best", "gcmr", key, leaves) for leaves in (_FEW, _MOST)]
    says = "BIER (best) transmits about as many bits as GCMR at 400 leaves"
    holds = same(f.at("bier-best", key, _FEW), f.at("gcmr", key, _FEW))
    yield Claim("Figure 8d", says, f"{listed(ends[:1])} times as many", holds)
    says, holds = "It transmits 1.4 times as many at 4,000", equals(ends[1], 1.4, is_ratio=True)
    yield Claim("Figure 8d", says, listed(ends[1:]), holds, _sets_cause(f))
    says = "GCMR and PIM-SSM transmit about as many bits as a Steiner tree, at every size"
    pairs = [(f.at(s, key, n), f.at("steiner", key, n)) for s in ("gcmr", "pim") for n in f.sizes]
    most = max((over(*pair) for pair in pairs), key=lambda each: estimate(each).mean)
    holds = all_of(same(*pair) for pair in pairs)
    yield Claim("Figure 8d", says, f"at most {listed([most])} times as many", holds)


def _explains(low: BySeed, paper: float, high: BySeed) -> str:
    """Say whether a choice that moves a figure from `low` to `high` can give the paper's."""
    if not is_rising(low, high):
        return "That is no significant change, so no cause was found."
    if Verdict.DIFFERS in (within(low, highest=paper), within(high, lowest=paper)):
        return f"The paper's {paper:g} is outside that range, so this is not the whole cause."
    return f"The paper's {paper:g} is within that range, so this choice can explain it."


def _greedy_cause(f: Figures) -> str:
    small = [f.over_maps(f"gcmr-{ties}")[0] for ties in ("hubs", "away")]
    large = [f.at(f"greedy-{ties}") for ties in ("hubs", "away")]
    first, *_, last = _STRETCH["gcmr"]
    return (
        "Ties between equally short branches move the stretch. On the 16k map, GCMR has"
        f" {listed(small[:1])} if they go towards hubs, and {listed(small[1:])} if they go away."
        f" {_explains(small[0], first, small[1])} On the 46k map, computed greedy trees range from"
        f" {listed(large[:1])} to {listed(large[1:])}. {_explains(large[0], last, large[1])}"
    )


def _ties_cause(f: Figures) -> str:
    lowest, random = f.over_maps("pim"), f.over_maps("spt-random")
    found = (
        "Our BGP breaks ties towards the lowest AS, and the paper names no rule. With"
        f" `--ties random`, PIM-SSM's computed stretch is {listed(random)}, and exceeds GCMR's by"
        f" {listed(f.gap('spt-random', 'gcmr', n) for n in (_FEW, _MOST))} at 400 and 4,000 leaves."
    )
    if not all(map(is_rising, lowest, random)):
        return f"{found} That is not significantly higher on every map, so no cause was found."
    papers = f.columns(_STRETCH["pim"])
    before, after = (
        max(abs(estimate(a).mean - b) for a, b in zip(each, papers, strict=True))
        for each in (lowest, random)
    )
    return f"{found} Ties move our widest gap to Table 1 from {before:.3f} to {after:.3f}."


def _sets_cause(f: Figures) -> str:
    along, ours = f.at("bier-sorted"), f.at("bier-best")
    return (
        "The paper does not say which leaves share one of BIER's sets. On the 46k map, the stretch"
        f" is {listed([along])} if computed sets hold neighbours on the tree, and {listed([ours])}"
        f" with ours, filled as leaves join. {_explains(along, _STRETCH['bier-best'][-1], ours)}"
    )


def _answers_cause(f: Figures) -> str:
    def joins(leaves: int) -> BySeed:
        return minus(*(f.at("bier-best", key, leaves) for key in ("messages", "acknowledgements")))

    is_fewest = all(is_rising(joins(n), f.at("pim", "messages", n)) for n in f.sizes)
    return (
        "Our BIER acknowledges each join, and the paper counts one exchange of ids. Without"
        f" acknowledgements it sends {listed([over(joins(TABLE_LEAVES), f.at('pim', 'messages'))])}"
        " times PIM-SSM's messages, "
        + ("and the fewest at every size." if is_fewest else "which does not explain it.")
    )


def _floods_cause(f: Figures) -> str:
    found = ["The paper does not say whether it counts BGP, or how BIER's ids spread."]
    for system, flooded, paper in ("pim", "pim-bgp", 10), ("bier-best", "bier-ids-together", 40):
        low, high = (f.ratio("gcmr", each, "messages") for each in (flooded, system))
        found += [f"One computed flood lowers the ratio to {listed([low], '.1f')} for"]
        found += [f"{_NAMES[system]}. {_explains(low, paper, high)}"]
    return " ".join(found)
