"""The GCMR paper's Figure 8 and Table 1, simulated: GCMR, PIM-SSM, BIER and Steiner trees.

    testbed experiment gcmr-scale MAP... [--jobs N | --scheduler ADDRESS] [--out DIR]

The paper's maps are CAIDA's AS relationships of January 2004, August 2008, January 2011 and
November 2013. The same command resumes an interrupted sweep.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

from testbed.experiments.command import Experiment, short_names
from testbed.experiments.gcmr.references import REFERENCES
from testbed.experiments.gcmr.scale_sweep import case_of
from testbed.sweeps.folder.earlier import Earlier

_QUICK = {"topology": "internet:2000", "own leaves": "100 200 300 400", "seeds": [1, 2]}


def main(arguments: Sequence[str] | None = None, prog: str | None = None) -> None:
    experiment = Experiment("gcmr-scale", __doc__, prog)
    add, systems = experiment.add_argument, experiment.values("own system")
    add("maps", nargs="*", metavar="MAP", help="any topology")
    add("--quick", action="store_true", help="two seeds, 100 to 400 leaves, and internet:2000")
    add("--leaves", type=int, nargs="+", help="where to measure (400 to 4000, in steps of 400)")
    some = partial(add, nargs="+", choices=systems, metavar="SYSTEM")
    some("--systems", default=systems, help=f"run only these, of: {', '.join(systems)}")
    some("--without", default=[], help="leave these out")
    add("--runs", type=int, help="seeds (20, as in the paper)")
    add("--first-seed", type=int, default=1, metavar="N", help="the others follow it (1)")
    options = experiment.read(arguments, _QUICK)
    if not (options.maps or options.quick):
        experiment.error("name a map, or use --quick")
    if min(options.leaves or [1]) < 1:
        experiment.error("--leaves must be at least 1")
    left_out = {*options.without, *set(systems).difference(options.systems)}
    if {"gcmr", "steiner"} & left_out:
        experiment.error("the others are measured against gcmr and steiner, so those must stay")

    sizes = sorted(set(options.leaves or map(int, experiment.text("own leaves").split())))
    experiment.change({"topology": list(short_names(options.maps).values()) or None})
    experiment.change({"own leaves": " ".join(map(str, sizes))})
    experiment.number_seeds(options)
    references = [name for name in REFERENCES if name not in left_out]
    experiment.change({"own system": references}, "references")
    experiment.file = experiment.file.without(*left_out)
    experiment.run(options, Earlier({"leaves": sizes}, case_of=case_of), may_lack_runs=True)
