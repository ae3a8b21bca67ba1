"""One replay of a client trace under Lcast or CIM, and the tables over fan-outs."""

from __future__ import annotations

from pathlib import Path

from testbed.experiments.lcast import overlays
from testbed.sweeps import Row, SweepResults, SweepRun


def measure(run: SweepRun) -> Row:
    with overlays.replay_for(run, speed=run["speed"]) as t:
        t.wait_replayed()
    return overlays.case_of(run.values) | overlays.figures_of(t)


def report(results: SweepResults) -> list[str]:
    rows, options, folder = results.rows, results.options, results.folder
    results.keep_rows(rows)
    speed = f"{options['speed']:g} times real speed"
    where = f"on {Path(str(options['topology'])).name} at {speed} ({options['engine']}d)"
    tables = [
        overlays.over_fanouts([r for r in rows if r["trace"] == t], folder / t, f"{t} {where}")
        for t in dict.fromkeys(row["trace"] for row in rows)
    ]
    return [*tables, overlays.departures(rows), overlays.FIXED_DEPARTURES]
