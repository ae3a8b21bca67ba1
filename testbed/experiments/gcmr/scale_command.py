"""The GCMR paper's Figure 8 and Table 1, simulated: GCMR, PIM-SSM, BIER and Steiner trees.

    testbed experiment gcmr-scale MAP... [--jobs N | --scheduler ADDRESS] [--out DIR]

The paper's maps are CAIDA's AS relationships of January 2004, August 2008, January 2011 and
November 2013. The same command resumes an interrupted sweep.
"""

from __future__ import annotations

import argparse
from collections.abc import Sequence
from functools import partial
from itertools import product
from pathlib import Path

from testbed.experiments.command import named_inputs, short_names
from testbed.experiments.gcmr import scale, scale_report
from testbed.experiments.gcmr.references import REFERENCES
from testbed.sweeps.execution.workers import Workers
from testbed.sweeps.functions import Sweep


def main(arguments: Sequence[str] | None = None, prog: str | None = None) -> None:
    parser = argparse.ArgumentParser(prog, description=__doc__.splitlines()[0])
    add = parser.add_argument
    add("maps", nargs="*", metavar="MAP", help="any topology")
    add("--quick", action="store_true", help="two seeds, 100 to 400 leaves, and internet:2000")
    add("--leaves", type=int, nargs="+", help="where to measure (400 to 4000, in steps of 400)")
    systems = [*scale.PROTOCOLS, *REFERENCES]
    add(
        "--without",
        nargs="+",
        choices=systems,
        default=[],
        metavar="SYSTEM",
        help="leave these out",
    )
    add("--runs", type=int, help="seeds (20, as in the paper)")
    add("--first-seed", type=int, default=1, metavar="N", help="the others follow it (1)")
    add("--out", type=Path, help="the sweep's folder (runs/gcmr-scale)")
    Workers.add_options(parser)
    options = parser.parse_args(arguments)
    if not (options.maps or options.quick):
        parser.error("name a map, or use --quick")
    if min(options.leaves or [1]) < 1:
        parser.error("--leaves must be at least 1")
    if {"gcmr", "steiner"}.intersection(options.without):
        parser.error("the others are measured against gcmr and steiner, so those must stay")
    step, most, runs = (100, 400, 2) if options.quick else (400, 4000, 20)
    sizes = sorted(set(options.leaves or range(step, most + 1, step)))
    maps = short_names(options.maps or ["internet:2000"])

    folder = options.out or Path("runs", "gcmr-scale" + "-quick" * options.quick)
    sweep = Sweep(folder, {"leaves": sizes}, named_inputs(topology=maps), options.as_is)
    first = options.first_seed
    seeds = range(first, first + max(1, options.runs or runs))
    cases = [
        {"map": name, "system": system, "seed": seed}
        for seed, name, system in product(seeds, maps, systems)
        if system not in options.without
    ]
    done = sweep.run(cases, partial(scale.measure, maps, sizes), Workers.from_options(options))
    rows = scale_report.flatten(done)
    sweep.write_csv("runs.csv", rows)
    for name in maps:
        title = f"{name} (simulated; means with 95% confidence intervals)"
        scale_report.plot([row for row in rows if row["map"] == name], folder / name, title)
    sweep.finish(scale_report.tables(rows), done)
