"""The GCMR paper's Virtual Wall experiment (its section 6): the tree, and a link's failure."""

from __future__ import annotations

import shlex
from collections.abc import Mapping

from testbed.api.testbed import Testbed
from testbed.config.bad_input import as_bad_input
from testbed.experiments.gcmr import virtual_wall_report
from testbed.experiments.gcmr.noticing import noticing_ms
from testbed.experiments.gcmr.scale_sweep import PERIODIC
from testbed.sweeps import Row, SweepResults, SweepRun
from topologies import as_name

_SETTLING_S = 2
"""Lcast reshapes its tree after the last join, and after a failure."""


def case_of(values: Row) -> Row:
    """Return the columns that tell a case from the others."""
    usual = {"failure": "", "timers": "fast", "bgp": "bird", "detect_ms": ""}
    protocol = values["protocol"] + "+ball" * bool(values.get("source_ball"))
    protocol += "+least-cost" * (values.get("repair") == "least-cost")
    protocol += "+improve" * bool(values.get("improve_s"))
    protocol += "+random-ties" * (values.get("ties") == "random")
    return {"protocol": protocol} | {key: values.get(key, usual[key]) for key in usual}


def measure(run: SweepRun) -> Row:
    t, link = run.testbed(), shlex.split(run["failed_link"])
    with as_bad_input():
        t.topology.link(*map(t.topology.find, link))
        client = t.topology.find(str(run["client"])) if "client" in run.values else None
    if client is not None and client not in t.experiment.receivers:
        t = run.testbed(
            source=t.experiment.source, receivers=[*t.experiment.receivers[:-1], client]
        )
    with t:
        t.wait(run.get("calm_s", _SETTLING_S))
        figures = measure_tree(t)
        if run.get("failure"):
            figures |= measure_recovery(t, link, run["failure"], client)
            t.wait(_SETTLING_S)
            figures["stretch_after"] = t.tree().stretch
    return case_of(run.values) | figures | {"slowed_by": t.experiment.settings.slow_factor}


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


def measure_recovery(t: Testbed, link: list[str], failure: str, client: int | None = None) -> Row:
    before = None if t.experiment.is_simulated else t.engine.bgp_updates()
    ends = {as_name(t.find(end)) for end in link}
    crossings = [crossing for crossing in t.tree().links if set(crossing) == ends]
    t.link(link[0], link[1], failure)
    outcome = t.wait_recovered()
    assert outcome
    clients = None if client is None else outcome.outages.get(as_name(client))
    return {
        "affected": len(outcome.affected),
        "unrecovered": len(outcome.unrecovered),
        "recovery_ms": outcome.recovery_ms,
        "client_recovery_ms": clients.recovery_ms if clients else None,
        "outage_ms": outcome.outage_ms,
        "noticing_ms": noticing_ms(t.experiment.protocol.name, crossings, outcome, t.alarms()),
        "bgp_updates": None if before is None else _updates_since(t, before),
    }


def _updates_since(t: Testbed, before: Mapping[int, int]) -> int:
    """A router forgets the count of a session that ends."""
    return sum(max(0, n - before[node]) for node, n in t.engine.bgp_updates().items())


def report(results: SweepResults) -> list[str]:
    results.keep_rows(results.rows)
    topology, engine = str(results.options["topology"]), results.options["engine"]
    link = "-".join(shlex.split(results.options["failed_link"]))
    return virtual_wall_report.report(results.rows, results.folder, topology, link, f"{engine}d")
