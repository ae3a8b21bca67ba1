"""Lcast's strategies against CIM, under replayed client traces and over fan-outs.

    sudo python scripts/lcast_replay.py [--quick] [--trace FILE] [--out DIR]

The same command resumes an interrupted sweep.
"""

from __future__ import annotations

import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from testbed.bootstrap import use_checkout_venv

use_checkout_venv(__name__)

import argparse
from collections.abc import Sequence
from functools import partial
from itertools import product

from scripts.experiments import figures
from scripts.experiments.figures import Estimate, markdown
from scripts.experiments.sweep import Row, Sweep, exit_with
from testbed import Testbed
from traffic.trace import generate

SYSTEMS = "rnd", "bgp", "lat", "hybrid", "cim"
GENERATED = "tli", "tai", "thi"
FULL = {"topology": "topo207", "clients": 10_000, "speed": 60.0, "fanouts": [2, 4, 6, 10]}
QUICK = {"topology": "internet:30", "clients": 300, "speed": 900.0, "fanouts": [2, 6]}
METRICS = {
    "latency_stretch": "Latency stretch, mean",
    "latency_stretch_p95": "Latency stretch, 95th percentile",
    "hop_stretch": "Hop stretch",
    "tree_cost": "Tree cost",
    "coordinator_messages_per_s": "Coordinator's messages per second",
    "member_messages_per_s": "A member's messages per second",
    "pairs_measured": "Pairs of ASes measured",
    "join_ms": "Join latency (ms)",
}


def measure(common: Row, traces: dict[str, str], case: Row, folder: Path) -> Row:
    topology, seed, trace = common["topology"], case["seed"], traces[case["trace"]]
    plain = Testbed(topology, seed=seed).experiment
    is_cim = case["system"] == "cim"
    with Testbed(
        topology,
        protocol="cim" if is_cim else "lcast",
        parameters={"fanout": case["fanout"]} | ({} if is_cim else {"strategy": case["system"]}),
        trace=generate(trace, plain.topology, common["clients"], seed, source=plain.source)
        if trace in GENERATED
        else trace,
        speed=common["speed"],
        seed=seed,
        out=folder,
    ) as t:
        t.wait_replayed()
    results = t.results()
    metrics = results["metrics"] | {"join_ms": results["metrics"]["join_latency_ms"]["mean"]}
    kept = {key: metrics[key] for key in (*METRICS, "stress", "loss")}
    return kept | {"fidelity_ok": results["fidelity"]["ok"]}


def report(rows: Sequence[Row], trace: str, folder: Path, title: str) -> str:
    fanouts = sorted({row["fanout"] for row in rows})

    def estimate(system: str, fanout: int, key: str) -> Estimate:
        return Estimate.of(r[key] for r in rows if (r["system"], r["fanout"]) == (system, fanout))

    figure, axes = figures.panels(len(METRICS), title)
    for panel, (key, label) in zip(axes, METRICS.items(), strict=True):
        series = {name: {float(f): estimate(name, f, key) for f in fanouts} for name in SYSTEMS}
        figures.lines(panel, series, "Fan-out", label)
        panel.set_xticks(fanouts)
    axes[0].legend()
    figures.save(figure, folder / trace)
    body = [
        (system, fanout, *(f"{estimate(system, fanout, key):.4g}" for key in METRICS))
        for system, fanout in product(SYSTEMS, fanouts)
    ]
    return f"{title}\n\n{markdown([('System', 'Fan-out', *METRICS.values()), *body])}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    add = parser.add_argument
    add("--quick", action="store_true", help="30 ASes, 300 clients and thi: a few minutes")
    add("--trace", action="append", help="tli, tai, thi or a file; may be repeated (all three)")
    add("--topology", help=f"({FULL['topology']})")
    add("--clients", type=int, help=f"in a generated trace ({FULL['clients']})")
    add("--speed", type=float, help=f"({FULL['speed']})")
    add("--fanouts", type=int, nargs="+", help=f"({FULL['fanouts']})")
    add("--runs", type=int, default=1, help="seeds; with more than one, intervals are shown (1)")
    add("--out", type=Path, help="the sweep's folder (runs/lcast-replay)")
    options = parser.parse_args()
    defaults: Row = QUICK if options.quick else FULL
    common = {key: getattr(options, key) or value for key, value in defaults.items()}
    fanouts = common.pop("fanouts")
    given = options.trace or (["thi"] if options.quick else GENERATED)
    traces = {Path(trace).name.replace(".", "-"): trace for trace in given}

    folder = options.out or Path("runs", "lcast-replay" + "-quick" * options.quick)
    sweep, seeds = Sweep(folder, common), range(1, max(1, options.runs) + 1)
    cases = [
        {"trace": trace, "system": system, "fanout": fanout, "seed": seed}
        for seed, trace, fanout, system in product(seeds, traces, fanouts, SYSTEMS)
    ]
    rows = sweep.run(cases, partial(measure, common, traces))
    sweep.write_csv("runs.csv", rows)
    where = f"on {Path(common['topology']).name} at {common['speed']:g} times real speed (emulated)"
    tables = [
        report([row for row in rows if row["trace"] == trace], trace, folder, f"{trace} {where}")
        for trace in traces
    ]
    sweep.finish(tables, rows)


if __name__ == "__main__":
    exit_with(main)
