"""How the testbed compares with stock Mininet, how true its delays are, and how fast it is.

    sudo python scripts/benchmark.py [PART ...] [--topology T] [--map FILE] [--out DIR]

Every figure is measured in this one run. The exit status is 1 if a target is missed.
"""

from __future__ import annotations

import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from testbed.bootstrap import use_checkout_venv

use_checkout_venv(__name__)

import argparse
import json
import os
import platform
from collections.abc import Callable, Iterable
from functools import partial

from scripts.benchmarks import (
    Figure,
    agreement,
    bgp_model,
    capacity,
    channels,
    clock,
    delay,
    deployment,
    dilation,
    engines,
    exploration,
    flows,
    forwarding,
    page,
    real_speed,
    real_timers,
    recovery,
    routers,
    scale,
    simulator,
    startup,
    xtr,
)
from scripts.benchmarks.release import absolute
from testbed.report import display
from testbed.storage.files import give_to_user, make_folder, new_folder
from testbed.sweeps.ending import exit_with

PARTS: dict[str, Callable[[str, int, Path], Iterable[Figure]]] = {
    "startup": startup.measure,
    "startup-openflow": startup.measure_openflow,
    "scale": scale.measure,
    "scale-pim": partial(scale.measure, protocol="pim"),
    "sizes": scale.measure_sizes,
    "model-pim": partial(scale.measure_modelled, "pim"),
    "model-lcast": partial(scale.measure_modelled, "lcast"),
    "model-gcmr": partial(scale.measure_modelled, "gcmr"),
    "model-against-bird": bgp_model.measure,
    "one-as": routers.measure_one_as,
    "pops": routers.measure_pops,
    "delay": delay.measure,
    "clock": clock.measure,
    "slow-paper": dilation.measure_paper,
    "slow-everyone": dilation.measure_everyone,
    "slow-bird": partial(dilation.measure_large, 2070, "bird"),
    "slow-model": partial(dilation.measure_large, 10_000, "model"),
    "recovery": recovery.measure,
    "forwarding": forwarding.measure,
    "flows": flows.measure,
    "capacity": capacity.measure,
    "keep-alives": real_speed.measure_calm,
    "everyone": real_speed.measure_everyone,
    "command": real_speed.measure_command,
    "channels": partial(channels.measure, "pim"),
    "channels-lcast": partial(channels.measure, "lcast"),
    "xtr": xtr.measure,
    "page": page.measure,
    "engines": engines.measure,
    "exploration": exploration.measure,
    "geant": agreement.measure_geant,
    "agreement": agreement.measure,
    "calm": real_timers.measure_calm,
    "internet": real_timers.measure_internet,
    "gcmr-scale": simulator.measure_gcmr,
    "lcast-scale": simulator.measure_lcast,
    "lcast-members": simulator.measure_lcast_members,
    "growth": simulator.measure_growth,
    "choice": deployment.measure_choice,
    "prediction": deployment.measure_prediction,
    "beam": simulator.measure_beam,
    "maddbst": simulator.measure_maddbst,
}
ON_THE_MAP = ["scale", "scale-pim", "sizes", "internet", "gcmr-scale", "choice", "prediction"]
ON_THE_MAP += ["model-pim", "model-lcast", "model-gcmr", "slow-bird", "slow-model"]
"""The parts that take `--map`. The others take `--topology`."""


def report(figures: list[Figure]) -> str:
    verdicts = {True: "met", False: "MISSED", None: ""}
    rows = [(f.name, f"{f.value:.4g} {f.unit}", f.target, verdicts[f.met]) for f in figures]
    return display.table([("emulated, unless it says otherwise", "measured", "target", ""), *rows])


def save(figures: list[Figure], path: Path) -> None:
    machine = {"cores": os.cpu_count(), "kernel": platform.release()}
    document = {"machine": machine, "figures": [vars(figure) for figure in figures]}
    path.write_text(json.dumps(document, indent=1) + "\n")
    give_to_user(path)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"{', '.join(PARTS)} (all)")
    parser.add_argument("--topology", default="topo207")
    parser.add_argument(
        "--map", default="internet:46000", help=f"for {', '.join(ON_THE_MAP)} (%(default)s)"
    )
    parser.add_argument("--repeats", type=int, default=3, help="medians are over this many (3)")
    parser.add_argument("--out", type=Path, help="the folder for the runs and benchmark.json")
    options = parser.parse_args()
    if unknown := set(options.parts) - set(PARTS):
        parser.error(f"no part is called {unknown.pop()}")
    if options.repeats < 1:
        parser.error("--repeats must be at least 1")

    folder = (options.out or new_folder("benchmark")).absolute()
    make_folder(folder)
    figures: list[Figure] = []
    for part in options.parts or PARTS:
        print(f"Measuring {part} ...", flush=True)
        topology = absolute(options.map if part in ON_THE_MAP else options.topology)
        for figure in PARTS[part](topology, options.repeats, folder / part):
            figures.append(figure)
            save(figures, folder / "benchmark.json")  # The next run may fail.
    print(f"{report(figures)}\nResults: {folder / 'benchmark.json'}")
    return int(any(figure.met is False for figure in figures))


if __name__ == "__main__":
    exit_with(main)
