"""Break each protocol's tree in every place, then at random, and check delivery after each step.

    testbed experiment fault-campaign [TOPOLOGY ...] [--quick] [--protocol NAME] [--out DIR]
    sudo testbed experiment fault-campaign --engine emulate --protocol gcmr

A violation prints a script that reproduces it, and makes the exit status 1. With the same `--out`,
the same command resumes an interrupted campaign.
"""

from __future__ import annotations

import argparse
import math
from collections.abc import Sequence
from contextvars import copy_context
from dataclasses import asdict, replace

from controllers import PROTOCOLS
from testbed.config.arguments import assignment
from testbed.config.checks import protocols_for
from testbed.config.settings import CHOICES
from testbed.experiments.campaign.runs import SHARED, Campaign
from testbed.experiments.campaign.sweep import check, run_command
from testbed.experiments.campaign.trial import Limits
from testbed.experiments.command import Experiment, short_names
from testbed.sweeps import Row
from testbed.sweeps.planning.file import Cases
from testbed.sweeps.planning.variants import PROTECTED, protocol_options

TOPOLOGY, FAULTS, RESTARTS = "topohub:sndlib/cost266", 150, 10
QUICK_TOPOLOGY, QUICK_FAULTS, QUICK_RESTARTS = "tiny", 10, 2


def parse(arguments: Sequence[str] | None = None, prog: str | None = None) -> argparse.Namespace:
    parser = Experiment("fault-campaign", __doc__, prog, out="a new one under runs/")
    parser.set_defaults(experiment=parser)
    add = parser.add_argument
    add("topologies", nargs="*", metavar="TOPOLOGY", help=f"each is tried in turn ({TOPOLOGY})")
    add("--quick", action="store_true", help=f"{QUICK_TOPOLOGY}, and {QUICK_FAULTS} random faults")
    add("--engine", choices=CHOICES["engine"], default="simulate", help="(simulate)")
    add(
        "--protocol",
        action="append",
        metavar="NAME",
        help="or pim+mofrr, or a .py file; may be repeated (all that support --ip)",
    )
    add("--ip", choices=CHOICES["ip"], default="4", help="the address family (4)")
    add("--domains", metavar="one|ATTRIBUTE", help="which routers form an AS, as for a run")
    add("--capable", metavar="ASES", help="which have multicast, as for a run of amt or an overlay")
    add("--pim-daemon", metavar="frr[:AS,AS]", help="try FRR's pimd; needs --engine emulate")
    add("--set", action="append", type=assignment, default=[], metavar="KEY=VALUE")
    add("--seed", type=int, default=1, metavar="N", help="of the first run; the rest count up (1)")
    add("--faults", type=int, metavar="N", help=f"random, a protocol and topology ({FAULTS})")
    add(
        "--restarts", type=int, metavar="N", help=f"of a protocol's controller, if any ({RESTARTS})"
    )
    add("--receivers", metavar="N|AS,AS", help="at the start of each run (10)")
    add("--rate", default=Campaign.rate, help="the stream's, in bit/s (%(default)s)")
    seconds = {
        "deadline": (Limits.deadline_s, "from a step until delivery is right"),
        "calm": (Limits.calm_s, "for which it must then stay right"),
    }
    for name, (default, text) in seconds.items():
        add(f"--{name}", type=float, default=default, metavar="S", help=f"{text} ({default:g})")
    options = parser.parse_args(arguments)
    if options.pim_daemon and not options.protocol:
        options.protocol = ["pim"]
    if options.faults is None:
        options.faults = QUICK_FAULTS if options.quick else FAULTS
    if options.restarts is None:
        options.restarts = QUICK_RESTARTS if options.quick else RESTARTS
    if min(options.faults, options.restarts) < 0:
        parser.error("--faults and --restarts must be at least 0")
    if not (0 < options.deadline < math.inf and 0 < options.calm < math.inf):
        parser.error("--deadline and --calm must be a number of seconds above 0")
    return options


def _all_protocols(ip: str) -> list[str]:
    able = protocols_for(ip)
    if others := [name for name in PROTOCOLS if name not in able]:
        print(f"note: leaving out {', '.join(others)}, which do not support --ip {ip}")
    return [*able, *(name for name in PROTECTED if protocol_options(name, {})[0] in able)]


def main(arguments: Sequence[str] | None = None, prog: str | None = None) -> int:
    options = parse(arguments, prog)
    campaign = Campaign(
        short_names(options.topologies or [QUICK_TOPOLOGY if options.quick else TOPOLOGY]),
        short_names(options.protocol or _all_protocols(options.ip)),
        options.engine,
        options.receivers,
        options.rate,
        dict(options.set),
        Limits(options.deadline, options.calm),
        None if options.ip == "4" else options.ip,  # As in folders that record no family.
        options.domains,
        options.capable,
        options.pim_daemon,
    )
    cases = list(campaign.cases(options.seed, options.faults, options.restarts))
    for case in cases:
        if case["plan"] == "tree":
            check(campaign.testbed(case))
    experiment = options.experiment
    experiment.file = replace(experiment.file, cases=_sections(campaign, cases), expect=[])
    experiment.change({key.replace("_", "-"): getattr(campaign, key) for key in SHARED})
    experiment.change({f"set {key}": value for key, value in options.set})
    experiment.change({"own deadline-s": options.deadline, "own calm-s": options.calm})
    experiment.change({"topology": list(campaign.topologies.values())})
    context = copy_context()
    program, is_subcommand, _ = (prog or "").partition(" experiment ")
    if is_subcommand:
        context.run(run_command.set, f"{program} run")
    folder = options.out or experiment.new_folder()
    finished = context.run(experiment.run, options, asdict(campaign), folder, may_lack_runs=True)
    return int(any(run["violation"] for run in finished.summary.rows()))


def _sections(campaign: Campaign, cases: list[Row]) -> dict[str, Cases]:
    """Return a section of the sweep's file for each protocol, plan and number of faults."""
    sections: dict[str, Cases] = {}
    for case in cases:
        protocol, plan, faults = case["protocol"], case["plan"], str(case["faults"])
        varied = {"protocol": [campaign.protocols[protocol]], "own plan": [plan]}
        varied |= {"own faults": [faults]} if faults else {}
        seeds = (
            sections[name].seeds if (name := f"{protocol} {plan} {faults}") in sections else None
        )
        sections[name] = Cases(varied, list(dict.fromkeys([*(seeds or ()), case["seed"]])))
    return sections
