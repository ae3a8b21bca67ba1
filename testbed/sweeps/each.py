"""Failing each link or router in turn, every one in a run of its own."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from statistics import fmean
from typing import Any

import networkx as nx

from testbed.api.testbed import Testbed
from testbed.config.timers import detection_ms
from testbed.errors import BadInput
from testbed.measure.outages import Outcome
from testbed.measure.protection import Part
from topologies import as_name

KINDS = "link-down", "link-drop", "node-down", "node-drop"
PLACES = "map", "tree"
FIGURES = "recovery_ms", "outage_ms", "lost", "affected", "cut_off"
"""The numbers of one failure."""
FLOW_FIGURES = "flow_recovery_ms", "flow_outage_ms", "flow_lost"
"""The further figures of a failure, if users' programs send flows."""
AFTERMATH_S = 1.5
"""How long a failure is watched after it is noticed, since a rebuild may cost packets too."""
_OF_NO_FAILURE = (
    *("missed", "unexplained", "failures_with_no_figure", "repair_outage_ms"),
    *("freeze_ms", "frames", "damaged_frames", "freezes", "player_latency_ms"),
)
"""The figures of the run with no failure that a reader would take for the failures' own."""


@dataclass(frozen=True)
class Failure:
    part: Part
    state: str

    @classmethod
    def parse(cls, command: str) -> Failure:
        _, *names, state = command.split()
        return cls(tuple(int(name.removeprefix("as")) for name in names), state)

    @property
    def kind(self) -> str:
        return f"{'link' if len(self.part) == 2 else 'node'}-{self.state}"

    def __str__(self) -> str:
        """Return the prompt's command that causes it."""
        return " ".join([self.kind.split("-")[0], *map(as_name, self.part), self.state])

    def cause(self, t: Testbed) -> None:
        self._set(t, self.state)

    def repair(self, t: Testbed) -> None:
        self._set(t, "up")

    def _set(self, t: Testbed, state: str) -> None:
        if len(self.part) == 2:
            t.link(self.part[0], self.part[1], state)
        else:
            t.node(self.part[0], state)


def plan(t: Testbed, kind: str, on: str) -> list[str]:
    """List the failures of one kind, on the `map` or on the `tree`. The source does not fail."""
    if t.streams[1:]:
        raise BadInput("each measures one channel, and this run has several")
    what, state = kind.split("-")
    graph = _working(t)
    links = t.follow().links if on == "tree" else graph.edges
    parts = {tuple(sorted(link)) for link in links}
    if what == "node":
        parts = {(node,) for part in parts for node in part if node != t.experiment.source}
    return [str(Failure(part, state)) for part in sorted(parts)]


def measure(t: Testbed, failure: Failure) -> dict[str, Any]:
    """Cause a failure, and return the figures of the receivers that it does not cut off."""
    tree = t.follow().links
    joined = {name for name, receiver in t.status().items() if receiver["joined"]}
    failure.cause(t)
    t.wait(_noticing_s(t) * (failure.state == "drop") + AFTERMATH_S)
    outcome, before = t.wait_recovered(), None
    while t.experiment.advertisement_s and outcome != before:  # BGP may try another path yet.
        t.wait(t.experiment.advertisement_s + AFTERMATH_S)
        outcome, before = t.wait_recovered(), outcome
    assert outcome
    watched = _connected(graph := _working(t), t.experiment.source)
    outcome = _among(outcome, watched)
    row: dict[str, Any] = {
        "failure": str(failure),
        "labels": " - ".join(filter(None, map(t.topology.names.label, failure.part))),
        "on_tree": any(set(failure.part) <= set(link) for link in tree),
        "tree_links": len(tree),
        "status": "withheld" if outcome.withheld else "recovered",
        "cut_off": len(joined - watched),
        "affected": len(outcome.affected),
        "recovery_ms": outcome.recovery_ms,
        "outage_ms": outcome.outage_ms,
        "lost": sum(outage.lost for outage in outcome.outages.values()),
        "problem": outcome.withheld,
    }
    if t.engine.flows:
        row |= _of_flows(outcome, graph)
    if joined and not joined & watched:
        unknown = dict.fromkeys(("recovery_ms", "outage_ms", "lost"))
        return row | unknown | {"status": "cut_off", "problem": "it cuts off every receiver"}
    return row | ({"status": "unrecovered"} if outcome.unrecovered else {})


def _among(outcome: Outcome, watched: set[str]) -> Outcome:
    return replace(
        outcome,
        outages={name: each for name, each in outcome.outages.items() if name in watched},
        no_stream={name: ms for name, ms in outcome.no_stream.items() if name in watched},
        undecided={name: ms for name, ms in outcome.undecided.items() if name in watched},
    )


def _connected(graph: Any, source: int) -> set[str]:
    return set(map(as_name, nx.node_connected_component(graph, source) if source in graph else ()))


def _of_flows(outcome: Outcome, graph: Any) -> dict[str, float | None]:
    """Return what a failure cost the users' flows, at the receivers that it does not cut off."""
    hit = [_among(each, _connected(graph, flow.source)) for flow, each in outcome.flows.items()]

    def worst(figure: str) -> float | None:
        times_ms = [getattr(each, figure) for each in hit]
        return None if None in times_ms else max(times_ms, default=0)

    lost = sum(outage.lost for each in hit for outage in each.outages.values())
    return dict(zip(FLOW_FIGURES, (worst("recovery_ms"), worst("outage_ms"), lost), strict=True))


def measurable(rows: Sequence[dict[str, Any]]) -> list[dict[str, Any]]:
    """Return the failures that left some receiver a way to the source."""
    return [row for row in rows if row["status"] != "cut_off"]


def figures(
    undamaged: dict[str, float | None], rows: Sequence[dict[str, Any]]
) -> dict[str, float | None]:
    """Return one seed's figures: means over its failures, and those of its run with no failure."""

    def over(key: str, reduce: Any = fmean) -> float | None:
        values = [row.get(key) for row in measurable(rows)]
        return round(reduce(values), 3) if values and None not in values else None

    return {key: value for key, value in undamaged.items() if key not in _OF_NO_FAILURE} | {
        "recovery_ms": over("recovery_ms"),
        "outage_ms": over("outage_ms"),
        "worst_recovery_ms": over("recovery_ms", max),
        "worst_outage_ms": over("outage_ms", max),
        "lost": over("lost"),
        **{key: over(key) for key in FLOW_FIGURES if any(key in row for row in rows)},
        "failures": len(rows),
        "failures_that_hit": sum(bool(row["affected"]) for row in rows),
        "failures_that_cut_off": sum(bool(row["cut_off"]) for row in rows),
        "unrecovered_failures": sum(row["status"] == "unrecovered" for row in rows),
    }


def _working(t: Testbed) -> Any:
    """Return the graph without what has failed."""
    links, nodes = t.faults()
    ends = [(t.find(a), t.find(b)) for a, b in links]
    return nx.restricted_view(t.topology.graph, list(map(t.find, nodes)), ends)


def _noticing_s(t: Testbed) -> float:
    e = t.experiment
    times_ms = detection_ms(e.bgp_timers, e.protocol, t.parameters, e.ospf_timers)
    return max(filter(None, times_ms.values())) / 1000
