"""The multipath paper's Figure 3: the network's cost and loss while three sources run SPSA.

    testbed experiment multipath [--quick] [--jobs N | --scheduler ADDRESS] [--out DIR]
    sudo testbed experiment multipath --engine emulate

Each source has 18 receivers, and takes half of a link: 10 of 20 Mbit/s, or if emulated 2 of 4. The
paper's SPSA and our variant both run, on seeds that their gains were not tuned on. The same command
resumes an interrupted sweep.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from pathlib import Path

from controllers.multipath.parameters import MODELS, OPTIMISERS
from controllers.multipath.spsa import TUNING_SEEDS
from testbed.compat import moved_names
from testbed.errors import BadInput
from testbed.experiments.command import Experiment
from testbed.experiments.multipath.seeds import LOAD, Seeds
from testbed.experiments.multipath.sweep import case_of
from testbed.sweeps import Row
from testbed.sweeps.folder.earlier import Earlier

__getattr__ = moved_names(__name__)

_MOST_SEEDS = 99
_SWITCHES = "lossless", "direct", "noiseless", "hide_drops"


def main(arguments: Sequence[str] | None = None, prog: str | None = None) -> None:
    experiment = Experiment("multipath", __doc__, prog, "runs/multipath-ENGINE")
    add, add_key = experiment.add_argument, experiment.add_key
    add_key("--engine", "engine", choices=("simulate", "emulate"))
    add("--quick", action="store_true", help="one seed, and 100 s of each model")
    add("--lossless", action="store_true", help="links drop nothing, as the optimum assumes")
    add_key("--topology", "topology")
    add("--models", nargs="+", choices=MODELS, help="(all; if emulated, NM-IIb and DVMRP)")
    add_key("--optimisers", "set optimiser", nargs="+", choices=OPTIMISERS)
    add_key("--redundancy", "set redundancy", "of the code", type=float)
    add_key("--least-share", "set least_share", "of the stream on each path", type=float)
    add("--seconds", type=int, help="of each run (2000 or 6000, by model; if emulated, 200)")
    add_key("--guard", "set guard_s", "guard_s, which must cover the delays", type=float)
    add_key("--load", "own load", "a stream's share of a link", type=float)
    add_key("--step", "set step", "a factor for the optimisers' steps", type=float)
    add("--noiseless", action="store_true", help="with --direct, sources send at a constant rate")
    add("--hide-drops", action="store_true", help="with --direct, measure as if no link dropped")
    faster = experiment.add_mutually_exclusive_group().add_argument
    faster("--no-refresh", action="store_true", help="send no refreshes")
    faster("--direct", action="store_true", help="apply the optimisers without any messages")
    which = experiment.add_mutually_exclusive_group().add_argument
    which("--runs", type=int, help="feasible seeds (10, as in the paper; if emulated, 1)")
    which("--seeds", type=int, nargs="+", help="just these (the first that nothing was tuned on)")
    add("--first-seed", type=int, help="the first to try, for --runs (1)")
    options = experiment.read(arguments, quick={})
    if options.seeds and options.first_seed is not None:
        experiment.error("--first-seed has no effect with --seeds")
    is_emulated, named = options.engine == "emulate", list(dict.fromkeys(options.seeds or ()))
    usual_runs = len(named) or (1 if is_emulated or options.quick else len(experiment.file.seeds))
    runs = usual_runs if options.runs is None else options.runs
    seconds = options.seconds or (100 if options.quick else 200 if is_emulated else None)
    load, step = (float(experiment.text(key)) for key in ("own load", "set step"))
    if runs < 1 or (seconds or 10) < 10:
        experiment.error("--runs must be at least 1, and --seconds at least 10")
    if not 0 <= (options.redundancy or 0) <= 1:
        experiment.error("--redundancy must be from 0 to 1")
    if not (0 < load <= 1 and 0 < step < math.inf):
        experiment.error("--load must be above 0 and at most 1, and --step above 0")
    if options.direct and is_emulated:
        experiment.error("--direct builds no network, so it cannot be emulated")
    if (options.noiseless or options.hide_drops) and not options.direct:
        experiment.error("--noiseless and --hide-drops need --direct")
    if options.least_share and set(options.models or ()) == {"DVMRP"}:
        experiment.error("--least-share has no effect under DVMRP, which has one path")
    if options.hide_drops and options.lossless:
        experiment.error("--hide-drops has no effect with --lossless")

    experiment.change({f"own {key.replace('_', '-')}": vars(options)[key] for key in _SWITCHES})
    experiment.change({"own seconds": seconds, "own wire-mbps": 2 if is_emulated else None})
    experiment.change({"set refresh_s": 1e9 if options.no_refresh else None})
    models = options.models or (("NM-IIb", "DVMRP") if is_emulated else MODELS)
    experiment.file = experiment.file.without(*(m.lower() for m in MODELS if m not in models))
    common: Row = {key: experiment.text(key) for key in ("topology", "engine")}
    first = 1 if options.first_seed is None else options.first_seed
    untuned = [seed for seed in range(first, first + _MOST_SEEDS) if seed not in TUNING_SEEDS]
    seeds = Seeds.choose(common | {"load": load}, named or untuned, runs)
    if not seeds.overlays:
        raise BadInput(f"no allocation can carry these sessions on {common['topology']}")
    experiment.change({"seeds": list(seeds.overlays)})
    common |= {key: experiment.value(f"set {key}") for key in ("guard_s", "redundancy")}
    common |= {key: vars(options)[key] or None for key in (*_SWITCHES, "no_refresh")}
    common |= {"wire_mbps": experiment.value("own wire-mbps"), "lossless": options.lossless}
    common |= {"load": None if load == LOAD else load, "step": None if step == 1 else step}
    common |= {"least_share": options.least_share or None}
    folder = Path("runs", f"multipath-{common['engine']}" + "-lossless" * options.lossless)
    experiment.run(options, Earlier(common, case_of=case_of), folder, remarks=[seeds.summary(runs)])
