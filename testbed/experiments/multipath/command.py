"""The multipath paper's Figure 3: the network's cost and loss while three sources run SPSA.

    testbed experiment multipath [--quick] [--jobs N | --scheduler ADDRESS] [--out DIR]
    sudo testbed experiment multipath --engine emulate

Each source has 18 receivers, and takes half of a link: 10 of 20 Mbit/s, or if emulated 2 of 4. The
paper's SPSA and our variant both run, on seeds that their gains were not tuned on. The same command
resumes an interrupted sweep.
"""

from __future__ import annotations

import argparse
import math
from collections.abc import Sequence
from functools import partial
from pathlib import Path

from controllers.multipath.parameters import MODELS, OPTIMISERS
from controllers.multipath.spsa import TUNING_SEEDS
from testbed.errors import BadInput
from testbed.experiments.multipath import evaluation
from testbed.experiments.multipath.seeds import Seeds
from testbed.sweeps.execution.workers import Workers
from testbed.sweeps.functions import Sweep

TOPOLOGY = "topohub:topozoo/AttMpls"
SECONDS = {"NM-I": 6000, "NM-IIa": 2000, "NM-IIb": 2000, "NM-III": 6000, "DVMRP": 2000}
REDUNDANCY = 0.25
_SEEDS = [seed for seed in range(1, 100) if seed not in TUNING_SEEDS]


def main(arguments: Sequence[str] | None = None, prog: str | None = None) -> None:
    parser = argparse.ArgumentParser(prog, description=__doc__.splitlines()[0])
    add = parser.add_argument
    add("--engine", choices=("simulate", "emulate"), default="simulate")
    add("--quick", action="store_true", help="one seed, and 100 s of each model")
    add("--lossless", action="store_true", help="links drop nothing, as the optimum assumes")
    add("--topology", default=TOPOLOGY, help=f"({TOPOLOGY})")
    add("--models", nargs="+", choices=MODELS, help="(all; if emulated, NM-IIb and DVMRP)")
    add("--optimisers", nargs="+", choices=OPTIMISERS, default=OPTIMISERS, help="(both)")
    add("--redundancy", type=float, default=REDUNDANCY, help=f"of the code ({REDUNDANCY})")
    add("--seconds", type=int, help="of each run (2000 or 6000, by model; if emulated, 200)")
    add("--guard", type=float, default=0.08, help="guard_s, which must cover the delays (0.08)")
    add("--load", type=float, default=evaluation.LOAD, help="a stream's share of a link (0.5)")
    add("--step", type=float, default=1.0, help="a factor for the optimisers' steps (1)")
    add("--noiseless", action="store_true", help="with --direct, sources send at a constant rate")
    add("--hide-drops", action="store_true", help="with --direct, measure as if no link dropped")
    faster = parser.add_mutually_exclusive_group().add_argument
    faster("--no-refresh", action="store_true", help="send no refreshes")
    faster("--direct", action="store_true", help="apply the optimisers without any messages")
    which = parser.add_mutually_exclusive_group().add_argument
    which("--runs", type=int, help="feasible seeds (10, as in the paper; if emulated, 1)")
    which("--seeds", type=int, nargs="+", help="just these (the first that nothing was tuned on)")
    add("--out", type=Path, help="the sweep's folder (runs/multipath-ENGINE)")
    Workers.add_options(parser)
    options = parser.parse_args(arguments)
    is_simulated = options.engine == "simulate"
    named = list(dict.fromkeys(options.seeds or ()))
    usual_runs = len(named) or (10 if is_simulated and not options.quick else 1)
    runs = usual_runs if options.runs is None else options.runs
    seconds = options.seconds or (100 if options.quick else None if is_simulated else 200)
    if runs < 1 or (seconds or 10) < 10:
        parser.error("--runs must be at least 1, and --seconds at least 10")
    if not 0 <= options.redundancy <= 1:
        parser.error("--redundancy must be from 0 to 1")
    if not (0 < options.load <= 1 and 0 < options.step < math.inf):
        parser.error("--load must be above 0 and at most 1, and --step above 0")
    if options.direct and not is_simulated:
        parser.error("--direct builds no network, so it cannot be emulated")
    if (options.noiseless or options.hide_drops) and not options.direct:
        parser.error("--noiseless and --hide-drops need --direct")
    if options.hide_drops and options.lossless:
        parser.error("--hide-drops has no effect with --lossless")

    common = {"topology": options.topology, "engine": options.engine, "guard_s": options.guard}
    common |= {"wire_mbps": 10 if is_simulated else 2, "lossless": options.lossless}
    common |= {"redundancy": options.redundancy}
    for key in "load", "step", "noiseless", "hide_drops", "no_refresh", "direct":
        if (value := getattr(options, key)) != parser.get_default(key):  # As older folders have it.
            common[key] = value
    workers = Workers.from_options(options)
    sweep = Sweep(
        options.out or Path("runs", f"multipath-{options.engine}" + "-lossless" * options.lossless),
        common,
        as_is=options.as_is,
    )
    seeds = Seeds.choose(common, named or _SEEDS, runs)
    if not seeds.overlays:
        raise BadInput(f"no allocation can carry these sessions on {options.topology}")
    cases = [
        {"model": model, "seed": seed, "overlay": nodes, "seconds": seconds or SECONDS[model]}
        | {"optimiser": optimiser}
        for seed, nodes in seeds.overlays.items()
        for model in options.models or (MODELS if is_simulated else ("NM-IIb", "DVMRP"))
        for optimiser in ([""] if model == "DVMRP" else options.optimisers)
    ]
    rows = sweep.run(cases, partial(evaluation.measure, common), workers)
    sweep.write_csv("runs.csv", rows)
    rates = f"{common['wire_mbps']} of {common['wire_mbps'] / options.load:g} Mbit/s"
    rates += ", with no loss" * options.lossless
    rates += f", redundancy {options.redundancy:g}"
    rates += (
        f", steps times {options.step:g}" * (options.step != 1) + ", no noise" * options.noiseless
    )
    rates += ", drops hidden" * options.hide_drops
    how = f"{options.engine}d" + ", direct" * options.direct
    title = f"Multipath on {Path(options.topology).name}, {rates} ({how})"
    table = evaluation.report(rows, sweep.folder / "multipath", title)
    sweep.finish([table, seeds.summary(runs)], rows)
