"""The Lcast paper's Figures 3 and 5 to 10, simulated: 3,000 ASes, 140,000 clients and three traces.

    testbed experiment lcast-scale [--quick] [--control-only] [--jobs N | --scheduler ADDRESS]

The same command resumes an interrupted sweep.
"""

from __future__ import annotations

import argparse
from collections.abc import Sequence

from testbed.api.testbed import Testbed
from testbed.compat import moved_names
from testbed.config.arguments import assignment
from testbed.config.bad_input import as_bad_input
from testbed.errors import BadInput
from testbed.experiments.command import Experiment
from testbed.experiments.lcast import overlays
from testbed.sweeps import Row
from testbed.sweeps.execution.workers import HOUR_S
from testbed.sweeps.folder.earlier import Earlier
from traffic.trace import KINDS
from traffic.trace.generator import check_zipf

__getattr__ = moved_names(__name__)

_QUICK = {"topology": "internet:100", "own clients": 1500, "set fanout": [2, 6]}


def usual_parameters(protocol: str) -> Row:
    """Return the parameters that the sweep's file gives Lcast or CIM."""
    experiment, start = Experiment("lcast-scale", __doc__, None), f"set {protocol}."
    keys = (key for key in experiment.file.fixed if key.startswith(start))
    return {key.removeprefix(start): experiment.value(key) for key in keys}


def check_parameters(options: argparse.Namespace) -> None:
    """Refuse what would have no effect, or would stop the sweep half-way."""
    if options.latencies and not options.control_only:
        raise BadInput("--latencies needs --control-only, since a stream takes its links' delays")
    if options.zipf is not None:
        with as_bad_input():
            check_zipf(options.zipf)
    protocols = {"cim" if system == "cim" else "lcast" for system in options.systems}
    for flag, name, given in ("--set", "lcast", options.set), ("--set-cim", "cim", options.set_cim):
        if given and name not in protocols:
            raise BadInput(f"{flag} is for {name}, which --systems leaves out")
        if dict(given).keys() & {"strategy", "fanout"}:
            raise BadInput(f"{flag} cannot give strategy or fanout; use --systems and --fanouts")
        Testbed("tiny", protocol=name, parameters=dict(given), engine="simulate")


def main(arguments: Sequence[str] | None = None, prog: str | None = None) -> None:
    experiment = Experiment("lcast-scale", __doc__, prog)
    add, add_key = experiment.add_argument, experiment.add_key
    add("--quick", action="store_true", help="100 ASes and 1,500 clients: about a minute")
    add("--control-only", action="store_true", help="send no stream: the same trees, far sooner")
    add_key("--topology", "topology")
    add("--latencies", metavar="FILE", help="with --control-only: take delays from this topology")
    add_key("--clients", "own clients", type=int)
    add_key("--ases", "own ases", "how many have clients, at most", type=int)
    add("--zipf", type=float, metavar="EXPONENT", help="of the clients' spread over ASes (1)")
    add("--access-ms", type=float, metavar="MS", help="the delay of each site's access link (0)")
    add_key("--fanouts", "set fanout", type=int, nargs="+")
    add_key("--traces", "own trace", nargs="+", choices=KINDS)
    add("--systems", nargs="+", choices=overlays.SYSTEMS, default=overlays.SYSTEMS)
    add("--runs", type=int, help="seeds; with more than one, intervals are shown (1)")
    add("--first-seed", type=int, default=1, help="(1)")
    for flag, protocol in ("--set", "Lcast"), ("--set-cim", "CIM"):
        words = f"a parameter of {protocol}; may be repeated"
        add(flag, action="append", type=assignment, default=[], metavar="KEY=VALUE", help=words)
    options = experiment.read(arguments, _QUICK)
    check_parameters(options)

    experiment.number_seeds(options)
    experiment.change(overlays.keys_for(options.systems))
    experiment.change(
        {"own control-only": options.control_only, "own latencies": options.latencies}
    )
    experiment.change({"own zipf": options.zipf, "access-ms": options.access_ms})
    common = {key: experiment.value(f"own {key}") for key in ("clients", "ases")}
    common |= {"topology": experiment.text("topology"), "latencies": options.latencies}
    common["control_only"] = options.control_only or None
    common |= {
        key: vars(options)[key] for key in ("zipf", "access_ms") if vars(options)[key] is not None
    }
    for name, given in ("lcast", options.set), ("cim", options.set_cim):
        experiment.change({f"set {name}.{key}": value for key, value in given})
        common[name] = usual_parameters(name) | dict(given)
    earlier = Earlier(common, case_of=overlays.case_of)
    experiment.run(options, earlier, time_limit_s=6 * HOUR_S, keeps_old_tables=True)
