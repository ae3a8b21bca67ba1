"""The GCMR paper's simulations (its section 5): what a tree costs as leaves join it in turn.

The protocols are simulated. The `references` have no protocol, and are computed from the graph.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from typing import Any

from controllers.bier.bits import HEADER_BYTES
from controllers.protocol import DataPlane
from testbed.api.testbed import Testbed
from testbed.experiments.gcmr import scale_report
from testbed.experiments.gcmr.references import (
    ADDRESS_BITS,
    BIRT_BITS,
    PACKET_BITS,
    REFERENCES,
    ROUTE_BITS,
    TIB_BITS,
)
from testbed.measure.trees import links_of
from testbed.simulator.engine import Simulator
from testbed.sweeps import Row, SweepResults, SweepRun
from testbed.sweeps.planning.variants import short_name

PERIODIC = "hello", "status", "refresh"
"""The kinds of message that go on for as long as a run does, and so are no part of set-up."""


def case_of(values: Row) -> Row:
    """Return the columns that tell a case from the others."""
    return {"map": short_name(str(values["topology"])), "system": values["system"]}


def measure(run: SweepRun) -> Row:
    """Return a run's `points`, which have the figures at each number of leaves."""
    sizes = sorted(map(int, str(run["leaves"]).split()))
    t, case = run.testbed(receivers=sizes[-1]), case_of(run.values)
    if reference := REFERENCES.get(run["system"]):
        return case | {"points": list(reference(t.experiment, sizes)), "fidelity_ok": True}
    points = []

    def after_a_join(event: Mapping[str, Any]) -> None:
        if event["event"] == "progress" and event["done"] in sizes:
            points.append({"leaves": event["done"], **_observe(t)})

    t.listeners.append(after_a_join)
    with t.unrecorded():
        return case | {"points": points, "fidelity_ok": t.engine.fidelity()["ok"]}


def _observe(t: Testbed) -> Row:
    stream, engine = t.streams[0], t.engine
    trace = engine.plane.trace(stream)
    links = links_of(trace)
    on_tree, has_ball = {n for link in links for n in link}, getattr(t.parameters, "source_ball", 0)
    assert isinstance(engine, Simulator)
    tables = engine.agent_states(None if has_ball else on_tree)
    total = Counter[str]()
    for node in on_tree:
        total.update(tables.get(node, ()))
    header_bits = 0
    if t.experiment.protocol.data_plane is DataPlane.BIT_STRINGS:
        header_bits = 8 * HEADER_BYTES
        entries = sum(len(engine.unicast_path(stream.source, leaf)) for leaf in trace.reached)
        memory_bits = BIRT_BITS * entries + ROUTE_BITS * sum(map(t.topology.degree, on_tree))
    else:
        outputs = [len(state.downstream) for _, state in engine.plane.forwarding()]
        routes = (
            total["mrib"] + total["neighbours"] + sum(s["source_ball"] for s in tables.values())
        )
        memory_bits = TIB_BITS * len(outputs) + ADDRESS_BITS * sum(outputs) + ROUTE_BITS * routes
    return {
        "reached": len(trace.reached),
        "cost": sum(t.topology.link(*link).cost for link in links),
        "memory_bits": memory_bits,
        "messages": sum(n for kind, n in t.messages().items() if not kind.endswith(PERIODIC)),
        "acknowledgements": t.messages().get("acknowledgement", 0),
        "transmission_bits": len(links) * (PACKET_BITS + header_bits),
    }


def report(results: SweepResults) -> list[str]:
    results.write_csv("runs.csv", rows := scale_report.flatten(results.rows))
    for name in dict.fromkeys(row["map"] for row in rows):
        title = f"{name} (simulated; means with 95% confidence intervals)"
        scale_report.plot([row for row in rows if row["map"] == name], results.folder / name, title)
    return scale_report.tables(rows)
