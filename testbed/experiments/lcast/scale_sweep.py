"""The Lcast paper's evaluation (its sections 6 and 7): one replay, and the report."""

from __future__ import annotations

from pathlib import Path
from statistics import fmean, median

from testbed.api.testbed import Testbed
from testbed.experiments.lcast import bgp_views, overlays, scale
from testbed.sweeps import Row, SweepResults, SweepRun

_MOST_SITES = 300
"""Figure 3 is of the pairs among so many sites, drawn at random."""
_STEADY = 0.25
"""A usual stretch is within this share of the run's median."""
_CONTROL_ONLY = (
    "Only the control plane was simulated. Stretch and tree cost are computed from the tunnels that"
    " were in place at each sample."
)


def testbed_for(run: SweepRun) -> Testbed:
    """Return a run's `Testbed`. A client's departure is the event itself, as it is under CIM."""
    options = {"immediate_leave": True} if run["protocol"] == "lcast" else {}
    return overlays.replay_for(run, control_only=bool(run.get("control_only")), **options)


def measure(run: SweepRun) -> Row:
    name, seed = run.get("latencies"), run["seed"]
    latencies = Testbed(str(name), seed=seed, engine="simulate").topology if name else None
    return overlays.case_of(run.values) | scale.replay(testbed_for(run), latencies)


def _from_series(row: Row) -> Row:
    """Return the highest peak of any member, and the share of samples with a usual stretch."""
    stretches = [stretch for _, stretch, _ in row.get("timeline", ()) if stretch]
    steady = [abs(stretch / median(stretches) - 1) <= _STEADY for stretch in stretches]
    return {
        "request_member_peak": row.get("request_member_quantiles", [None])[-1],
        "steady_share": fmean(steady) if steady else None,
    }


def report(results: SweepResults) -> list[str]:
    options, folder = results.options, results.folder
    topology, views = str(results.paths.get("topology", options["topology"])), {}
    for seed in (seeds := list(dict.fromkeys(row["seed"] for row in results.rows))):
        plain = Testbed(topology, seed=seed, engine="simulate").experiment
        sites = min(options["ases"], _MOST_SITES)
        views[seed] = bgp_views.measure(plain.topology, plain.source, sites, seed)
    rows = [row | views[row["seed"]].figures() | _from_series(row) for row in results.rows]
    results.keep_rows(rows)
    latencies = results.paths.get("latencies", options.get("latencies"))
    delays = f" with the delays of {Path(latencies).name}" if latencies else ""
    where = f"on {Path(topology).name}{delays} (simulated)"
    traces = list(dict.fromkeys(row["trace"] for row in rows))
    tables = [
        f"{options['clients']:,} clients in at most {options['ases']:,} ASes {where}, seeds"
        f" {seeds[0]} to {seeds[-1]}."
        " The paper has 140,000 clients in 3,000 ASes, and measured latencies.",
        scale.beside_the_paper(rows, traces),
        bgp_views.report(list(views.values()), folder / "bgp-views", f"The ITR's view {where}"),
        overlays.departures(rows),
        scale.REASONS,
        *[_CONTROL_ONLY] * options.get("control_only", False),
        overlays.FIXED_DEPARTURES,
    ]
    overlays.plot_all_traces(rows, folder / "traces", f"All traces {where}")
    scale.plot_discovery(rows, folder / "discovery", f"Measurements of lat {where}")
    for trace in traces:
        runs, title = [row for row in rows if row["trace"] == trace], f"{trace} {where}"
        tables.append(overlays.over_fanouts(runs, folder / trace, title))
        scale.plot_details(runs, folder / f"{trace}-details", title)
    return tables
