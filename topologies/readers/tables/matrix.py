"""A square matrix as text, with or without names in its first row and its first column."""

from __future__ import annotations

import math
import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice

from topologies.model import TopologyError
from topologies.readers.attributes import DELAY, read_value
from topologies.readers.draft import Draft
from topologies.readers.tables import matrix_links
from topologies.readers.tables.matrix_layout import (
    Layout,
    Row,
    find_layout,
    is_unmeasured,
    rows,
    without_trailing_blanks,
)

_MAX_SIZE = math.isqrt(matrix_links.MAX_VALUES)
_PLAIN_NUMBER = re.compile(r"(\d+\.?\d*|\.\d+)([eE][-+]?\d{1,2})?")
_SURE_DECIMAL_COMMA = re.compile(r"0,\d+|\d+,(\d{1,2}|\d{4,})")
_THOUSANDS_POINT = re.compile(r"[1-9]\d{0,2}\.\d{3}")


def read_if_matrix(text: str, draft: Draft) -> bool:
    """Read the text if it is a matrix, by its look or the user's word, and say whether it was."""
    insisted = draft.options.matrix is not None
    if draft.options.columns is not None and not insisted:
        return False
    layout = find_layout(text, insisted)
    if layout is None:
        if insisted:
            raise TopologyError("--matrix needs a square matrix of two rows or more")
        return False
    body = _body(text, layout)
    row_names = [cells.pop(0) for _, cells in body] if layout.has_row_names else None
    _check_square(body, layout)
    if row_names and layout.column_names and set(row_names) != set(layout.column_names):
        spellings = {name.casefold(): name for name in layout.column_names}
        row_names = [spellings.get(name.casefold(), name) for name in row_names]
    names, remark = _names(layout.column_names, row_names, body)
    if row_names is not None and set(row_names) == set(names):
        by_name = dict(zip(row_names, body, strict=True))
        body = [by_name[name] for name in names]
    unit_ms = matrix_links.MS_PER_UNIT[matrix_links.delay_unit(draft)]
    matrix_links.add_matrix(draft, names, _entries(body, unit_ms), "rtt")
    if remark:
        draft.notes.append(remark)
    return True


def _body(text: str, layout: Layout) -> list[Row]:
    body = []
    below = (row for row in rows(text, layout.delimiter) if row[0] >= layout.first_line)
    for row in islice(below, _MAX_SIZE + 1):
        matrix_links.check_values((len(without_trailing_blanks(row[1])) - 1) ** 2)
        body.append(row)
    if len(body) > _MAX_SIZE:
        raise TopologyError(f"a matrix of more than the limit of {_MAX_SIZE:,} rows")
    return body


def _check_square(body: list[Row], layout: Layout) -> None:
    size = len(body)
    if layout.column_names is not None and len(layout.column_names) != size:
        raise TopologyError(
            f"the matrix is not square: it has {len(layout.column_names)} columns and {size} rows"
        )
    if all(len(cells) == index for index, (_, cells) in enumerate(body, 1)):
        return  # the lower triangle alone
    for number, cells in body:
        found = len(cells) if len(cells) < size else max(size, len(without_trailing_blanks(cells)))
        if found != size:
            raise TopologyError(
                f"line {number}: the matrix is not square: it has {size} rows, "
                f"and this one has {found} values"
            )


def _names(
    of_columns: list[str] | None, of_rows: list[str] | None, body: list[Row]
) -> tuple[list[str], str | None]:
    """The nodes' names, and what the user should know of them."""
    from_0, from_1 = ([str(first + n) for n in range(len(body))] for first in (0, 1))
    if of_columns and of_rows and set(of_columns) != set(of_rows):
        if of_rows in (from_0, from_1):
            of_rows = None
        elif of_columns in (from_0, from_1):
            of_columns = None
        else:
            stray = min(set(of_columns) ^ set(of_rows))
            raise TopologyError(f"{stray!r:.40} names a row or a column of the matrix, not both")
    names = of_columns or of_rows
    if names is None:
        remark = "the matrix has no names, so its rows are as1, as2 and so on"
        if body[0][1][1 : len(body)] in (from_0[:-1], from_1[:-1]):
            remark += "; if its first row and column are names, put a word in their corner"
        return from_1, remark
    for name, count in Counter(names).items():
        if count > 1 or not name:
            raise TopologyError(
                f"each node of a matrix needs its own name, but one is {name!r:.40}"
            )
    return names, None


def _entries(body: list[Row], unit_ms: float) -> Iterator[tuple[int, int, float]]:
    decimal_commas = any(
        "," in cell and _SURE_DECIMAL_COMMA.fullmatch(cell) for _, cells in body for cell in cells
    )
    for row, (number, cells) in enumerate(body):
        for column, cell in enumerate(cells):
            try:
                if value := _value(cell, decimal_commas, unit_ms):
                    yield row, column, value
            except TopologyError as error:
                raise TopologyError(f"line {number}, value {column + 1}: {error}") from None


def _value(cell: str, decimal_commas: bool, unit_ms: float) -> float:
    """In the matrix's own unit, and 0 if it was not measured."""
    if decimal_commas:
        if _THOUSANDS_POINT.fullmatch(cell):
            raise TopologyError(f"{cell!r} is ambiguous among decimal commas; leave the point out")
        cell = cell.replace(",", ".")
    if _PLAIN_NUMBER.fullmatch(cell):
        return float(cell)
    if is_unmeasured(cell):
        return 0
    value, has_unit = read_value("it", cell, DELAY)
    return value / unit_ms if has_unit else value
