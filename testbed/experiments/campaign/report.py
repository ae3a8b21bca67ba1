"""A campaign's counts, its recovery times and its violations."""

from __future__ import annotations

import shlex
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np

from testbed.experiments.campaign.steps import FAULTS
from testbed.storage.files import write_file
from testbed.sweeps import Row
from testbed.sweeps.summary import figures

RUN_COMMAND = "python -m testbed.run"
_LABELS = {"simulate": "Simulated", "emulate": "Emulated"}
_CASE = "protocol", "topology", "plan", "seed"


def step_rows(runs: Sequence[Row]) -> list[Row]:
    return [{key: run[key] for key in _CASE} | step for run in runs for step in run["steps"]]


def report(
    runs: Sequence[Row], engine: str, folder: Path, run_command: str = RUN_COMMAND
) -> list[str]:
    """Return the campaign's report, and draw its plots.

    `run_command` is how the reader starts a run, to reproduce a violation.
    """
    label, by_protocol = _LABELS[engine], defaultdict[str, list[Row]](list)
    for run in runs:
        by_protocol[run["protocol"]].append(run)
    times = {name: _recoveries(own) for name, own in by_protocol.items()}
    _plot(times, label, folder / "recovery")
    counts = [[name, *_counts(own)] for name, own in by_protocol.items()]
    heading = [label, "Runs", "Faults", "That cost packets", "Repairs", "Controller restarts"]
    heading += ["Joins, leaves", "Steps with a member cut off"]
    heading += ["Steps excused", "Slowest step, s", "Violations"]
    total = [["all", *_counts(runs)]] if counts[1:] else []
    kinds = [kind for kind in FAULTS if any(kind in own for own in times.values())]
    recoveries = [[name, *(_spread(own.get(k)) for k in kinds)] for name, own in times.items()]
    return [
        figures.markdown([heading, *counts, *total]),
        figures.markdown([[f"{label} recovery, ms: median, 95%, worst", *kinds], *recoveries]),
        *_violations(runs, folder, run_command),
    ]


def _counts(runs: Sequence[Row]) -> list[str]:
    steps = step_rows(runs)
    kinds = Counter(step["kind"] for step in steps)
    faults = [step for step in steps if step["kind"] in FAULTS]
    numbers = [
        len(runs),
        len(faults),
        sum(fault["recovery_ms"] is not None for fault in faults),
        kinds["link up"] + kinds["node up"],
        sum(step.get("restart", False) for step in steps),
        kinds["join"] + kinds["leave"],
        sum(bool(step["cut_off"]) for step in steps),
        sum(bool(step["excused"]) for step in steps),
    ]
    slowest_s = max(step["settled_s"] or 0 for step in steps)
    violations = sum(bool(run["violation"]) for run in runs)
    return [*(f"{number:,}" for number in numbers), f"{slowest_s:.1f}", str(violations)]


def _recoveries(runs: Sequence[Row]) -> dict[str, list[float]]:
    times = defaultdict(list)
    for step in step_rows(runs):
        if step["kind"] in FAULTS and step["recovery_ms"] is not None:
            times[step["kind"]].append(step["recovery_ms"])
    return dict(times)


def _spread(times_ms: Sequence[float] | None) -> str:
    if not times_ms:
        return "-"
    return ", ".join(f"{ms:.0f}" for ms in np.percentile(times_ms, [50, 95, 100]))


def _plot(times: Mapping[str, Mapping[str, Sequence[float]]], label: str, stem: Path) -> None:
    title = f"{label} recovery from the faults that cost packets"
    figure, axes = figures.panels(len(times), title, columns=3)
    every = [ms for own in times.values() for values in own.values() for ms in values] or [100]
    for panel, (name, own) in zip(axes, times.items(), strict=True):
        for kind, colour in zip(FAULTS, figures.COLOURS, strict=False):
            if kind in own:
                panel.ecdf(own[kind], color=colour, label=kind)
        panel.set(
            xscale="log", xlim=(min(10, *every) / 1.5, max(1000, *every) * 1.5), ylim=(0, 1.02)
        )
        panel.xaxis.set_major_formatter("{x:g}")
        panel.tick_params(axis="x", which="minor", labelbottom=False)
        count = sum(map(len, own.values()))
        panel.set(title=f"{name}: {count} faults", xlabel="Recovery, ms", ylabel="Share within it")
    if lines := {str(line.get_label()): line for panel in axes for line in panel.lines}:
        figure.legend(lines.values(), lines, loc="outside lower center", ncols=len(lines))
    figures.save(figure, stem)


def _violations(runs: Sequence[Row], folder: Path, run_command: str) -> Iterator[str]:
    for run in runs:
        if violation := run["violation"]:
            name = "-".join(str(run[key]) for key in _CASE)
            lines = [f"# {violation['text']}", *violation["script"]]
            path = write_file(folder / f"violation-{name}.txt", "\n".join(lines) + "\n")
            command = violation["command"].replace(RUN_COMMAND, run_command, 1)
            command += f" --script {shlex.quote(str(path))}"
            shown = "\n".join(f"    {line}" for line in lines)
            yield f"Violation in {name}. To reproduce it:\n\n    {command}\n\n{shown}"
