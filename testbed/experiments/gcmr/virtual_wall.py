"""The GCMR paper's Virtual Wall experiment: GCMR against PIM-SSM over BGP, and Lcast.

    sudo testbed experiment virtual-wall [--quick] [--out DIR]
    testbed experiment virtual-wall --engine simulate [--jobs N | --scheduler ADDRESS]

Each run has one source, ten receivers that join in turn, and an 8 Mbit/s stream. It measures the
tree, then fails as1-as6: at each protocol's own timers, and with all noticing a silent failure in
the same time, for which the stream has the testbed's default rate. The same command resumes an
interrupted sweep.
"""

from __future__ import annotations

import argparse
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path

from testbed.api.testbed import Testbed
from testbed.config.bad_input import as_bad_input
from testbed.experiments.gcmr import virtual_wall_report
from testbed.experiments.gcmr.noticing import noticing_ms
from testbed.experiments.gcmr.scale import PERIODIC, SOURCE_BALL
from testbed.sweeps import Row
from testbed.sweeps.execution.workers import Workers
from testbed.sweeps.functions import Sweep
from topologies import as_name

DETECT_MS = 450
"""GCMR's own time to notice, under the `fast` timers."""


def case(
    seed: int,
    protocol: str,
    failure: str,
    timers: str = "fast",
    bgp: str = "bird",
    detect_ms: int | None = None,
) -> Row:
    options = {"timers": timers, "bgp": bgp, "seed": seed, "detect_ms": detect_ms or ""}
    return {"protocol": protocol, "failure": failure, **options}


def cases(runs: int, paper_runs: int, drop_runs: int, detect_ms: int = DETECT_MS) -> Iterator[Row]:
    for seed in range(1, drop_runs + 1):
        for protocol in "gcmr", "pim", "lcast":
            yield case(seed, protocol, "drop", detect_ms=detect_ms)
    for seed in range(1, runs + 1):
        yield case(seed, "gcmr+ball", "")
        for failure in ("down", "drop") if seed <= drop_runs else ("down",):
            yield from (case(seed, protocol, failure) for protocol in ("gcmr", "pim", "lcast"))
    for seed in range(1, paper_runs + 1):
        for failure in "down", "drop":
            yield from (case(seed, name, failure, "paper") for name in ("gcmr", "pim", "lcast"))
        yield case(seed, "pim", "down", "paper", "frr")


def measure(
    topology: str, link: list[str], case: Row, folder: Path, engine: str = "emulate"
) -> Row:
    protocol, _, ball = case["protocol"].partition("+")
    options = {key: case[key] for key in ("seed", "timers", "bgp")}
    options |= {"detect_ms": case.get("detect_ms") or None, "engine": engine}
    parameters = {"source_ball": SOURCE_BALL} if ball else {}
    # Two cores cannot carry BFD beside Lcast's switches at the paper's rate.
    options["rate"] = None if options["detect_ms"] else "8M"
    t = Testbed(topology, protocol=protocol, parameters=parameters, out=folder, **options)
    with as_bad_input():
        t.topology.link(*map(t.topology.find, link))
    with t:
        t.wait(2)  # Lcast reshapes its tree after the last join.
        figures = measure_tree(t)
        if case["failure"]:
            figures |= measure_recovery(t, link, case["failure"])
    return figures | {"fidelity_ok": t.results()["fidelity"]["ok"]}


def measure_tree(t: Testbed) -> Row:
    tree, state, messages = t.tree(), t.state(), t.messages()
    routers = {name for link in tree.links for name in link}

    def on_tree(table: str) -> int:
        return sum(state.get(name, {}).get(table, 0) for name in routers)

    return {
        "stretch": tree.stretch,
        "ases": len(routers),
        "optimum_ases": tree.optimum + 1,
        "tib": on_tree("forwarding"),
        "mrib": on_tree("mrib"),
        # The paper (section 5.1) charges PIM-SSM one unicast entry for each neighbour.
        "urib": on_tree("neighbours") if t.experiment.protocol.name == "pim" else 0,
        "adjacencies": sum(tables.get("neighbours", 0) for tables in state.values()),
        "setup_messages": sum(n for kind, n in messages.items() if not kind.endswith(PERIODIC)),
    }


def measure_recovery(t: Testbed, link: list[str], failure: str) -> Row:
    before = None if t.experiment.is_simulated else t.engine.bgp_updates()
    ends = {as_name(t.find(end)) for end in link}
    crossings = [crossing for crossing in t.tree().links if set(crossing) == ends]
    t.link(link[0], link[1], failure)
    outcome = t.wait_recovered()
    assert outcome
    return {
        "affected": len(outcome.affected),
        "unrecovered": len(outcome.unrecovered),
        "recovery_ms": outcome.recovery_ms,
        "outage_ms": outcome.outage_ms,
        "noticing_ms": noticing_ms(t.experiment.protocol.name, crossings, outcome, t.alarms()),
        "bgp_updates": None if before is None else _updates_since(t, before),
    }


def _updates_since(t: Testbed, before: Mapping[int, int]) -> int:
    """A router forgets the count of a session that ends."""
    return sum(max(0, n - before[node]) for node, n in t.engine.bgp_updates().items())


def main(arguments: Sequence[str] | None = None, prog: str | None = None) -> None:
    parser = argparse.ArgumentParser(prog, description=__doc__.splitlines()[0])
    parser.add_argument("--engine", choices=("emulate", "simulate"), default="emulate")
    parser.add_argument("--quick", action="store_true", help="two runs, and fast timers only")
    parser.add_argument("--runs", type=int, default=10, help="seeds with fast timers (10)")
    parser.add_argument("--paper-runs", type=int, default=3, help="seeds with paper timers (3)")
    parser.add_argument(
        "--detect-ms", type=int, default=DETECT_MS, help=f"for equal detection ({DETECT_MS})"
    )
    parser.add_argument("--topology", default="topo207")
    parser.add_argument("--link", nargs=2, default=["as1", "as6"], metavar="AS", help="to fail")
    parser.add_argument("--out", type=Path, help="the sweep's folder (runs/virtual-wall)")
    Workers.add_options(parser)
    options = parser.parse_args(arguments)
    is_simulated = options.engine == "simulate"
    workers = Workers.from_options(options)
    if options.runs < 1 or options.paper_runs < 0:
        parser.error("--runs must be at least 1, and --paper-runs at least 0")

    if options.quick and (options.runs, options.paper_runs) != (10, 3):
        print("note: --quick chooses the numbers of runs, so --runs and --paper-runs do not count")
    Testbed(options.topology, engine="simulate", detect_ms=options.detect_ms)  # Checks them.

    runs, paper_runs = (2, 0) if options.quick else (options.runs, options.paper_runs)
    name = "virtual-wall" + "-simulate" * is_simulated + "-quick" * options.quick
    folder, common = (
        options.out or Path("runs", name),
        {"engine": "simulate"} if is_simulated else {},
    )
    shared = {"topology": options.topology, "link": options.link, **common}
    sweep = Sweep(folder, shared, as_is=options.as_is)
    planned = list(cases(runs, paper_runs, 1 if options.quick else runs, options.detect_ms))
    if is_simulated:  # The simulator has no model of FRR.
        planned = [each for each in planned if each["bgp"] != "frr"]
    run = partial(measure, options.topology, options.link, engine=options.engine)
    rows = sweep.run(planned, run, workers)
    sweep.write_csv("runs.csv", rows)
    link = "-".join(options.link)
    tables = virtual_wall_report.report(rows, folder, options.topology, link, f"{options.engine}d")
    sweep.finish(tables, rows)
