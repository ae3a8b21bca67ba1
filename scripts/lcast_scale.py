"""The Lcast paper's Figures 5 to 10, simulated: 3,000 ASes, 140,000 clients and three traces.

    python scripts/lcast_scale.py [--quick] [--jobs N | --scheduler ADDRESS] [--out DIR]

The same command resumes an interrupted sweep.
"""

from __future__ import annotations

import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from testbed.bootstrap import use_checkout_venv

use_checkout_venv(__name__)

import argparse
from functools import partial
from itertools import product

from scripts.experiments import lcast_scale, overlays
from scripts.experiments.sweep import Row, Sweep, exit_with
from scripts.experiments.workers import Workers
from traffic.trace import KINDS

FULL = {"topology": "internet:3001", "clients": 140_000, "fanouts": [2, 4, 6, 8, 10]}
QUICK = {"topology": "internet:100", "clients": 1500, "fanouts": [2, 6]}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    add = parser.add_argument
    add("--quick", action="store_true", help="100 ASes and 1,500 clients: about a minute")
    add("--topology", help=f"({FULL['topology']})")
    add("--clients", type=int, help=f"({FULL['clients']})")
    add("--ases", type=int, default=3000, help="how many have clients, at most (3000)")
    add("--fanouts", type=int, nargs="+", help=f"({FULL['fanouts']})")
    add("--traces", nargs="+", choices=KINDS, default=KINDS)
    add("--systems", nargs="+", choices=overlays.SYSTEMS, default=overlays.SYSTEMS)
    add("--runs", type=int, default=1, help="seeds; with more than one, intervals are shown (1)")
    add("--out", type=Path, help="the sweep's folder (runs/lcast-scale)")
    Workers.add_options(parser)
    options = parser.parse_args()
    defaults: Row = QUICK if options.quick else FULL
    common = {key: getattr(options, key) or value for key, value in defaults.items()}
    fanouts, common["ases"] = common.pop("fanouts"), options.ases

    folder = options.out or Path("runs", "lcast-scale" + "-quick" * options.quick)
    sweep, seeds = Sweep(folder, common), range(1, max(1, options.runs) + 1)
    cases = [
        {"trace": trace, "system": system, "fanout": fanout, "seed": seed}
        for seed, fanout, trace, system in product(seeds, fanouts, options.traces, options.systems)
    ]
    rows = sweep.run(cases, partial(lcast_scale.measure, common), Workers.from_options(options))
    sweep.write_csv("runs.csv", rows)
    tables = [lcast_scale.beside_the_paper(rows, options.traces)]
    for trace in options.traces:
        runs = [row for row in rows if row["trace"] == trace]
        title = f"{trace} on {Path(common['topology']).name} (simulated)"
        tables.append(overlays.over_fanouts(runs, folder / trace, title))
        lcast_scale.plot_details(runs, folder / f"{trace}-details", title)
    sweep.finish(tables, rows)


if __name__ == "__main__":
    exit_with(main)
