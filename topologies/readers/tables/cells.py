"""The lines of an edge list, cut into cells."""

from __future__ import annotations

import ast
import csv
import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass

from topologies.model import TopologyError

_QUOTED = re.compile(r'"[^"]*"')
_SPACED_WITH_NUMBERS = re.compile(r"[^\s,;|]+ +[^\s,;|]+( +\d+(,\d+)?)+")
_NETWORKX_DATA = re.compile(r"""[\s,;|](?:"(?=\{.*"\s*$))?(\{.*\})"?\s*$""")
_NUMPY_SCALAR = re.compile(r"\b(?:np|numpy)\.(?:float|u?int|str_)\d*\(([^()]*)\)")
_NAN = re.compile(r"(?<=: )nan(?=[,}])")
_TRAILING_COMMENT = re.compile(r"\s#")
_ARROW = re.compile(r"<-+>|--?>|(?<=\s)--(?=\s)")
_MININET_STATUS = re.compile(r"\s\((?:OK|MISSING) (?:OK|MISSING)\)\s*$")
_ASSIGNMENT = re.compile(r"([A-Za-z][\w-]*)=(.*)")
_NEEDS_CARE = re.compile(r'["#{>=]|--')
_DECIMAL_COMMA = re.compile(r"\d+,\d+")
_THOUSANDS_POINT = re.compile(r"[1-9]\d{0,2}\.\d{3}")


@dataclass(slots=True)
class Row:
    number: int
    cells: list[str]
    named: dict[str, object] | None = None
    """The values that bring their own names: networkx's `{'delay': 5}`, or `delay=5`."""

    @property
    def where(self) -> str:
        return f"line {self.number}"


def find_delimiter(lines: Sequence[str]) -> str | None:
    """Return the first mark that most lines hold, or None for spaces.

    A comma may be a decimal point.
    """
    bare = [_QUOTED.sub("x", _without_extras(line)).strip(" ") for line in lines]
    bare = [line for line in bare if not line.removeprefix("-").isdecimal()]  # counts, and -1
    marked = [line for line in bare if not _SPACED_WITH_NUMBERS.fullmatch(line)]
    return next((m for m in ";|\t," if sum(m in line for line in marked) * 2 > len(bare)), None)


def split_row(number: int, line: str, delimiter: str | None) -> Row:
    if _NEEDS_CARE.search(line):
        row = _split_with_care(number, line, delimiter)
    else:
        row = Row(number, [cell.strip() for cell in line.split(delimiter)])
    while row.cells and not row.cells[-1]:
        row.cells.pop()
    return row


def without_arrow(line: str, delimiter: str | None) -> str:
    """Turn `a -> b`, or Mininet's `h1-eth0<->s1-eth1 (OK OK)`, into a line of two cells."""
    return line if delimiter else _ARROW.sub(" ", _MININET_STATUS.sub("", line), count=1)


def check_decimal_marks(rows: Sequence[Row]) -> None:
    """Refuse a number that may have a thousands point, in a file with decimal commas.

    Among decimal commas, 2.500 is likelier to be 2500 than 2.5.
    """
    if any("," in cell and _DECIMAL_COMMA.fullmatch(cell) for row in rows for cell in row.cells):
        for row in rows:
            for cell in filter(_THOUSANDS_POINT.fullmatch, row.cells):
                raise TopologyError(
                    f"{row.where}: {cell!r} is ambiguous in a file with decimal commas; "
                    "write numbers without a thousands mark"
                )


def _split_with_care(number: int, line: str, delimiter: str | None) -> Row:
    where = f"line {number}"
    literal = _networkx_data(line)
    named = _read_literal(where, literal[1]) if literal else {}
    line = _without_extras(line)
    if line.count('"') % 2:
        raise TopologyError(f"{where}: a quotation is not closed on its line")
    if '"' not in line:
        line = without_arrow(line, delimiter)
    if delimiter is None:
        line = " ".join(line.split())
    try:
        parsed = next(csv.reader([line], delimiter=delimiter or " ", skipinitialspace=True))
    except csv.Error as error:
        raise TopologyError(f"{where}: {error}") from None
    cells = [cell.strip() for cell in parsed]
    assignments = [_ASSIGNMENT.fullmatch(cell) for cell in cells]
    if all(assignments[2:]) and (all(assignments) or not any(assignments[:2])):
        named |= {match[1]: match[2].strip("'") for match in assignments if match}
        cells = [cell for cell, match in zip(cells, assignments, strict=True) if not match]
    return Row(number, cells, named)


def _read_literal(where: str, literal: str) -> dict[str, object]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # They are of Python's syntax, and name no file.
            values = ast.literal_eval(_NAN.sub("None", _NUMPY_SCALAR.sub(r"\1", literal)))
        return {str(key): value for key, value in values.items()}
    except (ValueError, SyntaxError, TypeError, AttributeError, RecursionError, MemoryError):
        raise TopologyError(f"{where}: cannot read the attributes {literal!r:.60}") from None


def _without_extras(line: str) -> str:
    if comment := _TRAILING_COMMENT.search(line, line.rfind('"') + 1):
        line = line[: comment.start()].rstrip()
    literal = _networkx_data(line)
    return line[: literal.start()] if literal else line


def _networkx_data(line: str) -> re.Match[str] | None:
    return _NETWORKX_DATA.search(line) if line.rstrip().endswith(("}", '}"')) else None
