"""Edge lists: a link to a line, its columns parted by spaces, tabs, commas, semicolons or bars."""

from __future__ import annotations

import ast
import csv
import re
import unicodedata
import warnings
from collections.abc import Sequence
from dataclasses import dataclass

from topologies.model import TopologyError
from topologies.readers.attributes import is_link_attribute, plain
from topologies.readers.draft import Draft
from topologies.readers.text import data_lines

_SOURCE = re.compile(r"(source|src|from)(node|as|asn)?(id)?")
_TARGET = re.compile(r"(target|dst|dest|destination|to)(node|as|asn)?(id)?")
_END_NAME = re.compile(f"{_SOURCE.pattern}|{_TARGET.pattern}")
_OTHER_END_NAMES = (["node1", "node2"], ["nodea", "nodeb"], ["asn1", "asn2"])
_NUMBER = re.compile(r"(as)?[-+]?[\d.]+", re.IGNORECASE)
_QUOTED = re.compile(r'"[^"]*"')
_SPACED_WITH_NUMBERS = re.compile(r"[^\s,;|]+ +[^\s,;|]+( +\d+(,\d+)?)+")
_NETWORKX_DATA = re.compile(r"\s(\{.*)")
_TRAILING_COMMENT = re.compile(r"\s#")
_NO_NAME = re.compile(r"|-|n/a|nan|inf|null|#N/A|#\S+[!?]", re.IGNORECASE)
_SPREADSHEET_NUMBER = re.compile(r"\d{1,15}[.,]0+|\d(\.\d+)?E\+0\d", re.IGNORECASE)
_DECIMAL_COMMA = re.compile(r"\d+,\d+")
_THOUSANDS_POINT = re.compile(r"[1-9]\d{0,2}\.\d{3}")
_TITLE_LINES = 5


@dataclass(frozen=True)
class _Row:
    where: str
    cells: list[str]
    data: dict[str, object]
    """The attributes that networkx's `write_edgelist` puts after the two ends."""


def read(text: str, draft: Draft) -> None:
    lines = [(n, line) for n, line in data_lines(text) if not line.lower().startswith("sep=")]
    if not lines:
        return
    delimiter = _delimiter([line for _, line in lines[:50]])
    rows = [_row(number, line, delimiter) for number, line in lines]

    header, rows = _split_header(rows)
    header = header or _commented_header(text, lines[0][0], delimiter)
    if not rows:
        return
    if header is None:
        header = _implied_header(rows)
        draft.delay_source = "the file's third column, taken as ms"
    _check_decimal_marks(rows)
    source_column, target_column = _end_columns(header)
    needed = max(source_column, target_column) + 1

    for row in rows:
        # With only spaces between them, there is no telling which of the cells is missing.
        enough = len(row.cells) >= (needed if delimiter or len(row.cells) == 2 else len(header))
        if not enough or len(row.cells) > len(header):
            raise _shape_error(row, len(header))
        source, target = _end(row, source_column), _end(row, target_column)
        draft.mention(row.where, source, target)
        attributes = dict(zip(header, row.cells, strict=False)) | row.data
        draft.add_link(row.where, source, target, attributes)


def _delimiter(lines: Sequence[str]) -> str | None:
    """The first mark that most lines hold, or None for spaces. A comma may be a decimal point."""
    bare = [_QUOTED.sub("x", _without_extras(line)).strip(" ") for line in lines]
    marked = [line for line in bare if not _SPACED_WITH_NUMBERS.fullmatch(line)]
    return next((m for m in ";|\t," if sum(m in line for line in marked) * 2 > len(bare)), None)


def _without_extras(line: str) -> str:
    if comment := _TRAILING_COMMENT.search(line, line.rfind('"') + 1):
        line = line[: comment.start()].rstrip()
    literal = _networkx_data(line)
    return line[: literal.start()] if literal else line


def _networkx_data(line: str) -> re.Match[str] | None:
    return _NETWORKX_DATA.search(line) if line.rstrip().endswith("}") else None


def _row(number: int, line: str, delimiter: str | None) -> _Row:
    where = f"line {number}"
    data: dict[str, object] = {}
    if literal := _networkx_data(line):
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # They are of Python's syntax, and name no file.
                data = {str(key): value for key, value in ast.literal_eval(literal[1]).items()}
        except (ValueError, SyntaxError, TypeError, AttributeError, RecursionError, MemoryError):
            raise TopologyError(f"{where}: cannot read the attributes {literal[1]!r:.60}") from None
    line = _without_extras(line)
    if line.count('"') % 2:
        raise TopologyError(f"{where}: a quotation is not closed on its line")
    if delimiter is None:
        line = " ".join(line.split())
    try:
        parsed = next(csv.reader([line], delimiter=delimiter or " ", skipinitialspace=True))
    except csv.Error as error:
        raise TopologyError(f"{where}: {error}") from None
    cells = [cell.strip() for cell in parsed]
    while cells and not cells[-1]:
        cells.pop()
    return _Row(where, cells, data)


def _split_header(rows: list[_Row]) -> tuple[list[str] | None, list[_Row]]:
    """The column names, if there are any, and the rows below them. A title above is dropped."""
    for index, row in enumerate(rows[:_TITLE_LINES]):
        if _names_columns(row.cells):
            return row.cells, rows[index + 1 :]
        if len(row.cells) > 1 and _numeric(row.cells[:2]):
            break
    first, *rest = rows
    if len(rest) > 2 and _counts_the_rest(first, rest):
        return None, rest
    words_only = len(first.cells) > 1 and not any(_NUMBER.fullmatch(cell) for cell in first.cells)
    if rest and words_only and all(_numeric(row.cells[:2]) for row in rest):
        return first.cells, rest
    return None, rows


def _commented_header(text: str, first_line: int, delimiter: str | None) -> list[str] | None:
    """Column names in the last comment above the links, as in `# from to delay`."""
    above = [line for line in text.split("\n", first_line)[: first_line - 1] if line.strip()]
    if not above:
        return None
    cells = [cell.strip() for cell in above[-1].lstrip("#%/ \t").split(delimiter)]
    return cells if cells[2:] and all(map(is_link_attribute, cells[2:])) else None


def _implied_header(rows: Sequence[_Row]) -> list[str]:
    width = len(rows[0].cells)
    if width > 3:
        raise TopologyError(
            f"{rows[0].where}: no known format; an edge list of {width} columns needs a header, "
            "such as: source target delay_ms loss bandwidth_mbps"
        )
    for row in rows:
        if len(row.cells) != max(width, 2):
            raise _shape_error(row, max(width, 2))
    return ["source", "target", "delay"][:width]


def _names_columns(cells: Sequence[str]) -> bool:
    names = [plain(cell) for cell in cells]
    return (
        (any(map(_SOURCE.fullmatch, names)) and any(map(_TARGET.fullmatch, names)))
        or names[:2] in _OTHER_END_NAMES
        or (any(map(_END_NAME.fullmatch, names)) and any(map(is_link_attribute, cells)))
        or (len(cells) > 2 and any(map(is_link_attribute, cells)) and not _numeric(cells[:1]))
    )


def _end_columns(header: Sequence[str]) -> tuple[int, int]:
    """The columns named as the ends, or else the first two that hold no attribute."""
    names = [plain(name) for name in header]
    sources = [i for i, name in enumerate(names) if _SOURCE.fullmatch(name)]
    targets = [i for i, name in enumerate(names) if _TARGET.fullmatch(name)]
    if sources and targets:
        return sources[0], targets[0]
    free = [
        i for i, name in enumerate(names) if name not in ("", "id") and not is_link_attribute(name)
    ]
    if len(free) < 2:
        raise TopologyError(f"the header {' '.join(header)!r:.60} needs a source and a target")
    return free[0], free[1]


def _end(row: _Row, column: int) -> str:
    cell = unicodedata.normalize("NFKC", row.cells[column])
    if _NO_NAME.fullmatch(cell):
        raise TopologyError(f"{row.where}: column {column + 1} should name a node, not {cell!r}")
    if _SPREADSHEET_NUMBER.fullmatch(cell) and (value := float(cell.replace(",", "."))) % 1 == 0:
        return str(int(value))
    return cell


def _check_decimal_marks(rows: Sequence[_Row]) -> None:
    """Among decimal commas, 2.500 is likelier to be 2500 than 2.5."""
    if any(_DECIMAL_COMMA.fullmatch(cell) for row in rows for cell in row.cells):
        for row in rows:
            for cell in filter(_THOUSANDS_POINT.fullmatch, row.cells):
                raise TopologyError(
                    f"{row.where}: {cell!r} is ambiguous in a file with decimal commas; "
                    "write numbers without a thousands mark"
                )


def _counts_the_rest(first: _Row, rest: Sequence[_Row]) -> bool:
    """Whether a first row such as `207 296` gives the numbers of nodes and links."""
    nodes = {cell for row in rest for cell in row.cells[:2]}
    return first.cells == [str(len(nodes)), str(len(rest))] and first.cells[1] not in nodes


def _numeric(cells: Sequence[str]) -> bool:
    return all(map(_NUMBER.fullmatch, cells))


def _shape_error(row: _Row, width: int) -> TopologyError:
    found = " ".join(row.cells)
    return TopologyError(
        f"{row.where}: expected a link in {width} columns, found {len(row.cells)}: {found!r:.60}"
    )
