"""Fail each link and transit AS that carries the stream, by carrier and silently, per protocol.

    sudo testbed experiment resilience TOPOLOGY [--protocol NAME ...] [--out DIR]

With the same `--out`, the same command resumes an interrupted experiment.
"""

from __future__ import annotations

import argparse
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

from testbed.api.prepare import engine_for
from testbed.api.testbed import Testbed
from testbed.config.arguments import assignment
from testbed.config.settings import CHOICES, DEFAULT_RATE
from testbed.errors import BadInput, RunFailed
from testbed.experiments.command import named_inputs, short_names
from testbed.experiments.resilience import report
from testbed.experiments.resilience.failures import KINDS
from testbed.experiments.resilience.series import Series
from testbed.storage.files import new_folder, write_file
from testbed.sweeps.execution.workers import Workers, add_run_options
from testbed.sweeps.functions import Sweep
from testbed.sweeps.planning.variants import PROTECTED, protocol_options

PROTOCOLS = "pim", "gcmr", "lcast", *PROTECTED, "mrt"
_RUN_OPTIONS = "topology", "engine", "source", "receivers", "seed", "rate", "detect_ms", "buffer_ms"


def parse(arguments: Sequence[str] | None = None, prog: str | None = None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog, description=__doc__.splitlines()[0])
    add = parser.add_argument
    add("topology", metavar="TOPOLOGY", help="a name or a file, as for `testbed run`")
    named = f"or a .py file; may be repeated ({', '.join(PROTOCOLS)})"
    add("--protocol", action="append", metavar="NAME", help=named)
    add("--kind", action="append", choices=KINDS, help="of failure; may be repeated (all)")
    add("--engine", choices=CHOICES["engine"], default="emulate", help="(emulate)")
    add("--detect-ms", type=int, default=450, metavar="N", help="for every protocol (450)")
    add("--source", metavar="AS")
    add("--receivers", metavar="N|AS,AS", help="(10)")
    add("--seed", type=int, default=1, metavar="N", help="(1)")
    add("--rate", default=DEFAULT_RATE, help="the stream's, in bit/s (%(default)s)")
    add("--buffer-ms", type=float, metavar="N", help="a player's buffer, as for `testbed run`")
    add("--set", action="append", type=assignment, default=[], metavar="KEY=VALUE")
    add("--out", type=Path, metavar="DIR", help="the experiment's folder (a new one under runs/)")
    add_run_options(parser)
    return parser.parse_args(arguments)


def main(arguments: Sequence[str] | None = None, prog: str | None = None) -> None:
    options = parse(arguments, prog)
    protocols, kinds = short_names(options.protocol or PROTOCOLS), options.kind or KINDS
    shared = {key: value for key in _RUN_OPTIONS if (value := getattr(options, key)) is not None}

    def make(protocol: str, out: Path | None) -> Testbed:
        name, parameters = protocol_options(protocol, dict(options.set))
        return Testbed(protocol=name, parameters=parameters, out=out, **shared)

    for name, protocol in protocols.items():
        _check(name, t := make(protocol, None))
    try:
        folder = options.out or new_folder("resilience")
    except OSError as error:
        raise BadInput(f"cannot write to runs: {error.strerror}") from None
    common = {**shared, "set": dict(options.set), "kinds": sorted(set(kinds))}
    sweep = Sweep(folder, common, named_inputs(protocol=protocols), options.as_is)
    every = [Series(n, folder / n, partial(make, p), kinds) for n, p in protocols.items()]
    if warning := sweep.fingerprint.warning:
        sweep.fingerprint.admit(sum(series.price is None for series in every))
    else:
        print(f"To resume after an interruption, add --out {folder}", flush=True)
        workers = replace(Workers.from_options(options), processes=1)
        for series in every:
            series.complete(workers, sweep.fingerprint)

    engine = "simulated" if t.experiment.is_simulated else "emulated"
    title = (
        f"{t.topology.name}, {engine}: {len(t.experiment.receivers)} receivers at"
        f" {t.experiment.rate_bps / 1e6:g} Mbit/s, detection in {options.detect_ms} ms"
    )
    sweep.write_csv("failures.csv", report.rows(every))
    text = "\n\n".join(filter(None, [report.text(every, title, not warning), warning]))
    write_file(folder / "table.md", text + "\n")
    report.plot(every, title, folder / "resilience")
    print(f"\n{text}\n\nThe table, the plot and failures.csv are in {folder}")
    if not warning and (stuck := [series.name for series in every if series.stuck]):
        raise RunFailed(f"a run of {', '.join(stuck)} is stuck; the same command tries it again")


def _check(name: str, t: Testbed) -> None:
    engine_for(t.experiment).check(t.experiment)
    if any(link.loss for link in t.topology.links):
        raise BadInput(f"{t.topology.name} has lossy links, and every lost packet counts here")
    if not t.experiment.receivers:
        raise BadInput("the experiment needs at least one receiver")
    for note in t.notes:
        print(f"note: {name}: {note}", flush=True)
