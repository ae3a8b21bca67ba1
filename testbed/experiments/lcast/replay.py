"""Lcast's strategies against CIM, under replayed client traces and over fan-outs.

    sudo testbed experiment lcast-replay [--quick] [--trace FILE] [--systems ...] [--out DIR]

The same command resumes an interrupted sweep.
"""

from __future__ import annotations

import argparse
from collections.abc import Sequence
from functools import partial
from itertools import product
from pathlib import Path

from controllers.lcast.parameters import JOINS
from testbed.errors import BadInput
from testbed.experiments.command import named_inputs, short_names
from testbed.experiments.lcast import overlays
from testbed.sweeps import Row
from testbed.sweeps.execution.workers import Workers
from testbed.sweeps.functions import Sweep
from traffic.trace import KINDS

FULL = {"topology": "topo207", "clients": 10_000, "speed": 60.0, "fanouts": [2, 4, 6, 10]}
QUICK = {"topology": "internet:30", "clients": 300, "speed": 900.0, "fanouts": [2, 6]}
JOIN = "random"
"""As in the paper's evaluation."""


def measure(common: Row, traces: dict[str, str], case: Row, folder: Path) -> Row:
    trace = traces[case["trace"]]
    parameters = {} if case["system"] == "cim" else {"join": common.get("join", JOIN)}
    options = {"speed": common["speed"], "engine": common.get("engine", "emulate")}
    with overlays.testbed_for(common, trace, case, folder, parameters, **options) as t:
        t.wait_replayed()
    return overlays.figures_of(t)


def main(arguments: Sequence[str] | None = None, prog: str | None = None) -> None:
    parser = argparse.ArgumentParser(prog, description=__doc__.splitlines()[0])
    add = parser.add_argument
    add("--quick", action="store_true", help="30 ASes, 300 clients and thi: a few minutes")
    add("--trace", action="append", help="tli, tai, thi or a file; may be repeated (all three)")
    add("--topology", help=f"({FULL['topology']})")
    add("--clients", type=int, help=f"in a generated trace ({FULL['clients']})")
    add("--speed", type=float, help=f"({FULL['speed']})")
    add("--fanouts", type=int, nargs="+", help=f"({FULL['fanouts']})")
    add("--systems", nargs="+", choices=overlays.SYSTEMS, default=overlays.SYSTEMS)
    add("--engine", choices=("emulate", "simulate"), default="emulate", help="(emulate)")
    add("--join", choices=JOINS, default=JOIN, help=f"where Lcast puts a newcomer ({JOIN})")
    add("--runs", type=int, default=1, help="seeds; with more than one, intervals are shown (1)")
    add("--out", type=Path, help="the sweep's folder (runs/lcast-replay)")
    Workers.add_options(parser)
    options = parser.parse_args(arguments)
    defaults: Row = QUICK if options.quick else FULL
    common = {key: getattr(options, key) or value for key, value in defaults.items()}
    fanouts, common["join"] = common.pop("fanouts"), options.join
    if options.engine == "simulate":
        common["engine"] = options.engine
    workers = Workers.from_options(options)
    given = options.trace or (["thi"] if options.quick else KINDS)
    traces = short_names(given)

    folder = options.out or Path("runs", "lcast-replay" + "-quick" * options.quick)
    inputs = named_inputs(trace={name: path for name, path in traces.items() if path not in KINDS})
    for name in traces.keys() & set(KINDS):
        if traces[name] != name:
            raise BadInput(f"{traces[name]} has the name of a generated trace; rename it")
    sweep, seeds = Sweep(folder, common, inputs, options.as_is), range(1, max(1, options.runs) + 1)
    cases = [
        {"trace": trace, "system": system, "fanout": fanout, "seed": seed}
        for seed, trace, fanout, system in product(seeds, traces, fanouts, options.systems)
    ]
    rows = sweep.run(cases, partial(measure, common, traces), workers)
    sweep.write_csv("runs.csv", rows)
    speed = f"{common['speed']:g} times real speed"
    where = f"on {Path(common['topology']).name} at {speed} ({options.engine}d)"
    tables = [
        overlays.over_fanouts([r for r in rows if r["trace"] == t], folder / t, f"{t} {where}")
        for t in traces
    ]
    sweep.finish([*tables, overlays.departures(rows), overlays.FIXED_DEPARTURES], rows)
