"""The multipath paper's experiment (its section V): one run, and Figure 3."""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import product
from pathlib import Path

import numpy as np

from controllers.multipath.parameters import MODELS, OPTIMISERS, Parameters
from testbed.api.testbed import Testbed
from testbed.errors import BadInput
from testbed.experiments.multipath.direct import DirectRun
from testbed.experiments.multipath.seeds import overlay_for
from testbed.sweeps import Row, SweepResults, SweepRun
from testbed.sweeps.summary import figures
from testbed.sweeps.summary.figures import Estimate, markdown
from testbed.workloads.sessions import Sample, Sessions, recent_means
from traffic.blocks import Blocks

_PAPER = {
    "NM-I": "far above DVMRP's; loss remains",
    "NM-IIa": "optimum 12.59; no loss",
    "NM-IIb": "optimum 12.59; no loss",
    "NM-III": "optimum 11.76; no loss",
    "DVMRP": "above those three",
}
_POINTS = 100
NEAR = 0.1
"""The share of the optimum by which a cost that has converged may exceed it."""


def case_of(values: Row) -> Row:
    """Return the columns that tell a case from the others."""
    return {key: values.get(key, "") for key in ("model", "seconds", "optimiser")}


def testbed_for(run: SweepRun, overlay: str | None) -> Testbed:
    """Return a run's `Testbed`, with the payload's rate that makes `wire_mbps` on the wire."""
    wire_bps = rate_bps = 1e6 * run["wire_mbps"]
    for _ in range(5):
        rate_bps *= wire_bps / Blocks.at(rate_bps, run["redundancy"]).wire_bps
    capacity_bps = Blocks.at(rate_bps, run["redundancy"]).wire_bps / run["load"]
    parameters = {"capacity_mbps": capacity_bps / 1e6} | ({"overlay": overlay} if overlay else {})
    bandwidth = capacity_bps if overlay and not run["lossless"] else None
    return run.testbed(rate=rate_bps, parameters=parameters, bandwidth=bandwidth)


def measure(run: SweepRun) -> Row:
    overlay = run.get("overlay") or overlay_for(run.testbed().experiment, run["load"])
    if not overlay:
        raise BadInput("a link overloads with any overlay; choose another seed")
    row = figures_with(run, overlay)
    return case_of(run.values) | {"overlay": overlay} | row | _progress(row)


def _progress(row: Row) -> Row:
    """Return the cost at the start, and the time at which it first came near the optimum."""
    timeline, optimum = row["timeline"], row["optimal_cost"]
    near = (time_s for time_s, cost, _ in timeline if optimum and cost <= (1 + NEAR) * optimum)
    return {"first_cost": timeline[0][1], "converged_s": next(near, None)}


def figures_with(run: SweepRun, overlay: str | None) -> Row:
    t, seconds = testbed_for(run, overlay), run["seconds"]
    row = {"payload_mbps": t.experiment.rate_bps / 1e6}
    if run.get("direct"):
        if not t.experiment.is_simulated:
            raise BadInput("a direct run builds no network, so it cannot be emulated")
        is_noisy, hides_drops = not run.get("noiseless"), bool(run.get("hide_drops"))
        direct = DirectRun(t.experiment, run["load"], not run["lossless"], is_noisy, hides_drops)
        samples = list(direct.samples(seconds))
        ending = {"decoded": None, "timeline": _timeline(samples)}
        return {**recent_means(samples), **direct.metrics(), **row, **ending}
    with t:
        t.wait(seconds * 0.9)
        before = _blocks(t)
        t.wait(seconds * 0.1)
        decoded = (_blocks(t) - before) / (run["sessions"] * run["receivers"])
    workload = t.experiment.workload
    assert isinstance(workload, Sessions)
    return {
        **t.results()["metrics"],
        **row,
        "decoded": min(1, decoded * t.experiment.interval_s / (seconds * 0.1)),
        "timeline": _timeline(workload.samples),
    }


def _timeline(samples: Sequence[Sample]) -> list[list[float]]:
    """The time, the cost and the loss."""
    parts = np.array_split(np.array(samples), min(_POINTS, len(samples)))
    return [part.mean(axis=0)[:3].tolist() for part in parts]


def _blocks(t: Testbed) -> int:
    return sum(r["received"] for stream in t.streams for r in t.status(stream.number).values())


def _system(row: Row) -> tuple[str, str]:
    """The single tree has no optimiser."""
    model = row["model"]
    return model, "" if model == "DVMRP" else row.get("optimiser", Parameters.optimiser)


def report(results: SweepResults) -> str:
    results.keep_rows(results.rows)
    options = results.options
    rates = f"{options['wire_mbps']} of {options['wire_mbps'] / options['load']:g} Mbit/s"
    rates += ", with no loss" * options["lossless"] + f", redundancy {options['redundancy']:g}"
    rates += f", steps times {options['step']:g}" * (options["step"] != 1)
    rates += ", no noise" * options.get("noiseless", False)
    rates += ", drops hidden" * options.get("hide_drops", False)
    how = f"{options['engine']}d" + ", direct" * options.get("direct", False)
    title = f"Multipath on {Path(str(options['topology'])).name}, {rates} ({how})"
    return plot_and_table(results.rows, results.folder / "multipath", title)


def plot_and_table(rows: Sequence[Row], stem: Path, title: str) -> str:
    has_loss = any(loss for row in rows for *_, loss in row["timeline"])
    figure, (cost, *loss_panels) = figures.panels(1 + has_loss, title.replace(" (", "\n("))
    body = []
    looks = zip(MODELS, figures.COLOURS, figures.MARKERS, strict=False)
    for (model, colour, marker), optimiser in product(looks, (*OPTIMISERS, "")):
        if not (runs := [row for row in rows if _system(row) == (model, optimiser)]):
            continue
        points = min(len(run["timeline"]) for run in runs)
        times, costs, losses = np.mean([run["timeline"][:points] for run in runs], axis=0).T
        style: Row = {"color": colour, "marker": marker, "markevery": 0.15}
        style |= {
            "label": f"{model} {optimiser}",
            "ls": "--" if optimiser == "spsa-common" else "-",
        }
        cost.plot(times, costs, **style)
        for loss in loss_panels:
            loss.plot(times, 100 * losses, **style)

        def mean(key: str, factor: float = 1, runs: Sequence[Row] = runs) -> Estimate:
            return Estimate.of(factor * run[key] for run in runs if run[key] is not None)

        gap = Estimate.of(
            100 * (r["network_cost"] / (r["optimal_cost"] or math.nan) - 1) for r in runs
        )
        costs_text = (f"{mean(key):.1f}" for key in ("optimal_cost", "network_cost"))
        shares = (f"{mean(key, 100):.1f}" for key in ("link_loss", "running_loss", "decoded"))
        names = model, optimiser or "-", runs[0]["seconds"]
        body.append((*names, *costs_text, f"{gap:.1f}", *shares, _PAPER[model]))
    cost.set(xlabel="Time (s)", ylabel="Network cost, at the sources' rates", yscale="log")
    cost.yaxis.set_major_formatter("{x:g}")
    cost.yaxis.set_minor_formatter(lambda y, _: f"{y:g}" if f"{y:e}"[0] in "235" else "")
    for loss in loss_panels:
        loss.set(xlabel="Time (s)", ylabel="Packets that links drop (%)", ylim=(0, None))
    figure.legend(
        handles=cost.lines, loc="outside lower center", ncols=4 + has_loss, fontsize="small"
    )
    figures.save(figure, stem)
    heading = "Model", "Optimiser", "Seconds", "Optimum", "Measured cost", "Above it, %"
    last = "Loss, %", "Loss while perturbing too, %", "Blocks decoded, %", "Paper"
    return f"{title}\n\n{markdown([(*heading, *last), *body])}"
