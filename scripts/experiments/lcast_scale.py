"""The Lcast paper's evaluation (its sections 6 and 7) in the simulator, and its report."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from scripts.experiments import figures, overlays
from scripts.experiments.figures import Estimate, markdown
from scripts.experiments.sweep import Row
from testbed import Testbed
from testbed.simulator.engine import Simulator

LCAST = {
    "register_interval_s": 1800,
    "probe_interval_s": 1800,
    "count_delay_s": 300,
    "batch_s": 5,
    "retry_s": 6,
    "measure_once": True,
}
CIM = {"heartbeat_s": 1800, "refresh_s": 9000, "measure_interval_s": 600}
"""Nothing fails here, and the paper counts no keep-alive, so those are made rare. Each of CIM's
islands measures once for each optimisation.
"""
_QUANTILES = np.linspace(0, 1, 101)


def testbed_for(common: Row, case: Row, folder: Path) -> Testbed:
    parameters = CIM if case["system"] == "cim" else LCAST
    options = {"engine": "simulate", "timers": "paper"}
    return overlays.testbed_for(common, case["trace"], case, folder, parameters, **options)


class Peaks:
    """Messages in each second: the coordinator's, and the most that each member AS ever had."""

    def __init__(self, engine: Simulator) -> None:
        self._engine = engine
        self.coordinator: list[int] = []
        self.members = np.zeros(len(engine.handled()) - 1, int)
        engine.in_background(self._each_second())

    def _each_second(self) -> Iterator[float]:
        before, size = np.zeros(1, int), 1 + len(self.members)
        while True:
            yield self._engine.now() + 1
            totals = np.fromiter(self._engine.handled().values(), int, size)
            rates, before = totals - before, totals
            self.coordinator.append(int(rates[0]))
            np.maximum(self.members, rates[1:], out=self.members)


def measure(common: Row, case: Row, folder: Path) -> Row:
    t, samples = testbed_for(common, case, folder), []
    t.listeners.append(lambda event: samples.append(event["sample"]) if "sample" in event else None)
    with t:
        assert isinstance(t.engine, Simulator)
        peaks = Peaks(t.engine)
        t.wait_replayed()
    series = ("trace_s", "latency_stretch", "pairs_measured")
    return overlays.figures_of(t) | {
        "coordinator_peak": max(peaks.coordinator),
        "member_peak_p99": float(np.quantile(peaks.members, 0.99)),
        "coordinator_quantiles": np.quantile(peaks.coordinator, _QUANTILES).tolist(),
        "member_quantiles": np.quantile(peaks.members, _QUANTILES).tolist(),
        "timeline": [[sample[key] for key in series] for sample in samples],
    }


def plot_details(rows: Sequence[Row], stem: Path, title: str) -> None:
    """Figures 5d, 7b, 7d and 8, from the first seed at the lowest fan-out."""
    first = min((row["fanout"], row["seed"]) for row in rows)
    runs = [row for row in rows if (row["fanout"], row["seed"]) == first]
    figure, (stretch, pairs, members, central) = figures.panels(4, f"{title}, fan-out {first[0]}")
    for run, colour, marker in zip(runs, figures.COLOURS, figures.MARKERS, strict=False):
        times, stretches, measured = np.array(run["timeline"], float).T
        style = {"color": colour, "label": run["system"], "marker": marker, "markevery": 0.2}
        stretch.plot(times / 60, stretches, **style)
        pairs.plot(times / 60, measured, **style)
        members.plot(run["member_quantiles"], _QUANTILES, **style)
        central.plot(run["coordinator_quantiles"], _QUANTILES, **style)
    stretch.set(xlabel="Time (min)", ylabel="Latency stretch, mean")
    pairs.set(xlabel="Time (min)", ylabel="Pairs of ASes measured so far")
    members.set(xlabel="A member AS's peak, messages in a second", ylabel="Share of ASes")
    central.set(xlabel="Coordinator's messages in a second", ylabel="Share of seconds")
    for panel in members, central:
        panel.set_xscale("symlog", linthresh=1)
    stretch.legend()
    figures.save(figure, stem)


_CLAIMS = (
    ("Latency stretch, `lat`", "latency_stretch", ["lat"], "mostly under 2; under 1 at best"),
    ("Latency stretch, 95th percentile, `lat`", "latency_stretch_p95", ["lat"], "under 5"),
    ("Latency stretch, `bgp`", "latency_stretch", ["bgp"], "little better than `rnd`"),
    ("Latency stretch, `rnd`", "latency_stretch", ["rnd"], "far above `lat`"),
    ("Latency stretch, `hybrid`", "latency_stretch", ["hybrid"], ""),
    ("Latency stretch, CIM", "latency_stretch", ["cim"], "close to `lat`"),
    ("Hop stretch, `bgp`", "hop_stretch", ["bgp"], "lowest; under 3 at best"),
    ("Hop stretch, `lat`", "hop_stretch", ["lat"], "above `rnd`"),
    ("Hop stretch, `rnd`", "hop_stretch", ["rnd"], "close to `bgp`"),
    ("Tree cost", "tree_cost", overlays.SYSTEMS, "under 0.4 for `tli`, under 0.1 otherwise"),
    ("A member's messages a second", "member_messages_per_s", ["rnd", "bgp", "lat"], "under 0.11"),
    ("A member's peak, 99th percentile, `lat`", "member_peak_p99", ["lat"], "13, without probes"),
    ("Map-Server's messages a second", "coordinator_messages_per_s", ["rnd", "bgp", "lat"], "to 5"),
    ("Map-Server's peak", "coordinator_peak", ["rnd", "bgp", "lat"], "to 2,500"),
    ("CIM's controller, a second", "coordinator_messages_per_s", ["cim"], "near 10 times `lat`"),
    ("Pairs measured, `lat`", "pairs_measured", ["lat"], ""),
    ("Pairs measured, CIM", "pairs_measured", ["cim"], "1 to 10 times `lat`"),
)


def beside_the_paper(rows: Sequence[Row], traces: Sequence[str]) -> str:
    """The range of the means over fan-outs. The paper plots its figures, so its words stand in."""

    def span(trace: str, key: str, systems: Sequence[str]) -> str:
        runs = [row for row in rows if row["trace"] == trace and row["system"] in systems]
        groups = {(row["system"], row["fanout"]) for row in runs}
        means = [Estimate.over(runs, key, system=s, fanout=fanout).mean for s, fanout in groups]
        known = sorted(mean for mean in means if not math.isnan(mean))
        ends = (f"{mean:,.0f}" if mean >= 100 else f"{mean:.3g}" for mean in known[:1] + known[-1:])
        return " to ".join(dict.fromkeys(ends)) or "-"

    body = [
        (name, *(span(trace, key, systems) for trace in traces), paper)
        for name, key, systems, paper in _CLAIMS
    ]
    return markdown([("Simulated", *traces, "Paper"), *body])
