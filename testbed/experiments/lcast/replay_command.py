"""Lcast's strategies against CIM, under replayed client traces and over fan-outs.

    sudo testbed experiment lcast-replay [--quick] [--trace FILE] [--systems ...] [--out DIR]

The same command resumes an interrupted sweep.
"""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

from controllers.lcast.parameters import JOINS
from testbed.errors import BadInput
from testbed.experiments.command import Experiment, short_names
from testbed.experiments.lcast import overlays
from testbed.sweeps.folder.earlier import Earlier
from traffic.trace import KINDS

_QUICK = {"topology": "internet:30", "own clients": 300, "own speed": 900}
_QUICK |= {"set fanout": [2, 6], "own trace": "thi"}


def main(arguments: Sequence[str] | None = None, prog: str | None = None) -> None:
    experiment = Experiment("lcast-replay", __doc__, prog)
    add, add_key = experiment.add_argument, experiment.add_key
    add("--quick", action="store_true", help="30 ASes, 300 clients and thi: a few minutes")
    add_key("--trace", "own trace", "a kind or a file; may be repeated", action="append")
    add_key("--topology", "topology")
    add_key("--clients", "own clients", "in a generated trace", type=int)
    add_key("--speed", "own speed", type=float)
    add_key("--fanouts", "set fanout", type=int, nargs="+")
    add("--systems", nargs="+", choices=overlays.SYSTEMS, default=overlays.SYSTEMS)
    add_key("--engine", "engine", choices=("emulate", "simulate"))
    add_key("--join", "set lcast.join", "where Lcast puts a newcomer", choices=JOINS)
    add("--runs", type=int, help="seeds; with more than one, intervals are shown (1)")
    options = experiment.read(arguments, _QUICK)
    traces = short_names(experiment.file.values_of("own trace"))
    for name, path in traces.items():
        if name in KINDS and path != name:
            raise BadInput(f"{path} has the name of a generated trace; rename it")
        if name not in KINDS and not Path(path).is_file():
            raise BadInput(f"cannot read {path}: a trace is a file, or one of {', '.join(KINDS)}")

    experiment.number_seeds(options)
    experiment.change(overlays.keys_for(options.systems) | {"own trace": list(traces.values())})
    common = {key: experiment.value(f"own {key}") for key in ("clients", "speed")}
    common |= {"topology": experiment.text("topology"), "join": experiment.text("set lcast.join")}
    common |= {"engine": "simulate"} if options.engine == "simulate" else {}
    experiment.run(options, Earlier(common, case_of=overlays.case_of))
