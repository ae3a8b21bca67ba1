"""Each attempt at a run, as the sweep's folder keeps it."""

from __future__ import annotations

import json
import re
from dataclasses import asdict, dataclass, field, replace
from itertools import count
from pathlib import Path

from testbed.errors import BadInput, RunFailed
from testbed.report.record import Record
from testbed.storage.files import make_folder, write_file
from testbed.sweeps import each
from testbed.sweeps.execution.job import Result
from testbed.sweeps.execution.transfer import unpack
from testbed.sweeps.folder.earlier import Earlier, row_of
from testbed.sweeps.folder.fingerprint import RECORD, Fingerprint, Stored
from testbed.sweeps.folder.measured import MEASURED, own_fields, usual_fields
from testbed.sweeps.own_python import Row
from testbed.sweeps.planning.plan import Plan, Run
from topologies.names import listed

_RECORD = re.compile(r"(\d+)-(?:.*-)?seed(\d+)(?:@(.+))?\.json")
_SIMULATED_AT_ONCE = 50
"""How many failures one process measures. An emulated one has a process of its own."""


@dataclass(frozen=True)
class Attempt:
    folder: str
    worker: str
    seconds: float
    error: str | None = None
    figures: dict[str, float | None] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    """The run's fidelity warnings."""
    notes: list[str] = field(default_factory=list)
    detection_ms: list[float] | None = None
    rate_bps: float | None = None
    is_stuck: bool = False
    """Whether the run was stopped at its time limit. It then has an `error` too."""
    problems: list[str] = field(default_factory=list)
    """The run's own `warnings`, and why any failure's recovery is withheld."""
    events: list[str] = field(default_factory=list)
    """The failures that the run had."""
    has_ospf: bool = False
    slow: int = 1
    own: Row = field(default_factory=dict)
    """The row that the sweep's own `measure` returned."""
    planned: list[str] = field(default_factory=list)
    """The failures that the run's case and seed are to be put through, under `each`."""
    failures: list[Row] = field(default_factory=list)
    """The failures that the run measured, under `each`."""


class Attempts:
    def __init__(
        self, folder: Path, plan: Plan, as_is: bool = False, earlier: Earlier | None = None
    ) -> None:
        """Read what an earlier sweep of the same file left there, and write nothing yet."""
        self.folder, self._plan, self._as_is = folder, plan, as_is
        self._kept: dict[str, list[Attempt]] = {}
        try:
            # An experiment may share a folder, unless the copy of its inputs would replace one.
            if not (folder / RECORD).exists() and any(folder.glob("inputs" if earlier else "*")):
                raise BadInput(f"{folder} is not empty, and holds no sweep; give another --out")
            stored = Stored.read(folder)
            known = (stored and stored.cases) or []
            self._cases = list(dict.fromkeys([*known, *(case.key for case in plan.cases)]))
            names = ((_RECORD.fullmatch(path.name), path) for path in folder.glob("runs/*.json"))
            self._records = {(int(n[1]), int(n[2]), n[3] or ""): path for n, path in names if n}
            if earlier and stored and "fixed" not in stored.settings:
                self._adopt(earlier)
            else:
                settings = plan.identity() | {"cases": self._cases}
                self.fingerprint = Fingerprint(folder, settings, plan.inputs, as_is)
        except OSError as error:
            raise BadInput(f"cannot read {error.filename}: {error.strerror}") from None

    def _adopt(self, earlier: Earlier) -> None:
        """Take the rows that an experiment of an earlier release kept."""
        self.fingerprint = Fingerprint(self.folder, earlier.settings, self._plan.inputs, True)
        self.fingerprint.foreign = self.fingerprint.foreign or "measured by an earlier release"
        self._records, rows = {}, earlier.read(self.folder)
        for run in self._plan.runs:
            if row := row_of(run, rows, earlier.case_of):
                self._kept[run.name] = [Attempt("", "", 0, **own_fields(row))]

    def begin(self) -> None:
        self.fingerprint.admit(new_runs=0)
        make_folder(self.folder / "runs")

    def of(self, run: Run) -> list[Attempt]:
        if run.name not in self._kept:
            self._kept[run.name] = kept = self._read(run)
            if self._as_is and self.fingerprint.foreign and not kept:
                kept.append(Attempt("", "", 0, "it was never made"))
        return self._kept[run.name]

    def parts(self, run: Run) -> list[Run]:
        """Return the runs that measure the failures which `run` has listed, under `each`."""
        planned = finished[-1].planned if (finished := self.finished(run)) else []
        size = 1 if run.case.is_emulated else _SIMULATED_AT_ONCE
        parts = []
        for first in range(0, len(planned), size):
            failures = tuple(planned[first : first + size])
            span = f"failures {first + 1} to {first + len(failures)}"
            parts.append(
                run._replace(failures=failures, part=span if failures[1:] else failures[0])
            )
        return parts

    def whole(self, run: Run) -> Attempt:
        """Return the attempt that counts for a run, together with those of its parts."""
        attempt, parts = self.counted(run), list(map(self.counted, self.parts(run)))
        if failed := next((part for part in parts if part.error), None):
            return failed
        if attempt.error or not self._plan.fails_each:
            return attempt
        rows = [row | {"folder": part.folder} for part in parts for row in part.failures]
        said = {
            key: list(dict.fromkeys(text for one in (attempt, *parts) for text in vars(one)[key]))
            for key in ("warnings", "problems", "notes")
        }
        fields: Row = {"figures": each.figures(attempt.figures, rows), "failures": rows, **said}
        return replace(attempt, **fields)

    def finished(self, run: Run) -> list[Attempt]:
        return [attempt for attempt in self.of(run) if not attempt.error]

    def counted(self, run: Run) -> Attempt:
        """Return the last attempt that finished or, if none did, the last that failed."""
        return (self.finished(run) or self.of(run))[-1]

    def add(self, run: Run, result: Result) -> Attempt:
        names = (f"runs/{self._stored(run).name}.{number}" for number in count(1))
        name = next(name for name in names if not (self.folder / name).exists())
        seconds, error = round(result.seconds, 1), result.error
        attempt = Attempt(name, result.worker, seconds, error, is_stuck=result.is_stuck)
        if result.left_out:
            attempt.notes.append(f"{name} {lack_words(result)}")
        folder, no_room, files = self.folder / name, None, dict(result.folder)
        measured = files.pop(MEASURED, None)
        if measured and files.keys() <= {"output.txt"} and not error:
            attempt, files = replace(attempt, folder=""), {}
        try:
            try:
                if attempt.folder:
                    unpack(files, folder)
            except OSError as full:
                if error or not (folder / "results.json").exists():
                    raise
                no_room = full
                attempt.notes.append(f"{name} lacks its largest files: {full.strerror}")
            if not error:
                fields = json.loads(measured) if measured else usual_fields(Record.read(folder))
                fields["notes"] = [*attempt.notes, *fields.get("notes", ())]
                attempt = replace(attempt, **fields)
        except (BadInput, RunFailed) as refusal:
            attempt = replace(attempt, error=str(refusal))
        self.of(run).append(attempt)
        write_file(self._record(run), json.dumps([asdict(each) for each in self.of(run)]))
        if no_room:
            raise no_room
        return attempt

    def _stored(self, run: Run) -> Run:
        """Return the run with the number that its case has in this folder."""
        return run._replace(case=replace(run.case, number=self._cases.index(run.case.key) + 1))

    def _record(self, run: Run) -> Path:
        """Return a run's file. Its name holds its paths as they were spelt when it was made."""
        run = self._stored(run)
        usual = self.folder / "runs" / f"{run.name}.json"
        return self._records.get((run.case.number, run.seed, run.part.replace(" ", "-")), usual)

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
