"""Reading a run's topology and trace, each with the options that are meant for it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import topologies
from testbed.config.settings import Settings
from testbed.errors import BadInput
from topologies import Topology, as_name
from topologies.catalogue import custom_files, is_file
from topologies.reading import COLUMN_ROLES, ReadOptions
from traffic import demo, video
from traffic import trace as traces
from traffic.trace import Trace

Columns = str | Mapping[str, str] | None


def check_options(settings: Settings) -> None:
    """Refuse an option for a file that the run does not have."""
    has_trace_file = isinstance(settings.trace, str | Path)
    if settings.trace is None and (settings.speed != 1 or settings.map_unknown):
        raise BadInput("--speed and --map-unknown go with --trace")
    if settings.date_format and not has_trace_file:
        raise BadInput("--date-format goes with --trace")
    if settings.encoding and not (has_trace_file or _has_topology_file(settings)):
        raise BadInput("--encoding goes with --trace, or with a topology's file")
    if _split_columns(settings.columns)[1] and settings.trace is None:
        raise BadInput(
            f"--columns names a topology's {', '.join(COLUMN_ROLES)}; other fields go with --trace"
        )


def read_topology(settings: Settings) -> Topology:
    reading = replace(
        ReadOptions.among(settings),
        columns=_split_columns(settings.columns)[0],
        encoding=settings.encoding if _has_topology_file(settings) else None,
    ).given()
    if not isinstance(settings.topology, Topology):
        keys = "seed", "sample", "custom", "topo", "domains"
        given = {key: getattr(settings, key) for key in keys}
        return topologies.load(settings.topology, **given, **reading)
    if settings.custom or settings.topo is not None:
        raise BadInput("custom and topo name the topology, so give no other beside them")
    if settings.sample is not None:
        raise BadInput("sample applies to a topology given by name or by file")
    if reading:
        raise BadInput(f"{next(iter(reading))} applies to a topology given by file")
    return topologies.with_domains(settings.topology, settings.domains)


def without_mininet_objects(settings: Settings, topology: Topology) -> Settings:
    """Return the settings with no object of Mininet's in them.

    Settings are stored and sent to other processes, which a user's `Topo` cannot be.
    """
    given = settings.topology
    return replace(
        settings,
        topology=given if isinstance(given, str | Path) else topology,
        custom=[str(path) for path in custom_files(settings.custom)] or None,
        topo=settings.topo if isinstance(settings.topo, str) else None,
    )


def read_trace(settings: Settings, topology: Topology, source: int) -> Trace | None:
    trace = settings.trace
    if trace is None:
        return None
    if not isinstance(trace, Trace):
        trace = traces.read(
            Path(trace),
            topology,
            columns=_split_columns(settings.columns)[1],
            map_unknown=settings.map_unknown,
            seed=settings.seed,
            source=source,
            date_format=settings.date_format,
            encoding=settings.encoding,
        )
    remote = tuple(session for session in trace.sessions if session.node != source)
    if local := len(trace.sessions) - len(remote):
        note = f"{local} sessions are in the source's AS, {as_name(source)}, and are left out"
        trace = replace(trace, sessions=remote, notes=(*trace.notes, note))
    if not remote:
        raise BadInput(f"the trace has no client outside the source's AS, {as_name(source)}")
    return trace


def read_video(settings: Settings) -> tuple[video.Video | None, list[str]]:
    """Return the run's video, if it has one, and notes on it."""
    if settings.video is None:
        return None, []
    path, notes = Path(settings.video).absolute(), []
    if settings.stream and "VIDEO" not in settings.stream:
        notes.append("with --stream, --video only sets $VIDEO, which your command does not name")
    if settings.video in demo.CLIPS and path.is_file():
        notes.append(f"--video {path.name} is your file {path}; rename it to get the test clip")
    elif settings.video in demo.CLIPS:
        path = demo.clip(path.name)
    try:
        return video.probe(path), notes
    except video.VideoError as error:
        raise video.VideoError("; ".join([*notes, str(error)])) from None


def _has_topology_file(settings: Settings) -> bool:
    return isinstance(settings.topology, str | Path) and is_file(str(settings.topology))


def _split_columns(columns: Columns) -> tuple[Columns, Columns]:
    """The topology's share of `--columns`, and the trace's. A field's name says whose it is."""
    if not isinstance(columns, str):
        pairs = (columns or {}).items()
        ours = {field: heading for field, heading in pairs if _is_of_a_topology(field)}
        return ours or None, {f: heading for f, heading in pairs if f not in ours} or None
    shares: dict[bool, list[str]] = {True: [], False: []}
    is_ours = False
    for part in columns.split(","):
        field, equals, _ = part.partition("=")
        is_ours = _is_of_a_topology(field) if equals else is_ours  # A heading may hold a comma.
        shares[is_ours].append(part)
    return ",".join(shares[True]) or None, ",".join(shares[False]) or None


def _is_of_a_topology(field: str) -> bool:
    return field.strip().lower() in COLUMN_ROLES
