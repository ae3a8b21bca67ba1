"""The GCMR paper's Figure 8 and Table 1, from a sweep of `scale`."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from testbed.sweeps import Row
from testbed.sweeps.summary import figures
from testbed.sweeps.summary.figures import Estimate, markdown

NAMES = {
    "gcmr": "GCMR",
    "gcmr-ball": "GCMR, source ball",
    "gcmr-hubs": "GCMR, ties towards hubs",
    "gcmr-away": "GCMR, ties away from hubs",
    "pim": "PIM-SSM",
    "bier-best": "BIER (best)",
    "bier-worst": "BIER (worst)",
    "steiner": "Steiner tree (computed)",
    "spt-random": "PIM-SSM, random ties (computed)",
    "greedy-random": "Greedy, random ties (computed)",
    "greedy-hubs": "Greedy, ties towards hubs (computed)",
    "greedy-away": "Greedy, ties away from hubs (computed)",
    "bier-sorted": "BIER, sets along the tree (computed)",
}


@dataclass(frozen=True)
class WithFloods:
    """A simulated system's messages, plus the computed floods of the routing that it relies on."""

    name: str
    system: str
    floods: Callable[[int], int]
    """The function that gives the number of floods from the number of leaves."""


WITH_FLOODS = {
    "pim-bgp": WithFloods("PIM-SSM with BGP (computed)", "pim", lambda leaves: 1),
    "bier-ids": WithFloods("BIER with BFR-ids (computed)", "bier-best", lambda leaves: leaves + 1),
    "bier-ids-together": WithFloods(
        "BIER with all BFR-ids in one flood (computed)", "bier-best", lambda leaves: 1
    ),
}
_METHOD = (
    "The rows with BGP or BFR-ids add computed floods to the simulated messages of PIM-SSM or of"
    " BIER (best). In a flood each AS tells every neighbour but the one that it heard from, which"
    " takes 2 x links - ASes + 1 messages. BGP is one flood, of the source's prefix, with no path"
    " exploration. BFR-ids are a flood for the source and for each leaf, or else one for them all."
)
PANELS = {
    "stretch": "(a) Stretch",
    "memory_bits": "(b) Memory (bits)",
    "messages": "(c) Set-up messages, no BGP or BFR-ids",
    "extra_bits": "(d) Extra bits a packet",
}
_DRAWN = {"gcmr", "gcmr-ball", "pim", "bier-best", "bier-worst", "steiner", "spt-random"}
TABLE_LEAVES = 2000
_PAPER_STRETCH = {
    "gcmr": "1.031, 1.038, 1.044, 1.049",
    "pim": "1.058, 1.072, 1.082, 1.105",
    "bier-best": "1.083, 1.143, 1.250, 1.364",
    "steiner": "1",
}
_PAPER_MEMORY = {
    "gcmr": "1",
    "pim": "147, 161, 202, 270",
    "bier-best": "9.5, 15, 20, 26",
    "steiner": "24, 29, 33, 47",
}
_PAPER_MESSAGES = {"pim": "about 0.1", "bier-ids": "about 0.025"}
"""Table 1's columns are the maps of 16k, 26k, 36k and 46k ASes."""


def flatten(runs: Sequence[Row]) -> list[Row]:
    """Return a row for each run and number of leaves, against that seed's Steiner tree and GCMR."""
    points = {
        (run["map"], run["seed"], point["leaves"], run["system"]): point
        for run in runs
        for point in run["points"]
    }
    rows = []
    for (name, seed, leaves, system), point in points.items():
        best, gcmr = (points[name, seed, leaves, other] for other in ("steiner", "gcmr"))
        row = {"map": name, "seed": seed, "system": system, **point}
        row["stretch"] = point["cost"] / best["lower_bound"]
        row["optimum_exact"] = best["cost"] == best["lower_bound"]
        if "messages" in point:
            row["extra_bits"] = point["transmission_bits"] - best["transmission_bits"]
            row["memory_ratio"] = point["memory_bits"] / gcmr["memory_bits"]
            row["message_ratio"] = point["messages"] / gcmr["messages"]
        rows += [row, *_with_floods(row, best, gcmr)]
    return rows


def _with_floods(row: Row, steiner: Row, gcmr: Row) -> Iterator[Row]:
    flood = steiner["messages"] // steiner["leaves"]  # It floods once for each leaf.
    for system, total in WITH_FLOODS.items():
        if total.system == row["system"]:
            messages = row["messages"] + total.floods(row["leaves"]) * flood
            ratio = messages / gcmr["messages"]
            yield row | {"system": system, "messages": messages, "message_ratio": ratio}


def plot(rows: Sequence[Row], stem: Path, title: str) -> None:
    sizes = sorted({row["leaves"] for row in rows})
    drawn = {row["system"] for row in rows} & _DRAWN
    figure, axes = figures.panels(len(PANELS), title)
    for panel, (key, label) in zip(axes, PANELS.items(), strict=True):
        series = {
            name: {float(n): Estimate.over(rows, key, system=system, leaves=n) for n in sizes}
            for system, name in NAMES.items()
            if system in drawn
        }
        if key == "extra_bits":
            series[NAMES["steiner"]] = dict.fromkeys(map(float, sizes), Estimate.of([]))
        figures.lines(panel, series, "Leaves", label)
        panel.set_yscale("linear" if key == "stretch" else "log")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
    figures.save(figure, stem)


def tables(rows: Sequence[Row]) -> list[str]:
    leaves = min({row["leaves"] for row in rows}, key=lambda n: abs(n - TABLE_LEAVES))
    maps = list(dict.fromkeys(row["map"] for row in rows))
    is_exact = all(row["optimum_exact"] for row in rows)
    against = "proven optima" if is_exact else "lower bounds on the optima"
    texts = [f"Simulated, with {leaves} leaves. Stretch is against {against}."]
    with_floods = NAMES | {system: total.name for system, total in WITH_FLOODS.items()}
    for title, key, spec, names, paper in (
        ("Stretch", "stretch", ".3f", NAMES, _PAPER_STRETCH),
        ("Memory over GCMR's", "memory_ratio", ".3g", NAMES, _PAPER_MEMORY),
        ("Messages over GCMR's", "message_ratio", ".3g", with_floods, _PAPER_MESSAGES),
    ):
        body = []
        for system, name in names.items():
            cells = [Estimate.over(rows, key, map=m, system=system, leaves=leaves) for m in maps]
            if cells[0].samples:
                body.append((name, *(f"{cell:{spec}}" for cell in cells), paper.get(system, "")))
        texts.append(markdown([(title, *maps, "Paper: 16k, 26k, 36k, 46k"), *body]))
    return [*texts, _METHOD]
