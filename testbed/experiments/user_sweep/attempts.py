"""Each attempt at a run, as the sweep's folder keeps it."""

from __future__ import annotations

import json
import re
from dataclasses import asdict, dataclass, field, replace
from itertools import count
from pathlib import Path
from statistics import fmean

from testbed.errors import BadInput, RunFailed
from testbed.experiments.fingerprint import RECORD, Fingerprint
from testbed.experiments.transfer import unpack
from testbed.experiments.user_sweep.job import Result
from testbed.experiments.user_sweep.plan import Plan, Run
from testbed.report.record import Record
from testbed.storage.files import make_folder, write_file
from topologies.names import listed

_RECORD = re.compile(r"(\d+)-(?:.*-)?seed(\d+)\.json")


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
    is_stuck: bool = False
    """It was stopped at its time limit. It then has an `error` too."""
    problems: list[str] = field(default_factory=list)
    """The run's own `warnings`, and why any failure's recovery is withheld."""


class Attempts:
    def __init__(self, folder: Path, plan: Plan, as_is: bool = False) -> None:
        """Read what an earlier sweep of the same file left there, and write nothing yet."""
        self.folder = folder
        try:
            if not (folder / RECORD).exists() and folder.exists() and any(folder.iterdir()):
                raise BadInput(f"{folder} is not empty, and holds no sweep; give another --out")
            self.fingerprint = Fingerprint(folder, plan.identity(), plan.inputs, as_is)
            # A run's name holds its paths as they were spelt when it was made.
            names = ((_RECORD.fullmatch(path.name), path) for path in folder.glob("runs/*.json"))
            self._records = {(int(name[1]), int(name[2])): path for name, path in names if name}
            self._kept = {run.name: self._read(run) for run in plan.runs}
        except OSError as error:
            raise BadInput(f"cannot read {error.filename}: {error.strerror}") from None
        if as_is and self.fingerprint.foreign:
            for attempts in self._kept.values():
                attempts[:] = attempts or [Attempt("", "", 0, "it was never made")]

    def begin(self) -> None:
        self.fingerprint.admit(new_runs=0)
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
        seconds, error = round(result.seconds, 1), result.error
        attempt = Attempt(name, result.worker, seconds, error, is_stuck=result.is_stuck)
        if result.left_out:
            attempt.notes.append(f"{name} {lack_words(result)}")
        folder, no_room = self.folder / name, None
        try:
            try:
                unpack(result.folder, folder)
            except OSError as full:
                if error or not (folder / "results.json").exists():
                    raise
                no_room = full
                attempt.notes.append(f"{name} lacks its largest files: {full.strerror}")
            if not error:
                attempt = _measured(attempt, Record.read(folder))
        except (BadInput, RunFailed) as refusal:
            attempt = replace(attempt, error=str(refusal))
        self.of(run).append(attempt)
        write_file(self._record(run), json.dumps([asdict(each) for each in self.of(run)]))
        if no_room:
            raise no_room
        return attempt

    def _record(self, run: Run) -> Path:
        usual = self.folder / "runs" / f"{run.name}.json"
        return self._records.get((run.case.number, run.seed), usual)

    def _read(self, run: Run) -> list[Attempt]:
        if not (record := self._record(run)).exists():
            return []
        try:
            return [Attempt(**each) for each in json.loads(record.read_bytes())]
        except (ValueError, TypeError):
            raise BadInput(f"{record} is damaged; remove it to make that run again") from None


def lack_words(result: Result) -> str:
    remedy = "give the workers a higher --memory-limit"
    return f"lacks {listed(result.left_out)}, which its worker had no room to send; {remedy}"


def _measured(attempt: Attempt, record: Record) -> Attempt:
    results = record.results
    withheld = (
        f"{failure['event']} has no recovery time, since {reason}"
        for failure in results["failures"]
        if (reason := failure.get("recovery_withheld")) and not failure["unrecovered"]
    )
    return replace(
        attempt,
        figures=figures_of(record),
        warnings=results["fidelity"]["warnings"],
        problems=[*(results.get("warnings") or ()), *dict.fromkeys(withheld)],
        notes=[*attempt.notes, *(results.get("notes") or [])],
        detection_ms=list(record.detection_ms) if record.detection_ms else None,
        rate_bps=results["settings"].get("rate_bps"),
    )


def figures_of(record: Record) -> dict[str, float | None]:
    """Return a run's numbers. It has no recovery time unless its worst is known."""
    summary = record.summary()
    latencies_ms = [each.get("mean_latency_ms") for *_, each in record.members()]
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
