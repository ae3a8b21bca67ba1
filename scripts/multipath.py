"""The multipath paper's Figure 3: the network's cost and loss while three sources run SPSA.

    python scripts/multipath.py [--quick] [--jobs N | --scheduler ADDRESS] [--out DIR]
    sudo python scripts/multipath.py --engine emulate

Each source has 18 receivers, and takes half of a link: 10 of 20 Mbit/s, or if emulated 2 of 4. The
same command resumes an interrupted sweep.
"""

from __future__ import annotations

import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from testbed.bootstrap import use_checkout_venv

use_checkout_venv(__name__)

import argparse
from functools import partial
from itertools import islice

from controllers.multipath.parameters import MODELS
from scripts.experiments import multipath
from scripts.experiments.sweep import Sweep, exit_with
from scripts.experiments.workers import Workers
from testbed import BadInput

TOPOLOGY = "topohub:topozoo/AttMpls"
SECONDS = {"NM-I": 6000, "NM-IIa": 2000, "NM-IIb": 2000, "NM-III": 6000, "DVMRP": 2000}
_MOST_SEEDS = 100


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    add = parser.add_argument
    add("--engine", choices=("simulate", "emulate"), default="simulate")
    add("--quick", action="store_true", help="one seed, and 100 s of each model")
    add("--lossless", action="store_true", help="links drop nothing, as the optimum assumes")
    add("--topology", default=TOPOLOGY, help=f"({TOPOLOGY})")
    add("--models", nargs="+", choices=MODELS, help="(all; if emulated, NM-IIb and DVMRP)")
    add("--seconds", type=int, help="of each run (2000 or 6000, by model; if emulated, 200)")
    add("--guard", type=float, default=0.08, help="guard_s, which must cover the delays (0.08)")
    add("--runs", type=int, help="seeds (10, as in the paper; if emulated, 1)")
    add("--out", type=Path, help="the sweep's folder (runs/multipath-ENGINE)")
    Workers.add_options(parser)
    options = parser.parse_args()
    is_simulated = options.engine == "simulate"
    runs = options.runs or (10 if is_simulated and not options.quick else 1)
    seconds = options.seconds or (100 if options.quick else None if is_simulated else 200)
    if runs < 1 or (seconds or 10) < 10:
        parser.error("--runs must be at least 1, and --seconds at least 10")

    common = {"topology": options.topology, "engine": options.engine, "guard_s": options.guard}
    common |= {"wire_mbps": 10 if is_simulated else 2, "lossless": options.lossless}
    sweep = Sweep(
        options.out or Path("runs", f"multipath-{options.engine}" + "-lossless" * options.lossless),
        common,
    )
    overlays = ((seed, multipath.choose_overlay(common, seed)) for seed in range(1, _MOST_SEEDS))
    feasible = list(islice(((seed, nodes) for seed, nodes in overlays if nodes), runs))
    if not feasible:
        raise BadInput(f"no allocation can carry these sessions on {options.topology}")
    cases = [
        {"model": model, "seed": seed, "overlay": nodes, "seconds": seconds or SECONDS[model]}
        for seed, nodes in feasible
        for model in options.models or (MODELS if is_simulated else ("NM-IIb", "DVMRP"))
    ]
    workers = Workers.from_options(options) if is_simulated else None
    rows = sweep.run(cases, partial(multipath.measure, common), workers)
    sweep.write_csv("runs.csv", rows)
    rates = f"{common['wire_mbps']} of {common['wire_mbps'] / multipath.LOAD:g} Mbit/s"
    rates += ", with no loss" * options.lossless
    title = f"Multipath on {Path(options.topology).name}, {rates} ({options.engine}d)"
    sweep.finish([multipath.report(rows, sweep.folder / "multipath", title)], rows)


if __name__ == "__main__":
    exit_with(main)
