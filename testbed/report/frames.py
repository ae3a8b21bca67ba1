"""Runs' results as pandas data frames. pandas is an optional extra."""

from __future__ import annotations

import sys
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING

from testbed.errors import BadInput
from testbed.report.record import Json, Record, flattened, with_viewer
from testbed.results import video

if TYPE_CHECKING:
    from pandas import DataFrame

Folder = str | Path


@dataclass(frozen=True, eq=False)
class Frames:
    """The results of runs, as pandas data frames.

    Every frame starts with the column `run`. The manual's notebook page lists the others.
    """

    runs: DataFrame
    receivers: DataFrame
    failures: DataFrame
    recoveries: DataFrame
    gaps: DataFrame
    events: DataFrame
    timeline: DataFrame
    viewers: DataFrame
    video: DataFrame


def read_frames(runs: Folder | Iterable[Folder] | Mapping[str, Folder]) -> Frames:
    """Return the results in one run folder or several, as data frames.

    A run is called by its key, or by its folder.
    """
    if find_spec("pandas") is None:
        raise BadInput(
            f"data frames need the extra `pandas`: run {sys.executable} -m pip install pandas"
        )
    records = {name: _read(folder) for name, folder in _named(runs).items()}
    return Frames(
        **{
            table: _frame(
                [{"run": name, **row} for name, record in records.items() for row in rows(record)],
                ["run", *columns.split()],
            )
            for table, (rows, columns) in _TABLES.items()
        }
    )


def _named(runs: Folder | Iterable[Folder] | Mapping[str, Folder]) -> Mapping[str, Folder]:
    if isinstance(runs, Mapping):
        return runs
    if isinstance(runs, str) or not isinstance(runs, Iterable):
        runs = [runs]
    folders = [_path(run) for run in runs]
    by_name = {folder.resolve().name: folder for folder in folders}
    return by_name if len(by_name) == len(folders) else {str(f): f for f in folders}


def _path(folder: object) -> Path:
    if not isinstance(folder, str | Path):
        raise BadInput(f"expected a run folder, such as t.folder, not {type(folder).__name__}")
    return Path(folder)


def _read(folder: Folder) -> Record:
    record = Record.read(_path(folder))
    if record.was_killed:
        message = f"{folder} has no results.json, as its run goes on or was killed"
        warnings.warn(f"{message}; its figures are incomplete", stacklevel=2)
    return record


def _frame(rows: Sequence[Json], first: Sequence[str]) -> DataFrame:
    """A frame has its `first` columns even without rows, and a missing time is NaN."""
    import pandas as pd

    columns = list(dict.fromkeys([*first, *(key for row in rows for key in row)]))
    frame = pd.DataFrame(rows, columns=columns)
    times = (name for name in columns if name.endswith(("_s", "_ms")) and frame[name].isna().all())
    return frame.astype(dict.fromkeys(times, "float64"))


def _runs(record: Record) -> Iterator[Json]:
    results, settings = record.results, record.results["settings"]
    yield {
        "topology": results["topology"]["name"],
        **{key: settings.get(key) for key in ("protocol", "engine", "seed")},
        **{key.replace(" ", "_"): value for key, value in record.summary().items()},
    }


def _members(record: Record) -> Iterator[tuple[Json, Json]]:
    """The columns that say who a receiver is, and its figures."""
    for channel, name, figures in record.members():
        yield {"channel": channel, **_receiver(record, name)}, figures


def _receiver(record: Record, name: str) -> Json:
    hosts = record.topology.nodes[record.topology.find(name)].hosts
    return {"receiver": name, "label": record.label(name), "host": hosts[0] if hosts else None}


def _receivers(record: Record) -> Iterator[Json]:
    for who, figures in _members(record):
        yield who | {key: value for key, value in with_viewer(figures).items() if key != "gaps"}


def _gaps(record: Record) -> Iterator[Json]:
    return (who | gap for who, figures in _members(record) for gap in figures["gaps"])


def _incidents(record: Record) -> list[Json]:
    """Failures and repairs, in order of time."""
    kinds = {"failure": record.results["failures"], "repair": record.results.get("repairs", ())}
    found = [{"kind": kind, **entry} for kind, entries in kinds.items() for entry in entries]
    return sorted(found, key=lambda entry: entry["at_s"])


def _failures(record: Record) -> Iterator[Json]:
    for entry in _incidents(record):
        lists = "affected", "unrecovered", "no_stream"
        counts = {key: len(entry[key]) for key in lists if entry.get(key) is not None}
        yield {
            key: value for key, value in with_viewer(entry).items() if key != "receivers"
        } | counts


def _recoveries(record: Record) -> Iterator[Json]:
    for entry in _incidents(record):
        incident = {key: entry[key] for key in ("kind", "event", "at_s")}
        for name, figures in entry["receivers"].items():
            yield incident | _receiver(record, name) | figures


def _viewers(record: Record) -> Iterator[Json]:
    for entry in _incidents(record):
        incident = {key: entry[key] for key in ("kind", "event", "at_s")}
        for name, figures in (entry.get("viewer") or {"receivers": {}})["receivers"].items():
            yield incident | _receiver(record, name) | figures


def _video(record: Record) -> Iterator[Json]:
    import pandas as pd

    if (path := record.folder / video.TABLE).exists():
        for row in pd.read_csv(path).to_dict("records"):
            yield {str(key): value for key, value in row.items()}


def _events(record: Record) -> Iterator[Json]:
    for event in sorted(record.events, key=lambda event: event["at_s"]):
        yield {key: value for key, value in event.items() if not isinstance(value, dict | list)}


def _timeline(record: Record) -> Iterator[Json]:
    return (dict(flattened(event["sample"])) for event in record.of_kind("sample"))


_TABLES = {
    "runs": (_runs, "topology protocol engine seed"),
    "receivers": (_receivers, "channel receiver label host received lost missed latency_ms"),
    "failures": (_failures, "kind event at_s affected unrecovered recovery_ms outage_ms"),
    "recoveries": (_recoveries, "kind event at_s receiver label host lost recovery_ms outage_ms"),
    "gaps": (_gaps, "channel receiver label host from_s to_s lost cause"),
    "events": (_events, "at_s event"),
    "timeline": (_timeline, ""),
    "viewers": (_viewers, "kind event at_s receiver label host freezes freeze_ms delay_factor_ms"),
    "video": (_video, "channel receiver at_s psnr_db ssim"),
}
"""For each frame, what gives a run's rows, and the columns that it always has."""
