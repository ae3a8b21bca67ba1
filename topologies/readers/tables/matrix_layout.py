"""Whether a table is a square matrix, and not an edge list, and where its names are."""

from __future__ import annotations

import csv
import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

from topologies.model import TopologyError
from topologies.readers.attributes import is_absent, is_link_attribute
from topologies.readers.text import data_lines
from topologies.readers.text.rows import NUMBER

_VALUE = re.compile(rf"{NUMBER}(\s?[mnuµμ]?s)?", re.IGNORECASE)
_NO_VALUE = re.compile(r"nan|\+?inf(inity)?|∞|-1([.,]0*)?|[-\u2013\u2014]+|[x?*]", re.IGNORECASE)
_ZERO = re.compile(r"[-+]?0*[.,]?0*(e[-+]?\d+)?(\s?[mnuµμ]?s)?", re.IGNORECASE)
_END_NAME = re.compile(r"\b(source|src|from)(?![a-z]).*\b(target|dst|dest|to)", re.IGNORECASE)
_QUOTED = re.compile(r'"[^"]*"')
_DECIMAL_COMMAS = re.compile(r"(?<=\d),(?=\d)")
_HEAD_ROWS = 20
_TITLE_ROWS = 5
_EDGE_LIST_WIDTH = 3
"""The most columns that an edge list has without a header."""

Row = tuple[int, list[str]]


@dataclass(frozen=True)
class Layout:
    delimiter: str | None
    first_line: int
    """The number of the first line of values."""
    column_names: list[str] | None
    has_row_names: bool


def is_unmeasured(cell: str) -> bool:
    return is_absent(cell) or _NO_VALUE.fullmatch(cell) is not None


def rows(text: str, delimiter: str | None) -> Iterator[Row]:
    for number, line in data_lines(text):
        if line.lower().startswith("sep="):
            continue
        line = unicodedata.normalize("NFKC", line)  # for full-width digits
        if '"' not in line:
            cells = line.partition(" #")[0].split(delimiter)
        else:
            spaced = line if delimiter else " ".join(line.split())
            try:
                reader = csv.reader([spaced], delimiter=delimiter or " ", skipinitialspace=True)
                cells = next(reader)
            except csv.Error as error:
                raise TopologyError(f"line {number}: {error}") from None
        yield number, [cell.strip() for cell in cells]


def without_trailing_blanks(cells: list[str]) -> list[str]:
    end = len(cells)
    while end and not cells[end - 1]:
        end -= 1
    return cells[:end]


def find_layout(text: str, is_matrix: bool) -> Layout | None:
    """Return a matrix's layout, or `None` if the first rows show that the text is no matrix.

    `is_matrix` is the user's word for it.
    """
    delimiter = _delimiter(text)
    head = _without_title(list(islice(rows(text, delimiter), _HEAD_ROWS)))
    if len(head) < 2:
        return None
    table = [cells for _, cells in head]
    top = without_trailing_blanks(table[0])
    if (names := _names_on_both_sides(top, table[1:], is_matrix)) is not None:
        return Layout(delimiter, head[1][0], names, True)

    whole = len(head) < _HEAD_ROWS - _TITLE_ROWS
    # pandas numbers the columns from 0, which makes one row more than there are columns.
    numbered = _count_up(top) and len(top) > 1
    below = (number for number, _ in data_lines(text) if number > head[0][0])
    numbered = numbered and len(list(islice(below, len(top) + 1))) == len(top)
    has_header = numbered or not all(map(_is_value, top[1:]))
    body = table[has_header:]
    blank_corner = has_header and top[:1] == [""]
    has_row_names = blank_corner or not any(_is_value(cells[0]) for cells in body)
    values = [cells[has_row_names:] for cells in body]
    names = None
    if has_header:
        width = max(len(without_trailing_blanks(cells)) for cells in body)
        names = top[1:] if has_row_names and len(top) >= width else top
    layout = Layout(delimiter, head[has_header][0], names, has_row_names)
    if is_matrix:
        return layout
    above = text.split("\n", head[0][0])[: head[0][0] - 1]
    if _names_edge_list(names or [], above[-1:], len(top)):
        return None
    if _values_suit(values, layout, whole, numbered):
        return layout
    _refuse_misplaced_names(top, table[1:])
    return None


def _refuse_misplaced_names(top: list[str], body: list[list[str]]) -> None:
    """A matrix with a column too many, or its names in another, must not pass for an edge list."""
    names = {cell for cell in top if not _is_value(cell)}
    for column in zip(*body, strict=False):
        if len(top) > len(set(column)) == len(body) > 2 and names.issuperset(column):
            raise TopologyError(
                "this looks like a matrix; put its names in the first column, "
                "and leave out columns that are not nodes"
            )


def _is_value(cell: str) -> bool:
    return _VALUE.fullmatch(cell) is not None or is_unmeasured(cell)


def _mostly_values(cells: list[str]) -> bool:
    """So that one bad cell is refused as such, and does not make the table something else."""
    return sum(map(_is_value, cells)) * 2 > len(cells)


def _is_empty(cell: str) -> bool:
    return _ZERO.fullmatch(cell) is not None or is_unmeasured(cell)


def _delimiter(text: str) -> str | None:
    lines = [_QUOTED.sub("x", line) for _, line in islice(data_lines(text), _HEAD_ROWS)]
    for mark in ";|\t":
        if sum(mark in line for line in lines) * 2 > len(lines):
            return mark
    # Commas are decimal points if they are all within numbers that spaces part.
    last = lines[-1] if lines else ""
    words = last.split()
    decimal = len(words) > 1 and all(map(_is_value, words[1:])) and words[0].count(",") < 2
    if decimal and "," not in _DECIMAL_COMMAS.sub("", last):
        return None
    return "," if sum("," in line for line in lines) * 2 > len(lines) else None


def _without_title(head: list[Row]) -> list[Row]:
    """Drop titles, and a count of nodes, above the table."""
    width = max((len(without_trailing_blanks(cells)) for _, cells in head[-2:]), default=0)
    for index, (_, cells) in enumerate(head[:_TITLE_ROWS]):
        filled = without_trailing_blanks(cells)
        is_count = len(filled) == 1 and filled[0].isdigit() and not _is_empty(filled[0])
        is_words = bool(filled and filled[0]) and not any(map(_is_value, filled))
        above_header = index + 1 < len(head) and not all(map(_is_value, head[index + 1][1][1:]))
        too_short = len(filled) < max(2, width - 1)
        is_header = len(filled) == width and any(map(is_link_attribute, filled[2:]))
        if is_header or not (is_count or (is_words and (too_short or above_header))):
            return head[index:]
    return head


def _names_on_both_sides(top: list[str], body: list[list[str]], sure: bool) -> list[str] | None:
    """The names in the first row, if the first column repeats them."""
    row_names = {cells[0] for cells in body}
    if len(row_names) < max(2, len(body)) or not top:
        return None
    if not sure and not _mostly_values(body[0][1:]):
        return None
    if all(map(_is_value, top[1:])) and not _are_names(top, body):
        return None
    has_corner = not top[0] or not _is_value(top[0])
    if has_corner and top[0] not in row_names and row_names <= set(top[1:]):
        # In `a b 5`, `b 1 2`, `5 1 3` it is chance, and no row has an empty diagonal.
        may_be_links = top[0] and len(top) <= _EDGE_LIST_WIDTH and any(map(_is_value, top))
        return None if may_be_links and not sure else top[1:]
    lacks_corner = max(len(without_trailing_blanks(cells)) for cells in body) == len(top) + 1
    return top if lacks_corner and row_names <= set(top) else None


def _are_names(top: list[str], body: list[list[str]]) -> bool:
    """Whether the numbers after the corner are names, and not a row with a blank diagonal."""
    corner, *numbers = top
    if not all(map(str.isdigit, numbers)):
        return False
    diagonal = [cell for index, cells in enumerate(body, 1) for cell in cells[index : index + 1]]
    if corner or any(diagonal) or _count_up(numbers):
        return True
    if [cells[0] for cells in body] == numbers[: len(body)]:
        raise TopologyError(
            "the matrix's first row and column could be names or values; "
            "put a word in their corner if they are names, or 0 if they are values"
        )
    return False


def _count_up(cells: list[str]) -> bool:
    return any(cells == [str(first + n) for n in range(len(cells))] for first in (0, 1))


def _names_edge_list(names: list[str], above: list[str], width: int) -> bool:
    comment = re.split(r"[\s,;|]+", "".join(above).strip("#%/ \t"))
    if len(comment) == width and not names:
        names = comment if _END_NAME.search(" ".join(comment)) else comment[2:]
        if names is not comment and not all(map(is_link_attribute, names)):
            return False
    return bool(_END_NAME.search(" ".join(names))) or any(map(is_link_attribute, names))


def _values_suit(values: list[list[str]], layout: Layout, whole: bool, numbered: bool) -> bool:
    """Whether values without names on both sides are a matrix. A doubtful one is refused."""
    size = len(layout.column_names or []) or max(len(without_trailing_blanks(v)) for v in values)
    if whole and size < len(values) <= min(map(len, values)):
        size = len(values)  # its last columns are blank
    square = [(cells + [""] * size)[:size] for cells in values[:size]]
    if size < 2 or not _mostly_values(square[0]):
        return False
    empty_diagonal = all(_is_empty(cells[index]) for index, cells in enumerate(square))
    symmetric = all(square[i][j] == square[j][i] for i in range(len(square)) for j in range(i))
    if size + layout.has_row_names > _EDGE_LIST_WIDTH:
        # Even if it is not square, so that a file that was cut short is refused as such.
        too_wide = layout.column_names is None and size >= _HEAD_ROWS
        return too_wide or (len(square) > 2 and (empty_diagonal or symmetric))
    if len(values) != size or not all(_is_value(cell) for cells in square for cell in cells):
        return False
    ends = [cell for cells in square for cell in cells[: 2 - layout.has_row_names]]
    if not all(re.fullmatch(r"\d+([.,]0*)?", cell) for cell in ends):
        return empty_diagonal or symmetric  # such cells name no nodes
    binary = all(cell in ("0", "1") for cells in square for cell in cells)
    if size == 2 and binary and not layout.has_row_names:
        return False  # the same one link, either way
    if size == 3 and empty_diagonal and symmetric:
        return True  # as an edge list, it would repeat one link and give another no delay
    if empty_diagonal or (binary and not numbered):
        raise TopologyError(
            f"this could be a matrix of {size} nodes or an edge list; give --matrix adjacency, "
            "rtt or one-way, or head an edge list with such as: source target delay"
        )
    return False
