"""The BEAM paper's Figures 5 to 9: what aggregating trees saves against M-CBT, and what it wastes.

    testbed experiment beam [--quick] [--jobs N | --scheduler ADDRESS] [--out DIR]

The same command resumes an interrupted sweep.
"""

from __future__ import annotations

import argparse
from collections.abc import Sequence
from functools import partial
from itertools import product
from pathlib import Path

from testbed.experiments.beam import evaluation
from testbed.sweeps import Row
from testbed.sweeps.execution.workers import Workers
from testbed.sweeps.functions import Sweep

FULL = {"groups": [500, 1500, 2500, 3500], "thresholds": [0.0, 0.1, 0.2], "seconds": 1000}
QUICK = {"groups": [50, 200], "thresholds": [0.0, 0.2], "seconds": 100}


def main(arguments: Sequence[str] | None = None, prog: str | None = None) -> None:
    parser = argparse.ArgumentParser(prog, description=__doc__.splitlines()[0])
    add = parser.add_argument
    add("--engine", choices=("simulate", "emulate"), default="simulate")
    add("--quick", action="store_true", help="up to 200 groups, for 100 s")
    add("--topology", default="abilene")
    add("--groups", type=int, nargs="+", help=f"({FULL['groups']})")
    add("--thresholds", type=float, nargs="+", help=f"({FULL['thresholds']})")
    add(
        "--variants",
        nargs="+",
        choices=evaluation.VARIANTS,
        default=list(evaluation.VARIANTS),
        help="(all)",
    )
    add("--seconds", type=float, help=f"of each run ({FULL['seconds']})")
    add("--runs", type=int, default=1, help="seeds; with more than one, intervals are shown (1)")
    add("--first-seed", type=int, default=1, help="the others follow it (1)")
    add("--busy-shares", type=float, nargs="+", help="of the edge routers, to compare (0.5)")
    add("--no-baseline", action="store_true", help="compute M-CBT's figures instead of running it")
    faster = parser.add_mutually_exclusive_group().add_argument
    faster("--no-refresh", action="store_true", help="send no refreshes, and repeat no message")
    faster("--direct", action="store_true", help="apply the cores' matching without any messages")
    add("--out", type=Path, help="the sweep's folder (runs/beam)")
    Workers.add_options(parser)
    options = parser.parse_args(arguments)
    defaults: Row = QUICK if options.quick else FULL
    plan = {key: getattr(options, key) or value for key, value in defaults.items()}
    if min(*plan["groups"], options.runs) < 1 or min(plan["thresholds"]) < 0:
        parser.error("--groups and --runs must be at least 1, and --thresholds at least 0")
    if not all(0 <= share <= 1 for share in options.busy_shares or ()):
        parser.error("--busy-shares must be from 0 to 1")
    if options.direct and options.engine != "simulate":
        parser.error("--direct builds no network, so it cannot be emulated")

    common = {"topology": options.topology, "engine": options.engine, "seconds": plan["seconds"]}
    common |= {key: True for key in ("no_refresh", "direct") if getattr(options, key)}
    workers = Workers.from_options(options)
    folder = options.out or Path("runs", "beam" + "-quick" * options.quick)
    sweep = Sweep(folder, common, as_is=options.as_is)
    curves = [] if options.no_baseline else [(evaluation.BASELINE, 0.0)]
    curves += product(options.variants, plan["thresholds"])
    seeds = range(options.first_seed, options.first_seed + options.runs)
    shares = [{"busy_share": share} for share in options.busy_shares or ()] or [{}]
    cases = [
        {"variant": variant, "threshold": threshold, "groups": groups, "seed": seed} | share
        for seed, groups, share, (variant, threshold) in product(
            seeds, plan["groups"], shares, curves
        )
    ]
    rows = evaluation.with_ratios(sweep.run(cases, partial(evaluation.measure, common), workers))
    sweep.write_csv("runs.csv", rows)
    how = f"{options.engine}d" + ", direct" * options.direct
    title = f"BEAM on {Path(options.topology).name} ({how})"
    sweep.finish([evaluation.report(rows, sweep.folder / "beam", title)], rows)
