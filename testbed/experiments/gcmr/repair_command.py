"""GCMR's two repairs, simulated: along the first offer, and along the cheapest as in the paper.

    testbed experiment gcmr-repair [--topology T] [--jobs N | --scheduler ADDRESS] [--out DIR]

Each run fails the tree's busiest link. The same command resumes an interrupted sweep.
"""

from __future__ import annotations

from collections.abc import Sequence

from testbed.experiments.command import Experiment


def main(arguments: Sequence[str] | None = None, prog: str | None = None) -> None:
    experiment = Experiment("gcmr-repair", __doc__, prog)
    experiment.add_argument("--topology", default="topo207")
    experiment.add_argument("--receivers", type=int, default=20, help="(20)")
    experiment.add_argument("--runs", type=int, default=10, help="seeds (10)")
    options = experiment.parse_args(arguments)
    if min(options.runs, options.receivers) < 1:
        experiment.error("--runs and --receivers must be at least 1")
    shared = {"topology": options.topology, "receivers": options.receivers}
    experiment.change(shared | {"seeds": range(1, options.runs + 1)})
    experiment.run(options, earlier=shared)
