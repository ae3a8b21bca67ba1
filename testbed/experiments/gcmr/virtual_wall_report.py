"""The Virtual Wall sweep as tables and plots, beside the paper's figures (its section 6.3)."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Sequence
from itertools import combinations
from pathlib import Path

from testbed.sweeps import Row
from testbed.sweeps.summary import figures
from testbed.sweeps.summary.figures import Estimate, markdown

NAMES = {"gcmr": "GCMR", "gcmr+least-cost": "GCMR, least-cost", "pim": "PIM-SSM", "lcast": "Lcast"}
FAILURES = {"down": "carrier loss", "drop": "silent drop"}
PAPER_RECOVERY = {"gcmr+least-cost": "about 1", "pim": "about 150"}


class Trees:
    """The figures of each seed's trees, taken before the failure, under the fast timers."""

    def __init__(self, rows: Sequence[Row]) -> None:
        self._runs: dict[str, dict[int, Row]] = defaultdict(dict)
        for row in sorted(rows, key=lambda row: row["failure"] == "drop"):
            if row["timers"] == "fast":
                self._runs[row["protocol"]].setdefault(row["seed"], row)

    @property
    def rows(self) -> list[Row]:
        """Return one run for each protocol and seed."""
        return [row for runs in self._runs.values() for row in runs.values()]

    def of(self, protocol: str, key: str) -> list[float]:
        return [row[key] for row in self._runs[protocol].values() if row[key] is not None]

    def paired(self, other: str, compare: Callable[[Row, Row], float]) -> list[float]:
        """Return what `compare` makes of GCMR's run and the other protocol's, seed by seed."""
        return [compare(*pair) for pair in self._pairs(other)]

    def _pairs(self, other: str) -> list[tuple[Row, Row]]:
        others = self._runs[other]
        return [(run, others[seed]) for seed, run in self._runs["gcmr"].items() if seed in others]

    @property
    def stretch_gain(self) -> list[float]:
        """Return PIM's stretch less GCMR's, seed by seed.

        A run whose traced packet was lost on the way has no stretch.
        """
        pairs = self._pairs("pim")
        return [b["stretch"] - a["stretch"] for a, b in pairs if a["stretch"] and b["stretch"]]

    @property
    def state_ratio(self) -> list[float]:
        def entries(row: Row) -> float:
            return float(row["tib"] + row["mrib"] + row["urib"])

        return self.paired("pim", lambda gcmr, pim: entries(pim) / entries(gcmr))

    def message_ratio(self, with_hellos: bool) -> list[float]:
        return self.paired(
            "pim",
            lambda gcmr, pim: (
                gcmr["setup_messages"] / (pim["setup_messages"] + with_hellos * pim["adjacencies"])
            ),
        )


def tree_table(trees: Trees, how: str = "emulated") -> str:
    saved = trees.paired(
        "gcmr+ball", lambda a, b: 100 - 100 * b["setup_messages"] / a["setup_messages"]
    )
    rows = [
        ("GCMR stretch", trees.of("gcmr", "stretch"), ".3f", "1.095"),
        ("PIM-SSM stretch", trees.of("pim", "stretch"), ".3f", "1.235"),
        ("PIM-SSM stretch less GCMR's", trees.stretch_gain, ".3f", "0.14"),
        ("PIM-SSM stretch with random ties", trees.of("pim+random-ties", "stretch"), ".3f", ""),
        ("Lcast stretch", trees.of("lcast", "stretch"), ".3f", ""),
        ("ASes in the optimal tree", trees.of("gcmr", "optimum_ases"), ".1f", ""),
        ("ASes in GCMR's tree", trees.of("gcmr", "ases"), ".1f", ""),
        ("ASes in PIM-SSM's tree", trees.of("pim", "ases"), ".1f", ""),
        ("State, PIM-SSM over GCMR", trees.state_ratio, ".2f", "2.9"),
        ("Set-up messages, GCMR", trees.of("gcmr", "setup_messages"), ".0f", ""),
        ("Set-up messages, PIM-SSM", trees.of("pim", "setup_messages"), ".0f", ""),
        ("Messages, GCMR over PIM-SSM", trees.message_ratio(False), ".1f", "1.2"),
        ("The same, with PIM-SSM's first Hellos", trees.message_ratio(True), ".2f", "1.2"),
        ("Set-up messages that the source ball saves, %", saved, ".0f", ""),
        ("GCMR stretch with the source ball", trees.of("gcmr+ball", "stretch"), ".3f", ""),
        ("GCMR stretch with improving rounds", trees.of("gcmr+improve", "stretch"), ".3f", ""),
    ]
    body = [
        (name, f"{Estimate.of(each):{spec}}", paper) for name, each, spec, paper in rows if each
    ]
    return markdown([("", how.capitalize(), "Paper"), *body])


def recoveries(rows: Sequence[Row]) -> dict[tuple[str, str, str, str], list[Row]]:
    groups = defaultdict(list)
    for row in rows:
        if row["failure"]:
            timers = f"equal, {ms} ms" if (ms := row.get("detect_ms")) else row["timers"]
            groups[timers, row["failure"], row["protocol"], row["bgp"]].append(row)
    return dict(sorted(groups.items()))


def seconds(runs: Sequence[Row], key: str = "recovery_ms") -> list[float]:
    """Return a figure of each run that recovered, in seconds.

    A tree that did not use the link has nothing to recover from.
    """
    recovered = (run for run in runs if run["affected"] and run["recovery_ms"] is not None)
    return [run[key] / 1000 for run in recovered if run.get(key) is not None]


def phases(runs: Sequence[Row]) -> list[str]:
    """Return the times for noticing, for repairing, for both, and without the stream."""
    timed = [run for run in runs if run.get("noticing_ms") is not None]
    noticing = seconds(timed, "noticing_ms")
    repairing = [total - part for total, part in zip(seconds(timed), noticing, strict=True)]
    samples = noticing, repairing, seconds(runs), seconds(runs, "outage_ms")
    return [f"{Estimate.of(values):.3f}" if any(values) else "-" for values in samples]


def label(protocol: str, bgp: str) -> str:
    return NAMES[protocol] + (" over FRR" if bgp == "frr" else "")


def recovery_table(rows: Sequence[Row]) -> str:
    times = "Noticing, s", "Repairing, s", "Recovery, s", "Outage, s", "Client's recovery, s"
    trees, counts = ("Stretch before", "Stretch after"), ("Runs hit", "Client hit", "Unrecovered")
    heading = "Timers", "Failure", "Protocol", *times, *trees, *counts, "Slowed by", "Paper, s"
    body = [
        (
            timers,
            FAILURES[failure],
            label(protocol, bgp),
            *phases(runs),
            f"{Estimate.of(client := seconds(runs, 'client_recovery_ms')):.3f}",
            *(f"{Estimate.over(runs, key):.3f}" for key in ("stretch", "stretch_after")),
            f"{sum(run['affected'] > 0 for run in runs)} of {len(runs)}",
            len(client) or "-",
            sum(run["unrecovered"] > 0 for run in runs),
            " or ".join(map(str, sorted({run.get("slowed_by", 1) for run in runs}))),
            PAPER_RECOVERY.get(protocol, "") if timers == "paper" else "",
        )
        for (timers, failure, protocol, bgp), runs in recoveries(rows).items()
    ]
    return markdown([heading, *body])


def difference_table(rows: Sequence[Row]) -> str:
    """Return the differences between the protocols at equal detection, paired by seed."""
    hit = [row for row in rows if row.get("detect_ms") and row.get("affected")]
    runs = {name: {r["seed"]: r for r in hit if r["protocol"] == name} for name in NAMES}
    columns = {
        "Recovery, ms": ("recovery_ms", ".0f"),
        "Client's recovery, ms": ("client_recovery_ms", ".0f"),
        "Stretch before": ("stretch", ".3f"),
        "Stretch after": ("stretch_after", ".3f"),
    }

    def difference(a: str, b: str, key: str, spec: str) -> str:
        pairs = ((run.get(key), runs[b].get(seed, {}).get(key)) for seed, run in runs[a].items())
        found = Estimate.of(x - y for x, y in pairs if x is not None and y is not None)
        return f"{found:{spec}}" + " *" * (found.samples > 1 and abs(found.mean) > found.margin)

    body = [
        (f"{NAMES[a]} minus {NAMES[b]}", *(difference(a, b, *each) for each in columns.values()))
        for a, b in combinations(NAMES, 2)
    ]
    return markdown([("At equal detection; * if the interval leaves out 0", *columns), *body])


def plot_trees(trees: Trees, stem: Path, title: str) -> None:
    figure, (stretch, ases, state, messages) = figures.panels(4, title)
    both = {NAMES[name]: name for name in ("gcmr", "pim")}
    figures.dots(stretch, {k: trees.of(v, "stretch") for k, v in both.items()}, "(a) Stretch")
    sizes = {k: trees.of(v, "ases") for k, v in both.items()}
    figures.dots(
        ases, sizes | {"Steiner": trees.of("gcmr", "optimum_ases")}, "(b) ASes in the tree"
    )
    figures.dots(state, {"routers on the tree": trees.state_ratio}, "(c) State, PIM-SSM / GCMR")
    ratios = {
        "Joins only": trees.message_ratio(False),
        "with first Hellos": trees.message_ratio(True),
    }
    figures.dots(messages, ratios, "(d) Set-up messages, GCMR / PIM-SSM")
    messages.set_yscale("log")
    for panel, papers in (stretch, [1.095, 1.235]), (state, [2.9]), (messages, [1.2, 1.2]):
        panel.plot([at + 0.15 for at in range(len(papers))], papers, "kx", label="paper")
        panel.legend(loc="best")
    figures.save(figure, stem)


def plot_recovery(rows: Sequence[Row], stem: Path, title: str) -> None:
    groups: dict[str, dict[str, list[float]]] = defaultdict(dict)
    for (timers, failure, protocol, bgp), runs in recoveries(rows).items():
        name = label(protocol, bgp).replace(" over", "\nover").replace(", ", ",\n")
        groups[f"{FAILURES[failure]}, timers: {timers}"][name] = seconds(runs)
    figure, axes = figures.panels(len(groups), title)
    for panel, (name, samples) in zip(axes, groups.items(), strict=True):
        figures.dots(panel, samples, "Recovery time (s)")
        panel.set_title(name)
        times = [time_s for runs in samples.values() for time_s in runs]
        if times and max(times) > 50 * min(times):
            panel.set_yscale("log")
        else:
            panel.set_ylim(bottom=0)
    figures.save(figure, stem)


def report(
    rows: Sequence[Row], folder: Path, topology: str, link: str, how: str = "emulated"
) -> list[str]:
    """Draw the plots, and return the tables."""
    how += " and slowed" * any(row.get("slowed_by", 1) > 1 for row in rows)
    trees, remark = Trees(rows), f"{how}; means with 95% confidence intervals"
    texts = [f"All {remark}.", tree_table(trees, how)]
    if trees.state_ratio:
        plot_trees(trees, folder / "trees", f"Trees on {Path(topology).name} ({remark})")
    if recoveries(rows):
        plot_recovery(rows, folder / "recovery", f"Failure of {link} ({remark})")
        texts.append(recovery_table(rows))
    if any(row.get("detect_ms") for row in rows):
        texts.append(difference_table(rows))
    return texts
