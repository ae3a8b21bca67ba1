"""The BEAM paper's Figures 5 to 9: what aggregating trees saves against M-CBT, and what it wastes.

    testbed experiment beam [--quick] [--jobs N | --scheduler ADDRESS] [--out DIR]

The same command resumes an interrupted sweep.
"""

from __future__ import annotations

from collections.abc import Sequence

from testbed.compat import moved_names
from testbed.experiments.beam.sweep import VARIANTS, case_of
from testbed.experiments.command import Experiment
from testbed.sweeps import Row
from testbed.sweeps.folder.earlier import Earlier

__getattr__ = moved_names(__name__)

_QUICK = {"set groups": [50, 200], "set threshold": [0.0, 0.2], "own seconds": 100}
_NO_REFRESH = {"set refresh_s": 1e9, "set beam.retry_s": 1e9}


def main(arguments: Sequence[str] | None = None, prog: str | None = None) -> None:
    experiment = Experiment("beam", __doc__, prog)
    add, add_key = experiment.add_argument, experiment.add_key
    add_key("--engine", "engine", choices=("simulate", "emulate"))
    add("--quick", action="store_true", help="up to 200 groups, for 100 s")
    add_key("--topology", "topology")
    add_key("--groups", "set groups", type=int, nargs="+")
    add_key("--thresholds", "set threshold", type=float, nargs="+")
    add("--variants", nargs="+", choices=VARIANTS, help="(all)")
    add_key("--seconds", "own seconds", "of each run", type=float)
    add("--runs", type=int, default=1, help="seeds; with more than one, intervals are shown (1)")
    add("--first-seed", type=int, default=1, help="the others follow it (1)")
    add("--busy-shares", type=float, nargs="+", help="of the edge routers, to compare (0.5)")
    add("--no-baseline", action="store_true", help="compute M-CBT's figures instead of running it")
    faster = experiment.add_mutually_exclusive_group().add_argument
    faster("--no-refresh", action="store_true", help="send no refreshes, and repeat no message")
    faster("--direct", action="store_true", help="apply the cores' matching without any messages")
    options = experiment.read(arguments, _QUICK)
    if min([*(options.groups or ()), options.runs]) < 1 or min(options.thresholds or [0]) < 0:
        experiment.error("--groups and --runs must be at least 1, and --thresholds at least 0")
    if not all(0 <= share <= 1 for share in options.busy_shares or ()):
        experiment.error("--busy-shares must be from 0 to 1")
    if options.direct and options.engine == "emulate":
        experiment.error("--direct builds no network, so it cannot be emulated")

    experiment.number_seeds(options)
    experiment.change({"own variant": options.variants, "set busy_share": options.busy_shares})
    experiment.change({"own direct": options.direct} | (_NO_REFRESH if options.no_refresh else {}))
    experiment.change({"seeds": [] if options.no_baseline else None}, "baseline")
    common: Row = {key: experiment.text(key) for key in ("topology", "engine")}
    common |= {key: vars(options)[key] or None for key in ("no_refresh", "direct")}
    earlier = common | {"seconds": experiment.value("own seconds")}
    experiment.run(options, Earlier(earlier, case_of=lambda v: {"busy_share": ""} | case_of(v)))
