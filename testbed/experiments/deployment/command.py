"""What a network saves as multicast spreads from no AS to all, and which few ASes save the most.

    testbed experiment deployment [TOPOLOGY] [--viewers N | --trace FILE] [--choose K] [--out DIR]

The same command resumes an interrupted sweep.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from testbed.experiments.command import Experiment
from testbed.experiments.deployment.sweep import ORDERS

_QUICK = {"topology": "tiny", "own viewers": 4, "own percent": [0, 100], "own choose": 2}


def main(arguments: Sequence[str] | None = None, prog: str | None = None) -> None:
    experiment = Experiment("deployment", __doc__, prog)
    add, add_key = experiment.add_argument, experiment.add_key
    add_key("topology", "topology", "a name or a file", nargs="?", metavar="TOPOLOGY")
    add_key("--viewers", "own viewers", "spread evenly over the ASes", type=int, metavar="N")
    add("--trace", metavar="FILE", help="take the viewers at this trace's peak instead")
    add("--source", metavar="AS", help="(each seed draws one)")
    add_key("--percent", "own percent", "of the ASes deploy", type=int, nargs="+", metavar="P")
    add_key("--order", "own order", "which deploy first", choices=ORDERS)
    add_key("--choose", "own choose", "how many ASes to choose", type=int, metavar="K")
    add("--choose-only", action="store_true", help="run no protocol, as suits a large map")
    add("--runs", type=int, metavar="N", help=f"seeds ({len(experiment.file.seeds)})")
    add("--first-seed", type=int, default=1, metavar="N", help="(1)")
    add("--quick", action="store_true", help="two stages on tiny, with one seed")
    options = experiment.read(arguments, _QUICK | {"seeds": 1})
    if any(n is not None and n < 1 for n in (options.viewers, options.choose, options.runs)):
        experiment.error("--viewers, --choose and --runs must be at least 1")
    if not all(0 <= percent <= 100 for percent in options.percent or ()):
        experiment.error("--percent must be from 0 to 100")
    if options.trace and options.viewers:
        experiment.error("--trace and --viewers each give the audience; choose one")
    if options.choose_only:
        if options.percent or options.order:
            experiment.error("--percent and --order are for the runs, which --choose-only omits")
        choosing = experiment.file.without("unicast", "protocols")
        experiment.file = replace(choosing, figures=["chosen_mbps"])
    experiment.change({"trace": options.trace, "source": options.source})
    experiment.number_seeds(options)
    experiment.run(options, earlier={})
