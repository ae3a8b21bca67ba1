"""What each of GCMR's repairs costs: the tree afterwards, the time, and the messages."""

from __future__ import annotations

from collections.abc import Sequence

import networkx as nx

from testbed.api.testbed import Testbed
from testbed.errors import BadInput
from testbed.experiments.gcmr.scale_sweep import PERIODIC
from testbed.sweeps import Estimate, Row, SweepResults, SweepRun, markdown

REPAIRS = "first", "least-cost"
FAILURES = "down", "drop"
_COLUMNS = {
    "stretch_before": ("Stretch before", ".3f"),
    "stretch": ("Stretch after", ".3f"),
    "hops": ("Hops from the source after", ".2f"),
    "recovery_ms": ("Recovery (ms)", ".0f"),
    "messages": ("Messages", ".0f"),
}
_SETTLE_S = 2


def measure(run: SweepRun) -> Row:
    with run.testbed() as t:
        stretch_before, messages_before = t.tree().stretch, _messages(t)
        t.link(*_busiest_link(t), run["failure"])
        outcome = t.wait_recovered()
        assert outcome
        t.wait(_SETTLE_S)  # Until then, a router above the failure may keep an idle branch.
        tree, messages = t.tree(), _messages(t) - messages_before
    hops = nx.shortest_path_length(nx.DiGraph(tree.links), tree.source) if tree.links else {}
    return {
        "stretch_before": stretch_before,
        "stretch": tree.stretch,
        "hops": Estimate.of(hops.get(name, 0) for name in tree.reached).mean,
        "recovery_ms": outcome.recovery_ms,
        "unrecovered": len(outcome.unrecovered),
        "messages": messages,
    }


def _messages(t: Testbed) -> int:
    return sum(count for kind, count in t.messages().items() if not kind.endswith(PERIODIC))


def _has_way_round(t: Testbed, a: int, b: int) -> bool:
    return bool(nx.has_path(nx.restricted_view(t.topology.graph, [], [(a, b)]), a, b))


def _busiest_link(t: Testbed) -> tuple[str, str]:
    """The tree's link with most receivers below it, of those that have a way round."""
    tree = t.tree()
    links = [(a, b) for a, b in tree.links if _has_way_round(t, t.find(a), t.find(b))]
    if not links:
        raise BadInput("no link of the tree has a way round it; choose another --topology")
    graph, receivers = nx.DiGraph(tree.links), set(tree.reached)
    return max(sorted(links), key=lambda k: len(receivers & {k[1], *nx.descendants(graph, k[1])}))


def report(results: SweepResults) -> list[str]:
    title = f"Simulated on {results.options['topology']}; means with 95% confidence intervals."
    return [title, table(results.rows)]


def table(rows: Sequence[Row]) -> str:
    body = [
        (
            failure,
            repair,
            *(
                f"{Estimate.over(rows, key, failure=failure, repair=repair):{spec}}"
                for key, (_, spec) in _COLUMNS.items()
            ),
        )
        for failure in FAILURES
        for repair in REPAIRS
    ]
    heading = "Failure", "Repair", *(title for title, _ in _COLUMNS.values())
    unrecovered = sum(row["unrecovered"] for row in rows)
    return f"{markdown([heading, *body])}\n\n{unrecovered} receivers did not recover."
