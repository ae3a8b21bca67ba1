"""The Lcast paper's evaluation (its sections 6 and 7) in the simulator, and its report."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import asdict
from pathlib import Path
from statistics import fmean
from typing import TypeVar

import numpy as np

from testbed.api.testbed import Testbed
from testbed.compat import moved_names
from testbed.errors import BadInput
from testbed.experiments.lcast import overlays
from testbed.experiments.lcast.control_load import ControlLoad
from testbed.experiments.lcast.message_classes import LcastClassifier, MessageClass
from testbed.experiments.lcast.tally import QUANTILES
from testbed.simulator.engine import Simulator
from testbed.simulator.stations import COORDINATOR
from testbed.sweeps import Row
from testbed.sweeps.summary import figures
from testbed.sweeps.summary.figures import Estimate, markdown
from testbed.workloads.replay import AFTERMATH_S
from topologies import Topology
from topologies.garbage import collector_paused

__getattr__ = moved_names(__name__)

Pair = TypeVar("Pair", bound=Collection[str])

REASONS = (
    "The runs start from `--timers paper`. The paper's evaluation has `join=random`. Nothing fails"
    " here and the paper counts no keep-alives, so registrations, probes of parents and heartbeats"
    " are made rare. To shorten the simulation, a member may hold back a new number of clients for"
    " `count_delay_s`, the Map-Server revises its plan at most once in `batch_s` (which `retry_s`"
    " must exceed), and `measure_once` keeps every RTT. The paper has none of those three."
    " With `batch_s` above 1, most seconds have no new pair by construction, so the shares of"
    " seconds say nothing of the paper's Figure 8a. Management messages include acknowledgements"
    " here, which the paper does not have; the columns `request_` of `runs.csv` leave them out."
)
MEASURING = "lat", "hybrid"
SERIES = "trace_s", "latency_stretch", "pairs_measured"
"""The columns of a run's `timeline`."""
_AVERAGED = (
    *("latency_stretch", "latency_stretch_p95", "hop_stretch", "tree_cost", "stress", "depth"),
    *("as_latency_stretch", "as_hop_stretch", "coordinator_messages_per_s"),
    *("member_messages_per_s", "core_latency_stretch", "core_latency_stretch_p95"),
)


def replay(t: Testbed, latencies: Topology | None = None) -> Row:
    """Make a run, and return its figures. Keys that name no `MessageClass` are of all messages.

    With `latencies`, which needs `control_only`, the sites take their delays from that topology.
    """
    if latencies and (t.experiment.protocol.has_peers or t.experiment.has_multicast_tunnels):
        islands = t.experiment.islands
        if len(set(islands.values())) < len(islands):
            raise BadInput("latencies has no delays for multicast in islands of several ASes")
    samples: list[Row] = []
    t.listeners.append(lambda event: samples.append(event["sample"]) if "sample" in event else None)
    load, trace, has_stream = (
        ControlLoad(t),
        t.experiment.trace,
        not t.experiment.settings.control_only,
    )
    with ExitStack() as stack:
        if not has_stream:
            stack.enter_context(collector_paused())
        stack.enter_context(t if has_stream else t.unrecorded())
        assert trace and isinstance(t.engine, Simulator)
        if latencies:
            t.engine.take_delays_from(latencies)
        t.wait_replayed()
        duration_s = trace.duration_s / t.experiment.settings.speed + AFTERMATH_S
        row = {} if has_stream else _means(samples) | {"fidelity_ok": t.fidelity()["ok"]}
    row |= overlays.figures_of(t) if has_stream else {"parameters": asdict(t.parameters)}
    row["ases"] = ases = fmean(sample["ases"] for sample in samples)
    joins = sum(len(r.stays(duration_s)) for r in t.streams[0].receptions.values())
    row |= load.tally.figures(duration_s, ases) | {"as_joins_per_s": joins / duration_s}
    row |= mean_rates(load.totals, duration_s, ases)
    if isinstance(load.classifier, LcastClassifier) and t.parameters.strategy in MEASURING:
        row |= discovery(load.classifier.measured_at_s, duration_s)
    return row | {"timeline": [[sample[key] for key in SERIES] for sample in samples]}


def _means(samples: Sequence[Row]) -> Row:
    """Return the figures of a run with no stream, and so with no `join_ms` or `loss`."""
    columns = {key: [s[key] for s in samples if s[key] is not None] for key in _AVERAGED}
    means = {key: fmean(values) if values else None for key, values in columns.items()}
    return means | {"pairs_measured": max(sample["pairs_measured"] for sample in samples)}


def mean_rates(
    by_class: Mapping[MessageClass, Counter[int]], duration_s: float, ases: float
) -> Row:
    """Return the rates of each class of message, at the coordinator and for each AS.

    `ases` is the mean number that have clients.
    """
    rates: Row = {}
    for found, totals in by_class.items():
        name, central = found.name.lower(), totals[COORDINATOR]
        per_as = (totals.total() - central) / ases / duration_s if ases else None
        rates |= {f"{name}_coordinator_per_s": central / duration_s, f"{name}_member_per_s": per_as}
    return rates


def discovery(measured_at_s: Mapping[Pair, float], duration_s: float) -> Row:
    """Return Figure 8's data: the pairs measured in each second, and those each member is in."""
    seconds = np.array(list(measured_at_s.values()), int)
    each_second = np.bincount(seconds, minlength=math.ceil(duration_s))
    each_member = list(Counter(rloc for pair in measured_at_s for rloc in pair).values()) or [0]
    return {
        "seconds_without_pairs": float(np.mean(each_second == 0)),
        "seconds_under_100_pairs": float(np.mean(each_second < 100)),
        "seconds_over_1000_pairs": float(np.mean(each_second > 1000)),
        "member_pairs_median": float(np.median(each_member)),
        "members_over_1000_pairs": float(np.mean(np.array(each_member) > 1000)),
        "second_pairs_quantiles": np.quantile(each_second, QUANTILES).tolist(),
        "member_pairs_quantiles": np.quantile(each_member, QUANTILES).tolist(),
    }


def plot_discovery(rows: Sequence[Row], stem: Path, title: str) -> None:
    """Plot Figure 8: the mean of all the runs of `lat`, in a band from the least to the most."""
    if not (runs := [row for row in rows if row["system"] == "lat"]):
        return
    figure, axes = figures.panels(2, title)
    curves = (
        ("second_pairs_quantiles", "Pairs measured in a second", "Share of seconds"),
        ("member_pairs_quantiles", "Pairs that a member is in", "Share of members"),
    )
    for panel, (key, x, y) in zip(axes, curves, strict=True):
        values, colour = np.array([run[key] for run in runs]), figures.COLOURS[0]
        panel.plot(values.mean(axis=0), QUANTILES, color=colour)
        panel.fill_betweenx(QUANTILES, values.min(axis=0), values.max(axis=0), alpha=0.2)
        panel.set_xscale("symlog", linthresh=1)
        panel.set(xlabel=x, ylabel=y, xlim=(0, None))
    figures.save(figure, stem)


def plot_details(rows: Sequence[Row], stem: Path, title: str) -> None:
    """Plot Figures 5d, 7b and 7d, and the pairs so far, for the first seed and lowest fan-out."""
    first = min((row["fanout"], row["seed"]) for row in rows)
    runs = [row for row in rows if (row["fanout"], row["seed"]) == first]
    figure, (stretch, pairs, members, central) = figures.panels(4, f"{title}, fan-out {first[0]}")
    for run, colour, marker in zip(runs, figures.COLOURS, figures.MARKERS, strict=False):
        times, stretches, measured = np.array(run["timeline"], float).T
        style = {"color": colour, "label": run["system"], "marker": marker, "markevery": 0.2}
        stretch.plot(times / 60, stretches, **style)
        pairs.plot(times / 60, measured, **style)
        members.plot(run["management_member_quantiles"], QUANTILES, **style)
        central.plot(run["management_coordinator_quantiles"], QUANTILES, **style)
    stretch.set(xlabel="Time (min)", ylabel="Latency stretch, mean")
    pairs.set(xlabel="Time (min)", ylabel="Pairs of ASes measured so far")
    members.set(xlabel="An AS's peak of management messages in a second", ylabel="Share of ASes")
    central.set(xlabel="Coordinator's management messages in a second", ylabel="Share of seconds")
    for panel in members, central:
        panel.set_xscale("symlog", linthresh=1)
    stretch.legend()
    figures.save(figure, stem)


_PAPERS = "rnd", "bgp", "lat"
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
    ("A member's management messages a second", "management_member_per_s", _PAPERS, "under 0.11"),
    ("Its peak, 99th percentile, `rnd`", "management_member_peak_p99", ["rnd"], "under 4"),
    ("The same, `lat`", "management_member_peak_p99", ["lat"], "under 13"),
    ("The same, `lat`, with all messages", "member_peak_p99", ["lat"], ""),
    ("Map-Server's management messages a second", "management_coordinator_per_s", _PAPERS, "to 5"),
    ("Its peak", "management_coordinator_peak", _PAPERS, "to 2,500"),
    ("Its client recounts a second", "recount_coordinator_per_s", _PAPERS, ""),
    ("Its discovery messages a second, `lat`", "discovery_coordinator_per_s", ["lat"], ""),
    ("Its messages a second, all", "coordinator_messages_per_s", _PAPERS, ""),
    ("Management messages a second, `lat`", "management_coordinator_per_s", ["lat"], ""),
    ("The same, CIM's controller", "management_coordinator_per_s", ["cim"], "near 10 times `lat`"),
    ("Share of seconds with no new pair, `lat`", "seconds_without_pairs", ["lat"], "over 0.41"),
    ("With under 100 pairs", "seconds_under_100_pairs", ["lat"], "0.79 to 0.89"),
    ("With over 1,000 pairs", "seconds_over_1000_pairs", ["lat"], "to 0.008"),
    ("Pairs of the median member, `lat`", "member_pairs_median", ["lat"], "under 220"),
    ("Share of members in over 1,000 pairs", "members_over_1000_pairs", ["lat"], "0.04"),
    ("Pairs measured, `lat`", "pairs_measured", ["lat"], ""),
    ("Pairs measured, CIM", "pairs_measured", ["cim"], "1 to 10 times `lat`"),
)


def beside_the_paper(rows: Sequence[Row], traces: Sequence[str]) -> str:
    """Return the range of the means over fan-outs, set beside the paper's claims.

    The paper plots its figures, so its words stand in.
    """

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
