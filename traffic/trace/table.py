"""Reading the cells of the columns that matter from a CSV file's text."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from itertools import islice

from topologies.readers.attributes import plain
from topologies.readers.tables.margins import is_summary
from traffic.trace.columns import layout, likeness
from traffic.trace.model import Cell, TraceError
from traffic.trace.units import UNITS_S

_DELIMITERS = ",;\t| "
_HEADER_WITHIN_LINES = 100
_LONGEST_HEADER = 10_000
_FORMULA = re.compile(r"'*[=+@-]")
_PADDING = " \t\n\ufeff\u00a0\u200b\u202f\u3000"


@dataclass(frozen=True)
class Table:
    columns: Mapping[str, list[Cell]]
    """The columns by role, each with a cell for every row."""
    delimiter: str
    unit_s: float | None
    units_s: Mapping[str, float | None] = field(default_factory=dict)
    """The unit that each column of times names."""
    unread: tuple[str, ...] = ()
    """The headings of the other columns that hold anything."""
    totals: tuple[int, ...] = ()
    """The lines that were left out as rows of totals."""


def escaped(text: str) -> str:
    """Return the text in a form that a spreadsheet does not run as a formula."""
    return f"'{text}" if _FORMULA.match(text) else text


def unescaped(text: str) -> str:
    return text.removeprefix("'") if _FORMULA.match(text) else text


def read_table(text: str, choices: Mapping[str, str], needs_as: bool = True) -> Table:
    header_line, delimiter = _find_header(text, choices)
    rows = _rows(text, header_line, delimiter)
    _, header = next(rows)
    try:
        found = layout(header, choices, needs_as)
    except TraceError as error:
        raise TraceError(f"line {header_line}: {error}") from None

    columns: dict[str, list[Cell]] = {role: [] for role in found.positions}
    width = max(position for position, name in enumerate(header, start=1) if name)
    others = {*range(width)} - {*found.positions.values()}
    unread: set[int] = set()
    units_s, totals = dict(found.units_s), []
    for line, row in rows:
        if not any(row) or row == header or _is_comment(row, width):
            continue
        if any(row[width:]):
            raise TraceError(
                f"line {line}: more values than the header's {width}; name every column, "
                f"and put quotes around a value that has {delimiter!r} in it"
            )
        row += [""] * (width - len(row))
        cells = {role: Cell(line, row[position]) for role, position in found.positions.items()}
        if not (columns["client"] or cells["client"].text) and _take_units(cells, units_s):
            continue
        if _is_total(row, cells):
            totals.append(line)
            continue
        for role, cell in cells.items():
            columns[role].append(cell)
        unread.update(position for position in others if row[position])
    if not columns["client"]:
        raise TraceError(f"line {header_line}: no rows below the header")
    names = tuple(header[position] or f"column {position + 1}" for position in sorted(unread))
    return Table(columns, delimiter, found.unit_s, units_s, names, tuple(totals))


def _take_units(cells: Mapping[str, Cell], units_s: dict[str, float | None]) -> bool:
    """Put the units of a row such as `,,ms,ms` into `units_s`, and tell whether it had any."""
    given = {
        role: UNITS_S[unit] for role in units_s if (unit := plain(cells[role].text)) in UNITS_S
    }
    for role, unit_s in given.items():
        if units_s[role] not in (None, unit_s):
            raise cells[role].error(f"is not the unit in the {role} column's name; correct one")
    units_s.update(given)
    return bool(given)


def _is_total(row: list[str], cells: Mapping[str, Cell]) -> bool:
    """Tell a row of totals from a client called Max, whose row has all that a session needs."""
    if any(cells[role].text for role in cells.keys() & {"as", "event"}):
        return False
    label = next(filter(None, row))
    is_whole = all(cells[role].text for role in cells.keys() & {"client", "time", "start"})
    return is_summary(label) and (not is_whole or plain(label).endswith("total"))


def _find_header(text: str, choices: Mapping[str, str]) -> tuple[int, str]:
    """The line and the delimiter that give the likeliest header. What is above it is a title."""
    scores = {}
    for line, content in enumerate(islice(io.StringIO(text), _HEADER_WITHIN_LINES), start=1):
        for delimiter in _DELIMITERS:
            cells = next(csv.reader([content[:_LONGEST_HEADER]], delimiter=delimiter), [])
            if any(cell.strip(_PADDING) for cell in cells):
                score = likeness(cells, choices)
                # Any sentence splits at spaces, so they count only for a whole header.
                if delimiter != " " or likeness([*cells, "as"], choices) == 4 or score == 4:
                    scores[line, delimiter] = (score, delimiter != " ", len(cells) > 1)
    if not scores:
        raise TraceError("line 1: no header; it should be time,client,as,event or the like")
    return max(scores, key=scores.__getitem__)


def _rows(text: str, first_line: int, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """Each row with the line on which it starts."""
    lines = islice(io.StringIO(text), first_line - 1, None)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)
    line = first_line
    try:
        for row in reader:
            yield line, [cell.strip(_PADDING) for cell in row]
            line = first_line + reader.line_num
    except csv.Error as error:
        raise TraceError(f"line {line}: broken CSV ({error}); check its quotes") from None


def _is_comment(row: list[str], width: int) -> bool:
    """A full row is data, even if it starts with `#`: that may be a client's name."""
    return row[0].startswith("#") and (len(row) < width - 1 or not any(row[1:]))
