"""Fail each link and transit AS that carries the stream, by carrier and silently, per protocol.

    sudo testbed experiment resilience TOPOLOGY [--protocol NAME ...] [--out DIR]

With the same `--out`, the same command resumes with the protocols that had not finished.
"""

from __future__ import annotations

import argparse
from collections.abc import Sequence
from functools import partial
from pathlib import Path

from testbed.api.testbed import Testbed
from testbed.config.arguments import assignment
from testbed.config.settings import CHOICES, DEFAULT_RATE
from testbed.experiments.command import Experiment, short_names
from testbed.experiments.resilience.series import Measured
from testbed.experiments.resilience.sweep import as_row, check
from testbed.sweeps import Row
from testbed.sweeps.each import KINDS
from testbed.sweeps.folder.earlier import Earlier, read_row
from testbed.sweeps.planning.variants import PROTECTED, protocol_options

PROTOCOLS = "pim", "gcmr", "lcast", "openflow", *PROTECTED, "mrt"
_RUN_OPTIONS = (
    *("topology", "engine", "source", "receivers", "rate"),
    *("detect_ms", "buffer_ms", "controller_delay"),
)


def parse(arguments: Sequence[str] | None = None, prog: str | None = None) -> argparse.Namespace:
    parser = Experiment("resilience", __doc__, prog, out="a new one under runs/")
    parser.set_defaults(experiment=parser)
    add = parser.add_argument
    add("topology", metavar="TOPOLOGY", help="a name or a file, as for `testbed run`")
    named = f"or a .py file; may be repeated ({', '.join(PROTOCOLS)})"
    add("--protocol", action="append", metavar="NAME", help=named)
    add("--kind", action="append", choices=KINDS, help="of failure; may be repeated (all)")
    add("--engine", choices=CHOICES["engine"], default="emulate", help="(emulate)")
    add("--detect-ms", type=int, default=450, metavar="N", help="for every protocol (450)")
    add("--source", metavar="AS")
    add("--receivers", metavar="N|AS,AS", help="(10)")
    add("--seed", type=int, default=1, metavar="N", help="the first (1)")
    add("--runs", type=int, default=1, metavar="N", help="seeds, whose failures are pooled (1)")
    add("--rate", default=DEFAULT_RATE, help="the stream's, in bit/s (%(default)s)")
    add("--buffer-ms", type=float, metavar="N", help="a player's buffer, as for `testbed run`")
    add("--controller-delay", metavar="TIME", help="for OpenFlow, as for `testbed run`")
    add("--set", action="append", type=assignment, default=[], metavar="KEY=VALUE")
    if (options := parser.parse_args(arguments)).runs < 1:
        parser.error("--runs must be at least 1")
    return options


def main(arguments: Sequence[str] | None = None, prog: str | None = None) -> None:
    options = parse(arguments, prog)
    experiment, parameters = options.experiment, dict(options.set)
    protocols = list(short_names(options.protocol or PROTOCOLS).values())
    kinds = sorted(set(options.kind or KINDS))
    shared = {key: value for key in _RUN_OPTIONS if (value := getattr(options, key)) is not None}
    for protocol in protocols:
        name, own = protocol_options(protocol, parameters)
        check(t := Testbed(protocol=name, parameters=own, seed=options.seed, **shared))
    experiment.change({"receivers": [], "protocol": protocols, "own kinds": " ".join(kinds)})
    experiment.change({key.replace("_", "-"): value for key, value in shared.items()})
    experiment.change({f"set {key}": value for key, value in parameters.items()})
    experiment.change({"seeds": range(options.seed, options.seed + options.runs)})
    settings = shared | {"seed": options.seed, "set": parameters, "kinds": kinds}
    earlier = Earlier(settings, partial(_read_progress, t))
    experiment.run(options, earlier, options.out or experiment.new_folder(), keeps_folders=True)


def _read_progress(t: Testbed, folder: Path) -> list[Row]:
    """Read the folder of a release that kept a progress.json for each protocol."""
    rows = []
    for file in folder.glob("*/progress.json"):
        saved, case = (
            read_row(file),
            {"protocol": file.parent.name, "seed": t.experiment.settings.seed},
        )
        kept = {key: saved[key] for key in ("price", "planned", "rows", "warnings") if key in saved}
        rows.append(case | as_row(Measured(file.parent.name, **kept), t))
    return rows
