"""The multipath paper's experiment (its section V): one run, and Figure 3."""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from controllers.multipath.parameters import MODELS, OPTIMISERS, Parameters
from testbed.api.testbed import Testbed
from testbed.experiments.multipath.direct import DirectRun
from testbed.sweeps import Row
from testbed.sweeps.summary import figures
from testbed.sweeps.summary.figures import Estimate, markdown
from testbed.workloads.sessions import Sample, Sessions, recent_means
from traffic.blocks import REDUNDANCY, Blocks

SESSIONS, RECEIVERS, LOAD = 3, 18, 0.5
"""Each stream takes `LOAD` of a link."""
_PAPER = {
    "NM-I": "far above DVMRP's; loss remains",
    "NM-IIa": "optimum 12.59; no loss",
    "NM-IIb": "optimum 12.59; no loss",
    "NM-III": "optimum 11.76; no loss",
    "DVMRP": "above those three",
}
_POINTS = 100
_NEVER_S = 1e9


def testbed_for(common: Row, seed: int, folder: Path | None = None, **parameters: Any) -> Testbed:
    """The payload's rate is what makes `wire_mbps` on the wire, with headers and spare symbols."""
    wire_bps = rate_bps = 1e6 * common["wire_mbps"]
    redundancy = common.get("redundancy", REDUNDANCY)
    for _ in range(5):
        rate_bps *= wire_bps / Blocks.at(rate_bps, redundancy).wire_bps
    capacity_bps = Blocks.at(rate_bps, redundancy).wire_bps / common.get("load", LOAD)
    is_limited = "overlay" in parameters and not common["lossless"]
    parameters |= {"guard_s": common["guard_s"], "capacity_mbps": capacity_bps / 1e6}
    if common.get("no_refresh"):
        parameters["refresh_s"] = _NEVER_S
    if "step" in common:
        parameters["step"] = common["step"]
    return Testbed(
        common["topology"],
        protocol="multipath",
        engine=common["engine"],
        receivers=RECEIVERS,
        rate=rate_bps,
        seed=seed,
        parameters={"sessions": SESSIONS, "redundancy": redundancy, **parameters},
        bandwidth=capacity_bps if is_limited else None,
        out=folder,
    )


def measure(common: Row, case: Row, folder: Path) -> Row:
    chosen = {key: case[key] for key in ("model", "optimiser", "overlay") if case.get(key)}
    t = testbed_for(common, case["seed"], folder, **chosen)
    row = {"payload_mbps": t.experiment.rate_bps / 1e6}
    if common.get("direct"):
        load, drops = common.get("load", LOAD), not common["lossless"]
        is_noisy, hides_drops = not common.get("noiseless"), bool(common.get("hide_drops"))
        run = DirectRun(t.experiment, load, drops, is_noisy, hides_drops)
        samples = list(run.samples(case["seconds"]))
        ending = {"decoded": None, "timeline": _timeline(samples), "fidelity_ok": True}
        return {**recent_means(samples), **run.metrics(), **row, **ending}
    with t:
        t.wait(case["seconds"] * 0.9)
        before = _blocks(t)
        t.wait(case["seconds"] * 0.1)
        decoded = (_blocks(t) - before) / (SESSIONS * RECEIVERS)
    workload, results = t.experiment.workload, t.results()
    assert isinstance(workload, Sessions)
    return {
        **results["metrics"],
        **row,
        "decoded": min(1, decoded * t.experiment.interval_s / (case["seconds"] * 0.1)),
        "timeline": _timeline(workload.samples),
        "fidelity_ok": results["fidelity"]["ok"],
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


def report(rows: Sequence[Row], stem: Path, title: str) -> str:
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
