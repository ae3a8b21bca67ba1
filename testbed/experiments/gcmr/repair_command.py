"""GCMR's two repairs, simulated: along the first offer, and along the cheapest as in the paper.

    testbed experiment gcmr-repair [--topology T] [--jobs N | --scheduler ADDRESS] [--out DIR]

Each run fails the tree's busiest link. The same command resumes an interrupted sweep.
"""

from __future__ import annotations

import argparse
from collections.abc import Sequence
from functools import partial
from pathlib import Path

from testbed.experiments.gcmr import repair
from testbed.experiments.sweep import Sweep
from testbed.experiments.workers import Workers


def main(arguments: Sequence[str] | None = None, prog: str | None = None) -> None:
    parser = argparse.ArgumentParser(prog, description=__doc__.splitlines()[0])
    parser.add_argument("--topology", default="topo207")
    parser.add_argument("--receivers", type=int, default=20, help="(20)")
    parser.add_argument("--runs", type=int, default=10, help="seeds (10)")
    parser.add_argument("--out", type=Path, help="the sweep's folder (runs/gcmr-repair)")
    Workers.add_options(parser)
    options = parser.parse_args(arguments)
    if min(options.runs, options.receivers) < 1:
        parser.error("--runs and --receivers must be at least 1")

    common = {"topology": options.topology, "receivers": options.receivers}
    sweep = Sweep(options.out or Path("runs", "gcmr-repair"), common, as_is=options.as_is)
    cases = [
        {"failure": failure, "repair": kind, "seed": seed}
        for seed in range(1, options.runs + 1)
        for failure in repair.FAILURES
        for kind in repair.REPAIRS
    ]
    rows = sweep.run(cases, partial(repair.measure, common), Workers.from_options(options))
    sweep.write_csv("runs.csv", rows)
    title = f"Simulated on {options.topology}; means with 95% confidence intervals."
    sweep.finish([title, repair.table(rows)], rows)
