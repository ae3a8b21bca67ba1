"""The BEAM paper's evaluation (its section IV): one run, and Figures 5 to 9."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from pathlib import Path
from statistics import fmean
from typing import Any, NamedTuple

from testbed.api.testbed import Testbed
from testbed.errors import BadInput
from testbed.experiments.beam.direct import DirectRun
from testbed.sweeps import Row, SweepResults, SweepRun
from testbed.sweeps.summary import figures
from testbed.sweeps.summary.figures import Estimate, markdown

LOAD_WEIGHT = 0.2
VARIANTS: dict[str, Row] = {
    "no core switch": {"core_switch": False, "always_answer": True},
    "core switch": {},
    "every core": {"ask_every_core": True},
    "load weight": {"load_weight": LOAD_WEIGHT},
    "load-aware": {"ask_every_core": True, "load_weight": LOAD_WEIGHT},
}
"""The parameters of each variant of BEAM.

The first two are the paper's. The others are ours, and `load-aware` combines two of them.
"""
BASELINE = "mcbt"
METRICS = {
    "srr": "State reduction (SRR)",
    "tsorr": "Set-up reduction (TSORR)",
    "tmorr": "Maintenance reduction (TMORR)",
    "load_spread": "Link loads: deviation over mean",
    "core_load_spread": "Core loads: deviation over mean",
    "bandwidth_waste": "Real bandwidth waste",
}
_SAMPLES = 10
_SAMPLED = (
    "transit_state",
    "baseline_transit_state",
    "trees",
    "bandwidth_waste",
    "load_spread",
    "core_load_spread",
)
_COUNTED = "m_joins", "baseline_m_joins", "core_switch_requests"
_PAPER = {
    ("no core switch", 0.0): "SRR 0.41",
    ("no core switch", 0.1): "waste 0.037",
    ("no core switch", 0.2): "waste 0.106",
    ("core switch", 0.0): "SRR 0.77",
    ("core switch", 0.1): "waste 0.059",
    ("core switch", 0.2): "SRR to 0.98; waste 0.136",
}


def case_of(values: Row) -> Row:
    """Return the columns that tell a case from the others."""
    case = {"variant": values.get("variant", BASELINE), "threshold": values.get("threshold", 0.0)}
    return case | {key: values[key] for key in ("groups", "busy_share") if key in values}


def testbed_for(run: SweepRun) -> Testbed:
    return run.testbed(parameters=VARIANTS[run["variant"]] if run["protocol"] == "beam" else {})


def measure(run: SweepRun) -> Row:
    t, case = testbed_for(run), case_of(run.values)
    if run.get("direct"):
        if not t.experiment.is_simulated:
            raise BadInput("a direct run builds no network, so it cannot be emulated")
        direct = DirectRun(t.experiment)
        return case | _steady_state(direct.wait, direct.metrics, run["seconds"])

    def metrics() -> Row:
        return t.metrics() | {"core_switch_requests": t.messages().get("b-core-switch-req", 0)}

    with t:
        row = _steady_state(t.wait, metrics, run["seconds"])
    by_type = t.results()["control"]["by_type"]
    return case | row | {"b_messages": sum(n for k, n in by_type.items() if k.startswith("b-"))}


def _steady_state(wait: Callable[[float], None], metrics: Callable[[], Row], seconds: float) -> Row:
    """As in the paper, the first two fifths of the run are for reaching a steady state."""
    wait(0.4 * seconds)
    first, samples = metrics(), []
    for _ in range(_SAMPLES):
        wait(0.6 * seconds / _SAMPLES)
        samples.append(metrics())
    return {
        **{key: fmean(sample[key] or 0 for sample in samples) for key in _SAMPLED},
        **{key: samples[-1][key] - first[key] for key in _COUNTED},
        "baseline_trees": fmean(sample["groups"] for sample in samples),
    }


def with_ratios(rows: Sequence[Row]) -> list[Row]:
    """Add the ratios of equations 3 to 5, against the run of M-CBT that had the same groups.

    If there is none, they are against what M-CBT would need, which each run computes from its
    routes.
    """

    def workload(row: Row) -> tuple[Any, ...]:
        return row["groups"], row["seed"], row.get("busy_share")

    def ratio(row: Row, key: str) -> float | None:
        run = baselines.get(workload(row))
        baseline = run[key] if run else row.get(f"baseline_{key}")
        return 1 - row[key] / baseline if baseline else None

    baselines = {workload(row): row for row in rows if row["variant"] == BASELINE}
    ratios = {"srr": "transit_state", "tsorr": "m_joins", "tmorr": "trees"}
    return [row | {name: ratio(row, key) for name, key in ratios.items()} for row in rows]


class _Curve(NamedTuple):
    variant: str
    threshold: float
    busy: str
    """What its name says of the share of busy edge routers."""

    @classmethod
    def of(cls, row: Row) -> _Curve:
        busy = f", busy share {row['busy_share']:g}" if "busy_share" in row else ""
        return cls(row["variant"], row["threshold"], busy)


def report(results: SweepResults) -> str:
    results.keep_rows(rows := with_ratios(results.rows))
    options = results.options
    how = f"{options['engine']}d" + ", direct" * options.get("direct", False)
    title = f"BEAM on {Path(str(options['topology'])).name} ({how})"
    by_share = sorted(rows, key=lambda row: row.get("busy_share", 0))
    return plot_and_table(by_share, results.folder / "beam", title)


def plot_and_table(rows: Sequence[Row], stem: Path, title: str) -> str:
    sizes = sorted({row["groups"] for row in rows})
    curves = list(dict.fromkeys(map(_Curve.of, rows)))

    def mean(key: str, curve: _Curve, groups: int) -> Estimate:
        return Estimate.over((row for row in rows if _Curve.of(row) == curve), key, groups=groups)

    figure, axes = figures.panels(len(METRICS), title)
    looks = sorted({(curve.threshold, curve.busy) for curve in curves})
    dashes = dict(zip(VARIANTS, ("--", "-", "-.", (0, (5, 2, 1, 2, 1, 2)), ":"), strict=True))
    for panel, (key, label) in zip(axes, METRICS.items(), strict=True):
        for curve in curves:
            variant, threshold, busy = curve
            estimates = [mean(key, curve, groups) for groups in sizes]
            points = sizes, [e.mean for e in estimates], [e.margin for e in estimates]
            place = looks.index((threshold, busy)) % len(figures.COLOURS)
            if variant != BASELINE:
                marker, colour = figures.MARKERS[place], figures.COLOURS[place]
                name, dash = f"{threshold:g}, {variant}{busy}", dashes[variant]
                panel.errorbar(*points, marker=marker, ls=dash, color=colour, label=name)
            elif key.endswith("load_spread"):
                panel.errorbar(*points, fmt="kx-", label=f"M-CBT{busy}")
        panel.set(xlabel="Groups, on average", ylabel=label)
    handles = axes[3].get_legend_handles_labels()
    figure.legend(*handles, title="Threshold", loc="outside lower center", ncols=3, handlelength=5)
    figures.save(figure, stem)
    body = [
        (
            curve.variant + curve.busy,
            curve.threshold,
            *(f"{mean(key, curve, sizes[-1]):.3f}" for key in METRICS),
            _PAPER.get(curve[:2], ""),
        )
        for curve in curves
    ]
    spreads = "Load spread", "Core load spread"
    heading = "", "Threshold", "SRR", "TSORR", "TMORR", *spreads, "Real waste", "Paper"
    return f"{title}, {sizes[-1]} groups\n\n{markdown([heading, *body])}"
