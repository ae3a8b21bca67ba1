"""One replay under Lcast or CIM, and the plots over fan-outs that compare them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import asdict
from itertools import product
from pathlib import Path
from typing import Any

from controllers import find_protocol
from testbed.api.testbed import Testbed
from testbed.compat import moved_names
from testbed.sweeps import Row, SweepRun
from testbed.sweeps.planning.variants import short_name
from testbed.sweeps.summary import figures
from testbed.sweeps.summary.figures import Estimate, markdown
from traffic.trace import KINDS, generate
from traffic.trace.places import client_sites

__getattr__ = moved_names(__name__)

SYSTEMS = "rnd", "bgp", "lat", "hybrid", "cim"
FIXED_DEPARTURES = (
    "No parameter changes these departures from the Lcast paper: Lcast adopts a periodic"
    " optimisation only if it saves 10%; `lat` and `hybrid` measure every member's RTT to the"
    " source; the tree is sampled at most 30 times, not each minute; and `hybrid` is ours."
)
_STYLES = "^:", "s--", "o-"
METRICS = {
    "latency_stretch": "Latency stretch, mean",
    "latency_stretch_p95": "Latency stretch, 95th percentile",
    "hop_stretch": "Hop stretch",
    "tree_cost": "Tree cost",
    "coordinator_messages_per_s": "Coordinator's messages per second, all",
    "member_messages_per_s": "A member's messages per second, all",
    "pairs_measured": "Pairs of ASes measured",
    "join_ms": "Join latency (ms)",
}


def case_of(values: Row) -> Row:
    """Return the columns that tell a case from the others."""
    system = "cim" if values["protocol"] == "cim" else values["strategy"]
    return {"trace": short_name(str(values["trace"])), "system": system, "fanout": values["fanout"]}


def keys_for(systems: Sequence[str]) -> Row:
    """Return the keys of a sweep's file that choose some of the `SYSTEMS`."""
    protocols = ["cim" if system == "cim" else "lcast" for system in systems]
    strategies = [system for system in systems if system != "cim"]
    return {"protocol": protocols, "set lcast.strategy": strategies or None}


def replay_for(run: SweepRun, **options: Any) -> Testbed:
    """Return a run's `Testbed`. A generated trace has its `clients`, in at most `ases` ASes."""
    if (trace := str(run["trace"])) not in KINDS:
        return run.testbed(trace=trace, **options)
    plain, clients = run.testbed().experiment, run["clients"]
    topology, source = plain.topology, plain.source
    ases = run.get("ases") and min(run["ases"], clients, len(client_sites(topology, source)))
    zipf = run.get("zipf", 1.0)
    generated = generate(trace, topology, clients, run["seed"], source=source, ases=ases, zipf=zipf)
    return run.testbed(trace=generated, **options)


def figures_of(t: Testbed) -> Row:
    results = t.results()
    metrics = results["metrics"] | {"join_ms": results["metrics"]["join_latency_ms"]["mean"]}
    kept = {key: metrics[key] for key in (*METRICS, "stress", "loss")}
    return kept | {"fidelity_ok": results["fidelity"]["ok"], "parameters": asdict(t.parameters)}


def departures(rows: Sequence[Row]) -> str:
    """Return a table of the parameters that these runs had at neither default nor `paper` value."""
    body = []
    for name in "lcast", "cim":
        used = [row["parameters"] for row in rows if (row["system"] == "cim") == (name == "cim")]
        usual, paper = (asdict(find_protocol(name).configure(t)) for t in ("fast", "paper"))
        for key in (key for key in usual if key not in ("strategy", "fanout")):
            values = list(dict.fromkeys(parameters[key] for parameters in used))
            if any(not value == usual[key] == paper[key] for value in values):
                here = ", ".join(map(_cell, values))
                body.append((name, f"`{key}`", here, _cell(usual[key]), _cell(paper[key])))
    return markdown([("Protocol", "Parameter", "These runs", "Default", "`--timers paper`"), *body])


def _cell(value: object) -> str:
    return f"{value:g}" if isinstance(value, float) else str(value).lower()


def plot_all_traces(rows: Sequence[Row], stem: Path, title: str) -> None:
    """Plot the paper's Figures 5a, 5b, 6 and 7c, with a line for each system and trace."""
    labels = {key: METRICS[key] for key in ("latency_stretch", "hop_stretch", "tree_cost")}
    labels["management_coordinator_per_s"] = "Coordinator's management\nmessages a second"
    fanouts = sorted({row["fanout"] for row in rows})
    figure, axes = figures.panels(len(labels), title)
    lines = product(zip(SYSTEMS, figures.COLOURS, strict=False), zip(KINDS, _STYLES, strict=True))
    for (system, colour), (trace, style) in lines:
        if runs := [row for row in rows if (row["system"], row["trace"]) == (system, trace)]:
            for panel, (key, label) in zip(axes, labels.items(), strict=True):
                means = [Estimate.over(runs, key, fanout=fanout).mean for fanout in fanouts]
                panel.plot(fanouts, means, style, color=colour, label=f"{system}, {trace}", ms=4)
                panel.set(xlabel="Fan-out", ylabel=label, xticks=fanouts)
    for panel in axes:
        panel.set_ylim(bottom=0)
    figure.legend(handles=axes[0].get_lines(), loc="outside lower center", ncols=5, frameon=False)
    figures.save(figure, stem)


def over_fanouts(rows: Sequence[Row], stem: Path, title: str) -> str:
    """Plot one trace's runs, and return their table."""
    fanouts = sorted({row["fanout"] for row in rows})
    systems = [system for system in SYSTEMS if any(row["system"] == system for row in rows)]
    metrics = {key: label for key, label in METRICS.items() if key in rows[0]}

    def estimate(system: str, fanout: int, key: str) -> Estimate:
        return Estimate.over(rows, key, system=system, fanout=fanout)

    figure, axes = figures.panels(len(metrics), title)
    for panel, (key, label) in zip(axes, metrics.items(), strict=True):
        series = {name: {float(f): estimate(name, f, key) for f in fanouts} for name in systems}
        figures.lines(panel, series, "Fan-out", label)
        panel.set_xticks(fanouts)
    axes[0].legend()
    figures.save(figure, stem)
    body = [
        (system, fanout, *(f"{estimate(system, fanout, key):.4g}" for key in metrics))
        for system, fanout in product(systems, fanouts)
    ]
    return f"{title}\n\n{markdown([('System', 'Fan-out', *metrics.values()), *body])}"
