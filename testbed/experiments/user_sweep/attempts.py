"""Each attempt at a run, as the sweep's folder keeps it."""

from __future__ import annotations

import json
from dataclasses import asdict, dataclass, field, replace
from itertools import count
from pathlib import Path
from statistics import fmean
from typing import Any

from testbed.errors import BadInput, RunFailed
from testbed.experiments.sweep import Sweep
from testbed.experiments.user_sweep.job import Result
from testbed.experiments.user_sweep.plan import Plan, Run
from testbed.experiments.user_sweep.transfer import unpack
from testbed.report.record import Record
from testbed.storage.files import make_folder, write_file

_PARTS = {
    "version": "the testbed's version",
    "fixed": "[options]",
    "varied": "[vary]",
    "order": "[vary]",
}


@dataclass(frozen=True)
class Attempt:
    folder: str
    worker: str
    seconds: float
    error: str | None = None
    figures: dict[str, float | None] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    """Of fidelity."""
    notes: list[str] = field(default_factory=list)
    detection_ms: list[float] | None = None
    rate_bps: float | None = None


class Attempts:
    def __init__(self, folder: Path, plan: Plan) -> None:
        """Reads what an earlier sweep of the same file left there, and writes nothing yet."""
        self.folder, self._identity = folder, plan.identity()
        try:
            self._check_same(plan.path)
            self._kept = {run.name: self._read(run) for run in plan.runs}
        except OSError as error:
            raise BadInput(f"cannot read {error.filename}: {error.strerror}") from None

    def begin(self) -> None:
        Sweep(self.folder, self._identity)
        make_folder(self.folder / "runs")

    def of(self, run: Run) -> list[Attempt]:
        return self._kept[run.name]

    def finished(self, run: Run) -> list[Attempt]:
        return [attempt for attempt in self.of(run) if not attempt.error]

    def counted(self, run: Run) -> Attempt:
        """The last that finished or, if none did, the last that failed."""
        return (self.finished(run) or self.of(run))[-1]

    def add(self, run: Run, result: Result) -> Attempt:
        names = (f"runs/{run.name}.{number}" for number in count(1))
        name = next(name for name in names if not (self.folder / name).exists())
        attempt = Attempt(name, result.worker, round(result.seconds, 1), result.error)
        try:
            unpack(result.folder, self.folder / name)
            if not result.error:
                attempt = _measured(attempt, Record.read(self.folder / name))
        except (BadInput, RunFailed) as error:
            attempt = replace(attempt, error=str(error))
        self.of(run).append(attempt)
        write_file(self._record(run), json.dumps([asdict(each) for each in self.of(run)]))
        return attempt

    def _record(self, run: Run) -> Path:
        return self.folder / "runs" / f"{run.name}.json"

    def _read(self, run: Run) -> list[Attempt]:
        if not (record := self._record(run)).exists():
            return []
        try:
            return [Attempt(**each) for each in json.loads(record.read_bytes())]
        except (ValueError, TypeError):
            raise BadInput(f"{record} is damaged; remove it to make that run again") from None

    def _check_same(self, path: Path) -> None:
        record, remedy = self.folder / "sweep.json", "choose another --out, or remove it"
        if not record.exists():
            if self.folder.exists() and any(self.folder.iterdir()):
                raise BadInput(
                    f"{self.folder} is not empty, and holds no sweep; give another --out"
                )
            return
        try:
            earlier = json.loads(record.read_bytes())
            changed = _changes(earlier, self._identity)
        except (ValueError, TypeError, KeyError):
            raise BadInput(f"{self.folder} holds no sweep of {path}; {remedy}") from None
        if changed:
            raise BadInput(
                f"{self.folder} holds a sweep that differs in {', '.join(changed)}; {remedy}"
            )


def _changes(earlier: dict[str, Any], now: dict[str, Any]) -> list[str]:
    parts = [_PARTS.get(key, key) for key in now if key != "inputs" and earlier[key] != now[key]]
    files = dict(earlier["inputs"]).items() ^ now["inputs"].items()
    return list(dict.fromkeys([*parts, *sorted(name for name, _ in files)]))


def _measured(attempt: Attempt, record: Record) -> Attempt:
    results = record.results
    return replace(
        attempt,
        figures=figures_of(record),
        warnings=results["fidelity"]["warnings"],
        notes=results.get("notes") or [],
        detection_ms=list(record.detection_ms) if record.detection_ms else None,
        rate_bps=results["settings"].get("rate_bps"),
    )


def figures_of(record: Record) -> dict[str, float | None]:
    """Return a run's numbers. It has no recovery time unless its worst is known."""
    summary = record.summary()
    latencies_ms = [each.get("mean_latency_ms") for each in record.results["receivers"].values()]
    known_ms = [latency for latency in latencies_ms if latency is not None]
    figures = {
        "recovery_ms": summary.pop("worst recovery_ms"),
        "outage_ms": summary.pop("worst outage_ms"),
        "unrecovered_failures": summary.pop("failures not recovered from"),
        "receiver_count": summary.pop("receivers"),
        "served": summary.pop("served at the end"),
        "freeze_ms": summary.pop("worst freeze_ms"),
        "mean_latency_ms": round(fmean(known_ms), 3) if known_ms else None,
    }
    return figures | {
        key.replace(" ", "_"): value
        for key, value in summary.items()
        if value is None or type(value) in (int, float)
    }
