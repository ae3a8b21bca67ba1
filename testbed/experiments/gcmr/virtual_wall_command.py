"""The GCMR paper's Virtual Wall experiment: GCMR against PIM-SSM over BGP, and Lcast.

    sudo testbed experiment virtual-wall [--quick] [--cases NAME...] [--out DIR]
    testbed experiment virtual-wall --engine simulate [--jobs N | --scheduler ADDRESS]

Each run streams video at 8 Mbit/s to ten receivers that join in turn. It measures the tree, then
fails as1-as6: at each protocol's own timers, and with all noticing a silent failure in the same
time. The same command resumes an interrupted sweep.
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
    sections, usual_map = list(experiment.file.cases), experiment.text("topology")
    groups = [name for name in sections if not name.endswith("-least-cost")]
    add_key("--engine", "engine", choices=("emulate", "simulate"))
    add("--quick", action="store_true", help="two runs, and fast timers only")
    words = f"run only these, of: {', '.join(groups)}"
    add("--cases", nargs="+", choices=groups, default=groups, metavar="NAME", help=words)
    add("--runs", type=int, default=10, help="seeds with fast timers (10)")
    add("--paper-runs", type=int, default=3, help="seeds with paper timers (3)")
    add("--first-seed", type=int, default=1, metavar="N", help="the others follow it (1)")
    add_key("--detect-ms", "detect-ms", "for equal detection", type=int)
    add_key("--topology", "topology")
    add_key("--client", "own client", "the receiver that every run has", metavar="AS")
    add("--link", nargs=2, default=["as1", "as6"], metavar="AS", help="to fail (as1 as6)")
    options = experiment.read(arguments, quick={})
    if options.runs < 1 or options.paper_runs < 0:
        experiment.error("--runs must be at least 1, and --paper-runs at least 0")
    if options.quick and (options.runs, options.paper_runs) != (10, 3):
        print("note: --quick chooses the numbers of runs, so --runs and --paper-runs do not count")
    if experiment.text("topology") != usual_map and not options.client:
        print(f"note: the fixed client is one of {usual_map}; name one on this map with --client")
        experiment.change({"own client": []})

    runs, paper_runs = (2, 0) if options.quick else (options.runs, options.paper_runs)
    counts = {"paper-timers": paper_runs, "frr": paper_runs}
    counts |= {"equal-detection": 1, "silent-drop": 1} if options.quick else {}
    first = options.first_seed
    experiment.change({"seeds": range(first, first + runs)})
    experiment.change({"own failed-link": shlex.join(options.link)})
    for section in sections:
        group = section.removesuffix("-least-cost")
        if group not in options.cases or counts.get(group) == 0:
            experiment.file = experiment.file.without(section)
        elif group in counts:
            experiment.change({"seeds": range(first, first + counts[group])}, section)
    if not experiment.file.cases:
        experiment.error("those --cases have paper timers, so they need --paper-runs, not --quick")
    if is_simulated := options.engine == "simulate":
        experiment.change({"video": [], "slow": []})
    common = {"topology": experiment.text("topology"), "link": options.link}
    common |= {"engine": "simulate"} if is_simulated else {}
    name = "virtual-wall" + "-simulate" * is_simulated + "-quick" * options.quick
    earlier = Earlier(common, case_of=case_of)
    experiment.run(options, earlier, Path("runs", name), may_lack_runs=True)
