"""Island Multicast against ALMI and Subnet Multicast: the paper's Figures 4 to 7.

    sudo testbed experiment island-multicast [--quick] [--out DIR]
    testbed experiment island-multicast --engine simulate [--jobs N | --scheduler ADDRESS]

Simulated, the network and the groups are of the paper's size, and a run lasts until its tree is the
paper's. The same command resumes a sweep.
"""

from __future__ import annotations

import argparse
from collections.abc import Sequence
from pathlib import Path

from testbed.compat import moved_names
from testbed.experiments.command import Experiment
from testbed.experiments.island_multicast.networks import CHANGES
from testbed.experiments.island_multicast.report import HOSTS, NAMES, SHARE
from testbed.experiments.island_multicast.sweep import EXACT_TREE, GIVEN_RTTS, VARIANTS, case_of
from testbed.sweeps import Row
from testbed.sweeps.folder.earlier import Earlier

__getattr__ = moved_names(__name__)

_PRESETS: dict[str, Row] = {
    "emulate": {},
    "simulate": {
        "topology": "transit-stub:6x15,90x20",
        "sizes": [25, 50, 100, 200, 400, 800, 1600],
        "runs": 10,
        "seconds": [],
    },
    "quick": {"sizes": [15, 40], "runs": 1, "seconds": 12, "shares": [0, SHARE, 1]},
}
"""The options that differ from the sweep's file."""
_VARIANTS = {name or "domains": parameters for name, parameters in VARIANTS.items()}


def _change(text: str) -> str:
    if unknown := set(text.split("+")) - CHANGES.keys():
        raise argparse.ArgumentTypeError(f"{min(unknown)!r} is not one of {', '.join(CHANGES)}")
    return text


def main(arguments: Sequence[str] | None = None, prog: str | None = None) -> None:
    experiment = Experiment("island-multicast", __doc__, prog, "runs/island-multicast-ENGINE")
    add = experiment.add_argument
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
    add("--first-seed", type=int, default=1, help="the others follow it (1)")
    options = experiment.parse_args(arguments)
    if any(
        n is not None and n < 1 for n in (options.runs, options.seconds, *(options.sizes or ()))
    ):
        experiment.error("--runs, --seconds and --sizes must be at least 1")
    if not all(0 <= share <= 1 for share in options.shares or ()):
        experiment.error("--shares must be from 0 to 1")
    protocols = options.protocols or [name for name in NAMES if name not in options.unscaled]
    has_im = "im" in protocols + options.unscaled
    if not has_im and (options.shares or options.variants):
        experiment.error("--shares and --variants are for im, which --protocols leaves out")
    variants = (options.variants or ["domains", "routers"]) * has_im
    if "routers" in variants and any("host-links" in change for change in options.changes):
        experiment.error("host-links would draw hosts as capable routers; add --variants domains")
    for key, value in _PRESETS["quick" if options.quick else options.engine].items():
        vars(options)[key] = vars(options)[key] or value

    experiment.number_seeds(options)
    experiment.change({"topology": options.topology, "engine": options.engine})
    experiment.change({"own seconds": options.seconds, "own change": options.changes})
    _choose_cases(experiment, options, protocols, variants)
    seconds = next(iter(experiment.values("own seconds")), None)
    parameters = {"probes": experiment.value("set probes")}
    if options.engine == "simulate":
        parameters = EXACT_TREE if seconds else GIVEN_RTTS
        experiment.change({f"set {key}": value for key, value in parameters.items()})
    common: Row = {"topology": experiment.text("topology"), "seconds": seconds}
    common |= {"options": {"engine": options.engine}, "parameters": parameters}
    folder = Path("runs", f"island-multicast-{options.engine}" + "-quick" * options.quick)
    experiment.run(options, Earlier(common, case_of=lambda v: {"change": ""} | case_of(v)), folder)


def _choose_cases(
    experiment: Experiment, options: argparse.Namespace, protocols: list[str], variants: list[str]
) -> None:
    """Take the protocols at each size. With one group, take the unscaled, and IM at each share."""
    sizes = options.sizes or experiment.values("own hosts")
    group = min(sizes, key=lambda size: abs(size - HOSTS))
    shares = sorted({*(options.shares or experiment.values("multicast-share")), SHARE})
    experiment.file = experiment.file.without(*experiment.file.cases)

    def add(
        section: str, names: list[str], hosts: list[int], shares: list[float], own: Row
    ) -> None:
        values = {
            "protocol": names,
            "own hosts": hosts,
            "multicast-share": list(map(float, shares)),
        }
        if names and shares:
            experiment.change(values | {f"set {key}": own[key] for key in own}, section)

    add("sizes", protocols, sizes, [SHARE], {})
    add("unscaled", options.unscaled, [group], [SHARE], {})
    for name in variants:
        as_domains = [0] if name == "routers" and 0 in shares else []
        add(f"{name} as domains", ["im"], [group], [*as_domains], {})
        add(name, ["im"], [group], shares[len(as_domains) :], _VARIANTS[name])
