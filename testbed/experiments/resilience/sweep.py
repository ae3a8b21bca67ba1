"""The resilience experiment. One run of its sweep is one protocol's whole series of failures."""

from __future__ import annotations

from statistics import fmean

from testbed.api.testbed import Testbed
from testbed.errors import BadInput
from testbed.experiments.command import case_names
from testbed.experiments.resilience.report import plot, rows, survivable_in, text
from testbed.experiments.resilience.series import Measured, Series
from testbed.sweeps import Row, SweepResults, SweepRun
from testbed.sweeps.each import KINDS
from testbed.sweeps.planning.file import check_known

_KEPT = "price", "planned", "rows", "warnings", "is_complete"


def measure(run: SweepRun) -> Row:
    kinds = str(run.get("kinds", " ".join(KINDS))).split()
    for kind in kinds:
        check_known(kind, KINDS, "kind of failure")
    check(t := run.testbed())
    # The sweep would keep every Testbed from `run.testbed` in memory, and a series may need many.
    series = Series("", run.folder, lambda out: Testbed(**run.keywords | {"out": out}), kinds)
    series.complete()
    return as_row(series, t)


def check(t: Testbed) -> None:
    """Raise `BadInput` if a run does not suit the experiment."""
    if any(link.loss for link in t.topology.links):
        raise BadInput(f"{t.topology.name} has lossy links, and every lost packet counts here")
    if not t.experiment.receivers:
        raise BadInput("the experiment needs at least one receiver")


def as_row(series: Measured, t: Testbed) -> Row:
    """Return a series, and its figures for the means over seeds. `t` has its options."""
    survivable, experiment = survivable_in([series]), t.experiment
    outages_ms = [row["outage_ms"] for row in survivable]
    is_known, detect_ms = outages_ms and None not in outages_ms, experiment.settings.detect_ms
    title = (
        f"{t.topology.name}, {'simulated' if experiment.is_simulated else 'emulated'}:"
        f" {len(experiment.receivers)} receivers at {experiment.rate_bps / 1e6:g} Mbit/s"
    )
    return {
        "survivable_failures": len(survivable),
        "that_lost_packets": sum(bool(row["lost"]) for row in survivable),
        "mean_outage_ms": round(fmean(outages_ms), 3) if is_known else None,
        "worst_outage_ms": max(outages_ms) if is_known else None,
        "link_copies": (series.price or {}).get("link_copies"),
        "fidelity_ok": not any(series.warnings.values()),
        "title": f"{title}, detection in {detect_ms} ms" if detect_ms else title,
        "series": {key: getattr(series, key) for key in _KEPT},
    }


def report(results: SweepResults) -> list[str]:
    seeds = {row["seed"] for row in results.rows}
    every = [
        Measured(name, seed=row["seed"] if len(seeds) > 1 else None, **row["series"])
        for name, row in zip(case_names(results), results.rows, strict=True)
    ]
    title = "; ".join(dict.fromkeys(row["title"] for row in results.rows))
    title += f", {len(seeds)} seeds together" * (len(seeds) > 1)
    results.write_csv("failures.csv", rows(every))
    plot(every, title, results.folder / "resilience")
    return [text(every, title)]
