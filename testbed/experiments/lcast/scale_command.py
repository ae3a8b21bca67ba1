"""The Lcast paper's Figures 3 and 5 to 10, simulated: 3,000 ASes, 140,000 clients and three traces.

    testbed experiment lcast-scale [--quick] [--control-only] [--jobs N | --scheduler ADDRESS]

The same command resumes an interrupted sweep.
"""

from __future__ import annotations

import argparse
from collections.abc import Sequence
from functools import partial
from itertools import product
from pathlib import Path

from testbed.api.testbed import Testbed
from testbed.config.arguments import assignment
from testbed.errors import BadInput
from testbed.experiments.command import named_inputs
from testbed.experiments.lcast import bgp_views, overlays, scale
from testbed.experiments.lcast.control_only import run as control_only
from testbed.sweeps import Row
from testbed.sweeps.execution.workers import HOUR_S, Workers
from testbed.sweeps.functions import Sweep
from traffic.trace import KINDS

FULL = {"topology": "internet:3001", "clients": 140_000, "fanouts": [2, 4, 6, 8, 10]}
QUICK = {"topology": "internet:100", "clients": 1500, "fanouts": [2, 6]}
_CONTROL_ONLY = (
    "Only the control plane was simulated. Stretch and tree cost are computed from the tunnels that"
    " were in place at each sample."
)


def check_parameters(options: argparse.Namespace) -> None:
    """Refuse what would have no effect, or would stop the sweep half-way."""
    if options.latencies and not options.control_only:
        raise BadInput("--latencies needs --control-only, since a stream takes its links' delays")
    protocols = {"cim" if system == "cim" else "lcast" for system in options.systems}
    for flag, name, given in ("--set", "lcast", options.set), ("--set-cim", "cim", options.set_cim):
        if given and name not in protocols:
            raise BadInput(f"{flag} is for {name}, which --systems leaves out")
        if dict(given).keys() & {"strategy", "fanout"}:
            raise BadInput(f"{flag} cannot give strategy or fanout; use --systems and --fanouts")
        Testbed("tiny", protocol=name, parameters=dict(given), engine="simulate")


def main(arguments: Sequence[str] | None = None, prog: str | None = None) -> None:
    parser = argparse.ArgumentParser(prog, description=__doc__.splitlines()[0])
    add = parser.add_argument
    add("--quick", action="store_true", help="100 ASes and 1,500 clients: about a minute")
    add("--control-only", action="store_true", help="send no stream: the same trees, far sooner")
    add("--topology", help=f"({FULL['topology']})")
    add("--latencies", metavar="FILE", help="with --control-only: take delays from this topology")
    add("--clients", type=int, help=f"({FULL['clients']})")
    add("--ases", type=int, default=3000, help="how many have clients, at most (3000)")
    add("--fanouts", type=int, nargs="+", help=f"({FULL['fanouts']})")
    add("--traces", nargs="+", choices=KINDS, default=KINDS)
    add("--systems", nargs="+", choices=overlays.SYSTEMS, default=overlays.SYSTEMS)
    add("--runs", type=int, default=1, help="seeds; with more than one, intervals are shown (1)")
    add("--first-seed", type=int, default=1, help="(1)")
    for flag, protocol in ("--set", "Lcast"), ("--set-cim", "CIM"):
        words = f"a parameter of {protocol}; may be repeated"
        add(flag, action="append", type=assignment, default=[], metavar="KEY=VALUE", help=words)
    add("--out", type=Path, help="the sweep's folder (runs/lcast-scale)")
    Workers.add_options(parser)
    options = parser.parse_args(arguments)
    defaults: Row = QUICK if options.quick else FULL
    common = {key: getattr(options, key) or value for key, value in defaults.items()}
    fanouts, common["ases"] = common.pop("fanouts"), options.ases
    common["lcast"] = scale.LCAST | dict(options.set)
    common["cim"] = scale.CIM | dict(options.set_cim)
    common |= {
        key: vars(options)[key] for key in ("control_only", "latencies") if vars(options)[key]
    }
    check_parameters(options)

    folder = options.out or Path("runs", "lcast-scale" + "-quick" * options.quick)
    inputs = named_inputs(topology={"latencies": options.latencies} if options.latencies else {})
    sweep = Sweep(folder, common, inputs, options.as_is)
    seeds = range(options.first_seed, options.first_seed + max(1, options.runs))
    cases = [
        {"trace": trace, "system": system, "fanout": fanout, "seed": seed}
        for seed, fanout, trace, system in product(seeds, fanouts, options.traces, options.systems)
    ]
    measure = control_only.measure if options.control_only else scale.measure
    workers = Workers.from_options(options, 6 * HOUR_S)  # The paper's size, with the stream.
    rows = sweep.run(cases, partial(measure, common), workers)
    if sweep.fingerprint.warning and (table := folder / "table.md").exists():
        # Drawing it again would put today's figures of BGP's views beside the old runs.
        print(f"{table.read_text()}\n{sweep.fingerprint.warning}")
        return
    maps = ((seed, *overlays.map_of(common["topology"], seed)) for seed in seeds)
    views = {
        seed: bgp_views.measure(graph, source, options.ases, seed) for seed, graph, source in maps
    }
    rows = [row | views[row["seed"]].figures() for row in rows]
    sweep.write_csv("runs.csv", rows)
    delays = f" with the delays of {Path(options.latencies).name}" if options.latencies else ""
    where = f"on {Path(common['topology']).name}{delays} (simulated)"
    tables = [
        f"{common['clients']:,} clients in at most {common['ases']:,} ASes {where}, seeds"
        f" {seeds[0]} to {seeds[-1]}."
        " The paper has 140,000 clients in 3,000 ASes, and measured latencies.",
        scale.beside_the_paper(rows, options.traces),
        bgp_views.report(list(views.values()), folder / "bgp-views", f"The ITR's view {where}"),
        overlays.departures(rows),
        scale.REASONS,
        *[_CONTROL_ONLY] * options.control_only,
        overlays.FIXED_DEPARTURES,
    ]
    overlays.plot_all_traces(rows, folder / "traces", f"All traces {where}")
    scale.plot_discovery(rows, folder / "discovery", f"Measurements of lat {where}")
    for trace in options.traces:
        runs = [row for row in rows if row["trace"] == trace]
        title = f"{trace} {where}"
        tables.append(overlays.over_fanouts(runs, folder / trace, title))
        scale.plot_details(runs, folder / f"{trace}-details", title)
    sweep.finish(tables, rows)
