"""The GCMR paper's Virtual Wall experiment: GCMR against PIM-SSM over BGP, and Lcast.

    sudo testbed experiment virtual-wall [--quick] [--out DIR]
    testbed experiment virtual-wall --engine simulate [--jobs N | --scheduler ADDRESS]

Each run has one source, ten receivers that join in turn, and an 8 Mbit/s stream. It measures the
tree, then fails as1-as6: at each protocol's own timers, and with all noticing a silent failure in
the same time, for which the stream has the testbed's default rate. The same command resumes an
interrupted sweep.
"""

from __future__ import annotations

import shlex
from collections.abc import Sequence
from pathlib import Path

from testbed.experiments.command import Experiment
from testbed.experiments.gcmr.virtual_wall_sweep import case_of
from testbed.sweeps.folder.earlier import Earlier


def main(arguments: Sequence[str] | None = None, prog: str | None = None) -> None:
    experiment = Experiment("virtual-wall", __doc__, prog)
    add, add_key = experiment.add_argument, experiment.add_key
    add_key("--engine", "engine", choices=("emulate", "simulate"))
    add("--quick", action="store_true", help="two runs, and fast timers only")
    add("--runs", type=int, default=10, help="seeds with fast timers (10)")
    add("--paper-runs", type=int, default=3, help="seeds with paper timers (3)")
    add_key("--detect-ms", "detect-ms", "for equal detection", type=int)
    add_key("--topology", "topology")
    add("--link", nargs=2, default=["as1", "as6"], metavar="AS", help="to fail (as1 as6)")
    options = experiment.read(arguments, quick={})
    if options.runs < 1 or options.paper_runs < 0:
        experiment.error("--runs must be at least 1, and --paper-runs at least 0")
    if options.quick and (options.runs, options.paper_runs) != (10, 3):
        print("note: --quick chooses the numbers of runs, so --runs and --paper-runs do not count")

    runs, paper_runs = (2, 0) if options.quick else (options.runs, options.paper_runs)
    is_simulated = options.engine == "simulate"  # The simulator has no model of FRR.
    experiment.change({"seeds": range(1, runs + 1), "own failed-link": shlex.join(options.link)})
    counts = {"paper-timers": paper_runs, "frr": 0 if is_simulated else paper_runs}
    counts |= {"equal-detection": 1, "silent-drop": 1} if options.quick else {}
    for section, count in counts.items():
        experiment.change({"seeds": range(1, count + 1)}, section)
    common = {"topology": experiment.text("topology"), "link": options.link}
    common |= {"engine": "simulate"} if is_simulated else {}
    name = "virtual-wall" + "-simulate" * is_simulated + "-quick" * options.quick
    experiment.run(options, Earlier(common, case_of=case_of), Path("runs", name))
