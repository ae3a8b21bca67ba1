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
from dataclasses import asdict
from pathlib import Path

from controllers import PROTOCOLS
from testbed.config.arguments import assignment
from testbed.config.checks import protocols_for
from testbed.config.settings import CHOICES
from testbed.errors import BadInput
from testbed.experiments.campaign import report
from testbed.experiments.campaign.runs import RUN_COMMAND, Campaign
from testbed.experiments.campaign.trial import Limits
from testbed.experiments.command import named_inputs, short_names
from testbed.storage.files import new_folder
from testbed.sweeps.execution.workers import Workers
from testbed.sweeps.functions import Sweep
from testbed.sweeps.planning.variants import PROTECTED, protocol_options

TOPOLOGY, FAULTS, RESTARTS = "topohub:sndlib/cost266", 150, 10
QUICK_TOPOLOGY, QUICK_FAULTS, QUICK_RESTARTS = "tiny", 10, 2


def parse(arguments: Sequence[str] | None = None, prog: str | None = None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog, description=__doc__.splitlines()[0])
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
    add("--out", type=Path, metavar="DIR", help="the campaign's folder (a new one under runs/)")
    Workers.add_options(parser)
    options = parser.parse_args(arguments)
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
    )
    workers = Workers.from_options(options)
    cases = list(campaign.cases(options.seed, options.faults, options.restarts))
    for case in cases:
        if case["plan"] == "tree" and any(k.loss for k in campaign.testbed(case).topology.links):
            raise BadInput(f"{case['topology']} has lossy links, and every lost packet counts here")

    try:
        folder = options.out or new_folder("fault-campaign")
    except OSError as error:
        raise BadInput(f"cannot write to runs: {error.strerror}") from None
    inputs = named_inputs(topology=campaign.topologies, protocol=campaign.protocols)
    sweep = Sweep(folder, asdict(campaign), inputs, options.as_is)
    if sweep.fingerprint.foreign:  # A later release may plan more runs for the same command.
        kept = list(filter(sweep.has, cases)) or cases
        if lacking := len(cases) - len(kept):
            print(f"note: the folder lacks {lacking} of the runs, and no new run may join the old")
        cases = kept
    runs = sweep.run(cases, campaign.measure, workers)
    sweep.write_csv("runs.csv", report.step_rows(runs))
    program, is_subcommand, _ = (prog or "").partition(" experiment ")
    run_command = f"{program} run" if is_subcommand else RUN_COMMAND
    sweep.finish(report.report(runs, options.engine, folder, run_command), runs)
    return int(any(run["violation"] for run in runs))
