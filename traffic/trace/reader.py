"""A user's CSV file, in either form, becomes a trace or one line that says what to mend."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from pathlib import Path

from topologies import Topology, TopologyError
from topologies.readers.attributes import words
from topologies.readers.column_option import listed
from topologies.readers.text import read_text
from traffic.trace.channels import channel_names
from traffic.trace.columns import DATE_COLUMNS, parse_choices
from traffic.trace.date_format import DateFormat
from traffic.trace.dates import CLOCK, has_date, parsed
from traffic.trace.model import Cell, Session, Trace, TraceError
from traffic.trace.open_ends import is_blank, is_sentinel
from traffic.trace.pairing import Event, paired
from traffic.trace.places import Places, place_clients
from traffic.trace.table import Table, read_table, unescaped
from traffic.trace.times import Column, TimeReader

_JOINS = "join joined start started connect connected arrive arrival enter login play on"
_LEAVES = (
    "leave left end ended stop stopped disconnect disconnected depart departure exit logout off"
)
_ZAPS = "zap", "switch", "tune"
_IS_JOIN = dict.fromkeys((*_JOINS.split(), *_ZAPS), True) | dict.fromkeys(_LEAVES.split(), False)
_CHANNEL_WORDS = frozenset({"channel", "chan", "ch", "group", "stream", "program", "programme"})
_MIDNIGHT = re.compile(r"[T ]00:00:00$")


def read(
    path: str | Path,
    topology: Topology,
    *,
    columns: str | Mapping[str, str] | None = None,
    map_unknown: bool = False,
    seed: int = 1,
    source: int | None = None,
    date_format: str | None = None,
    encoding: str | None = None,
) -> Trace:
    """Return the trace in a file. `columns` gives the file's own names, as in `time=Zeit,as=ISP`.

    With `map_unknown`, ASes that the topology lacks are placed by `seed`, away from `source`,
    and so are the clients of a file that has no AS column.
    `date_format` is a `strptime` pattern, a unit, `spreadsheet`, `year=2024` or `duration=ms`.
    """
    choices, time_format = parse_choices(columns), DateFormat.parse(date_format)
    guesses: list[str] = []
    try:
        table = read_table(read_text(Path(path), guesses, encoding), choices, not map_unknown)
        nodes, placing = _nodes(table, topology, map_unknown, seed, source)
        times = TimeReader(table.delimiter, time_format)
        dated = _time_columns(table, choices, time_format.pattern, times.notes)
        from_rows = _from_events if "event" in table.columns else _from_sessions
        sessions = from_rows(table, dated, nodes, times)
    except (TraceError, TopologyError) as error:
        raise TraceError(" ".join(f"{path}: {error}".splitlines())) from None
    notes = [*placing, *_unread_note(table), *times.notes]
    if 0 < (unnamed := sum(not session.channel for session in sessions)) < len(sessions):
        notes.append(f"{unnamed} of {len(sessions)} sessions name no channel, and share one more")
    if table.totals:
        notes.append(f"lines of totals that are ignored: {listed(map(str, table.totals))}")
    if staying := sum(session.end_s is None for session in sessions):
        notes.append(f"{staying} of {len(sessions)} sessions have no end, and never leave")
    return Trace.of(sessions, [*notes, *(f"{path}: {guess}" for guess in guesses)])


def _nodes(
    table: Table, topology: Topology, map_unknown: bool, seed: int, source: int | None
) -> tuple[list[int | None], list[str]]:
    """Return each row's AS, or None where its cell is empty, and notes on how they were found."""
    if "as" not in table.columns:
        clients = [client.text for client in _clients(table)]
        homes, note = place_clients(clients, topology, seed, source)
        return [homes[client] for client in clients], [note]
    cells = table.columns["as"] if "event" in table.columns else _filled(table, "as")
    places = Places((cell for cell in cells if cell.text), topology)
    if not map_unknown:
        places.refuse_unknown()
    notes = [*places.map_unknown(seed, source), *places.notes]
    return [places[cell.text] if cell.text else None for cell in cells], notes


def _unread_note(table: Table) -> list[str]:
    note = f"columns of the trace that are ignored: {listed(table.unread, 20)}"
    may_be_channel = any(_CHANNEL_WORDS.intersection(words(name)) for name in table.unread)
    if may_be_channel and "channel" not in table.columns:
        note += "; every session watches one channel, unless you give --columns channel=NAME"
    return [note] if table.unread else []


def _channels(table: Table, notes: list[str]) -> list[str]:
    if "channel" not in table.columns:
        return [""] * len(table.columns["client"])
    return channel_names(table.columns["channel"], notes)


def _from_events(
    table: Table, dated: Mapping[str, Column], nodes: Sequence[int | None], times: TimeReader
) -> list[Session]:
    _filled(table, "time")
    are_joins = [_is_join(event) for event in _filled(table, "event")]
    are_zaps = [event.text.lower() in _ZAPS for event in table.columns["event"]]
    channels = _channels(table, times.notes)
    rows = list(zip(dated["time"].cells, _clients(table), nodes, channels, are_zaps, strict=True))
    joins = [row for row, is_join in zip(rows, are_joins, strict=True) if is_join]
    leaves = [row for row, is_join in zip(rows, are_joins, strict=True) if not is_join]
    if not joins:
        raise leaves[0][1].error("leaves with no join before; add the join, or remove the row")
    starts_s, ends_s = times.starts_and_ends(
        *(Column([row[0] for row in kind], dated["time"].unit_s) for kind in (joins, leaves))
    )
    events = (
        Event(time_s, client, is_join, node, channel, is_zap)
        for is_join, kind, times_s in ((True, joins, starts_s), (False, leaves, ends_s))
        for (_, client, node, channel, is_zap), time_s in zip(kind, times_s, strict=True)
        if time_s is not None
    )
    return list(paired(events, times.notes))


def _from_sessions(
    table: Table, dated: Mapping[str, Column], nodes: Sequence[int | None], times: TimeReader
) -> list[Session]:
    clients = _clients(table)
    given = "start" if "start" in dated else "end"
    _filled(table, given)
    if "duration" in table.columns:
        durations = Column(table.columns["duration"], table.units_s["duration"])
        starts_s, ends_s = times.with_durations(dated[given], durations, given == "end")
    else:
        starts_s, ends_s = times.starts_and_ends(dated["start"], dated["end"])
    sessions = []
    rows = zip(clients, nodes, starts_s, ends_s, _channels(table, times.notes), strict=True)
    for client, node, start_s, end_s, channel in rows:
        assert node is not None
        if end_s is not None and end_s < start_s:
            raise client.error(
                "ends before it starts; correct the times, or leave an unknown end empty"
            )
        sessions.append(Session(client.text, node, start_s, end_s, channel))
    return sessions


def _filled(table: Table, role: str) -> list[Cell]:
    for cell in table.columns[role]:
        if not cell.text:
            raise TraceError(
                f"line {cell.line}: the {role} column is empty; fill it in, or remove the row"
            )
    return table.columns[role]


def _clients(table: Table) -> list[Cell]:
    return [Cell(line, unescaped(text)) for line, text in _filled(table, "client")]


def _time_columns(
    table: Table, choices: Mapping[str, str], pattern: str | None, notes: list[str]
) -> dict[str, Column]:
    """Those of moments, with each time of day joined to its row's date if that has a column."""
    columns = {}
    unused = table.columns.keys() & DATE_COLUMNS.values()
    for role in table.columns.keys() & DATE_COLUMNS:
        cells = table.columns[role]
        for day_role in (DATE_COLUMNS[role], "date", "start_date", "end_date"):
            if day_role in table.columns and (pattern or _may_be_dates(table.columns[day_role])):
                rows = zip(table.columns[day_role], cells, strict=True)
                cells = [_dated(day, time, pattern) for day, time in rows]
                if cells != table.columns[role]:
                    unused.discard(day_role)
                break
        columns[role] = Column(cells, table.units_s[role])
    for role in sorted(unused):
        if role in choices:
            raise TraceError(
                f"--columns {role}= has no effect, as no time is a time of day such as 20:15:00; "
                "leave it out, or give the pattern of date and time with --date-format"
            )
        notes.append(f"the {role} column is not used, as it gives no time of day its date")
    return columns


def _may_be_dates(days: Sequence[Cell]) -> bool:
    """Tell whether a column could date its rows. One word throughout, such as `Mon`, cannot."""
    return not days[0].text.isalpha() or any(day.text != days[0].text for day in days)


def _dated(day: Cell, time: Cell, pattern: str | None) -> Cell:
    if pattern is None:
        needs_date = bool(CLOCK.match(time.text))
    else:
        is_whole = has_date(pattern) and parsed(time.text, pattern)
        needs_date = not (is_whole or is_blank(time) or is_sentinel(time.text, None))
    # A workbook gives a date as its midnight.
    dated = f"{_MIDNIGHT.sub('', day.text)} {time.text}".lstrip()
    return Cell(time.line, dated) if needs_date else time


def _is_join(event: Cell) -> bool:
    try:
        return _IS_JOIN[event.text.lower()]
    except KeyError:
        raise event.error("is not an event; write join or leave") from None
