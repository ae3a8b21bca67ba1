"""Island Multicast against ALMI and Subnet Multicast: the paper's Figures 4 to 7.

    sudo testbed experiment island-multicast [--quick] [--out DIR]
    testbed experiment island-multicast --engine simulate [--jobs N | --scheduler ADDRESS]

Simulated, the network and the groups are of the paper's size, and a run lasts until its tree is the
paper's. The same command resumes a sweep.
"""

from __future__ import annotations

import argparse
from collections.abc import Sequence
from functools import partial
from pathlib import Path

from testbed.experiments.island_multicast import evaluation
from testbed.experiments.island_multicast.evaluation import HOSTS, NAMES, SHARE
from testbed.experiments.island_multicast.networks import CHANGES
from testbed.experiments.island_multicast.report import report
from testbed.sweeps import Row
from testbed.sweeps.execution.workers import Workers
from testbed.sweeps.functions import Sweep

SHARES = [0, 0.2, SHARE, 0.6, 0.8, 1]
PRESETS: dict[str, Row] = {
    "emulate": {"topology": "transit-stub", "sizes": [25, 50, 100, 200], "runs": 5, "seconds": 40},
    "simulate": {
        "topology": "transit-stub:6x15,90x20",
        "sizes": [25, 50, 100, 200, 400, 800, 1600],
        "runs": 10,
        "seconds": None,
    },
    "quick": {"topology": "transit-stub", "sizes": [15, 40], "runs": 1, "seconds": 12},
}
_VARIANTS = {name or "domains": name for name in evaluation.VARIANTS}


def _change(text: str) -> str:
    if unknown := set(text.split("+")) - CHANGES.keys():
        raise argparse.ArgumentTypeError(f"{min(unknown)!r} is not one of {', '.join(CHANGES)}")
    return text


def main(arguments: Sequence[str] | None = None, prog: str | None = None) -> None:
    parser = argparse.ArgumentParser(prog, description=__doc__.splitlines()[0])
    add = parser.add_argument
    add("--engine", choices=("emulate", "simulate"), default="emulate")
    add("--quick", action="store_true", help="one seed, two sizes: a few minutes if emulated")
    add("--topology", help="(transit-stub; simulated, transit-stub:6x15,90x20)")
    add("--sizes", type=int, nargs="+", help="of the group (25 to 200; simulated, to 1600)")
    add("--shares", type=float, nargs="+", help="of capable domains or routers (0 to 1, by 0.2)")
    add("--seconds", type=int, help="of each run (40; simulated, until its tree has settled)")
    add("--protocols", nargs="+", choices=NAMES, help="to run at every size (all four)")
    add("--unscaled", nargs="+", choices=NAMES, default=[], help="to run at one size, nearest 200")
    add("--variants", nargs="+", choices=_VARIANTS, help="of IM, at every share (domains routers)")
    changes = f"to the network, each a sweep of its own: {', '.join(CHANGES)}, or A+B for both"
    add("--changes", nargs="+", type=_change, default=[], metavar="CHANGE", help=changes)
    add("--runs", type=int, help="seeds (5; simulated, 10)")
    add("--out", type=Path, help="the sweep's folder (runs/island-multicast-ENGINE)")
    Workers.add_options(parser)
    options = parser.parse_args(arguments)
    preset = PRESETS["quick" if options.quick else options.engine]
    plan = preset | {key: given for key in preset if (given := getattr(options, key)) is not None}
    if any(n is not None and n < 1 for n in (plan["runs"], plan["seconds"], *plan["sizes"])):
        parser.error("--runs, --seconds and --sizes must be at least 1")
    shares = options.shares or ([0, SHARE, 1] if options.quick else SHARES)
    if not all(0 <= share <= 1 for share in shares):
        parser.error("--shares must be from 0 to 1")
    is_simulated = options.engine == "simulate"
    workers = Workers.from_options(options)
    protocols = options.protocols or [name for name in NAMES if name not in options.unscaled]
    if "im" not in protocols + options.unscaled and (options.shares or options.variants):
        parser.error("--shares and --variants are for im, which --protocols leaves out")
    variants = [_VARIANTS[name] for name in options.variants or ("domains", "routers")]
    has_host_links = any("host-links" in change for change in options.changes)
    if has_host_links and "routers" in variants and "im" in protocols + options.unscaled:
        parser.error("host-links would draw hosts as capable routers; add --variants domains")

    name = f"island-multicast-{options.engine}" + "-quick" * options.quick
    common = {key: plan[key] for key in ("topology", "seconds")}
    common["options"] = {"engine": options.engine}
    exact = evaluation.EXACT_TREE if plan["seconds"] else evaluation.GIVEN_RTTS
    common["parameters"] = exact if is_simulated else evaluation.EMULATED
    sweep = Sweep(options.out or Path("runs", name), common, as_is=options.as_is)
    group = min(plan["sizes"], key=lambda size: abs(size - HOSTS))
    cases = evaluation.cases(
        plan["sizes"],
        group,
        shares,
        plan["runs"],
        protocols,
        variants,
        options.unscaled,
        options.changes,
    )
    rows = sweep.run(cases, partial(evaluation.measure, common), workers)
    sweep.write_csv("runs.csv", rows)
    title = f"Island Multicast on {Path(plan['topology']).name} ({options.engine}d)"
    sweep.finish(report(rows, group, sweep.folder / "islands", title), rows)
