"""Where an edge list names its columns: in a header, in a comment, or nowhere."""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence

from topologies.model import TopologyError
from topologies.readers.attributes import is_absent, is_link_attribute, is_measurement, link_meaning
from topologies.readers.column_option import find_heading
from topologies.readers.tables.cells import Row
from topologies.readers.tables.count_lines import whole_numbers
from topologies.readers.tables.link_ends import are_end_headings, are_node_kinds, column, named_ends

_TITLE_LINES = 5
_ANY_VALUE = ("value", "val", "number")
_AS_NUMBER = re.compile(r"(as)?[-+]?[\d.]+", re.IGNORECASE)
_LEAD_IN = re.compile(r"[^:=]{0,40}[:=]\s*")
_UNIT_IN_BRACKETS = re.compile(r"\s+(?=\([^()\s]*\)|\[[^\[\]\s]*\])")
_UNIT_IN_PROSE = re.compile(r"\b([a-z]{2,20}?)s? (?:is |are )?in ([\w/%]+)", re.IGNORECASE)
_KONECT = re.compile(r"%\s*(sym|asym|bip)\s+([a-z]+)\b")


def find_header(rows: Sequence[Row], wanted: Collection[str]) -> int | None:
    """Return the index of the row that names the columns. A title may come above it.

    `wanted` are the headings that the user gave.
    """
    for index, row in enumerate(rows[:_TITLE_LINES]):
        if len(row.cells) < 2 or row.named:
            continue
        below = rows[index + 1 :]
        if wanted and all(find_heading(name, row.cells) for name in wanted):
            return index
        if _names_columns(row.cells, below, is_first=all(len(r.cells) < 2 for r in rows[:index])):
            return index
        # Only counts may come between the top and a header.
        is_counts = index == 0 and bool(whole_numbers(row))
        names = [cell for cell in row.cells[:2] if not _numeric([cell])]
        if not is_counts and (not names or _recurs(names, below[1:])):
            break
    return None


def commented_header(
    comments: Sequence[str], width: int, wanted: Collection[str]
) -> list[str] | None:
    """Return column names in a comment above the links, as in `# Format: from to delay`."""
    if comments and (konect := _KONECT.match(comments[0])):
        if konect[1] == "bip":
            raise TopologyError(
                "a bipartite KONECT graph, whose two columns number different nodes"
            )
        is_cost = "pos" in konect[2]
        return ["from", "to", "weight" if is_cost else "value", "time"][: max(width, 2)]
    for comment in reversed(comments[-50:]):
        for cells in _ways_to_split(comment):
            ends = named_ends(cells)
            known = len(cells) > 2 and all(map(is_link_attribute, cells[2:]))
            if known and len(cells) >= width and (ends or comment is comments[-1]):
                if not any(map(is_link_attribute, cells[:2])) and "in" not in cells:
                    return cells
            elif len(cells) == width:
                # `u v w` says no more of the third column than its place does.
                says_nothing = width == 3 and (len(cells[2]) < 2 or cells[2] in _ANY_VALUE)
                is_wanted = wanted and all(find_heading(name, cells) for name in wanted)
                if is_wanted or (ends and not says_nothing):
                    return cells
    return None


def described_column(comments: Sequence[str]) -> str | None:
    """Return a heading for the third column, from a comment such as `# delays in us`."""
    found = {f"{m[1]} in {m[2]}" for line in comments for m in _UNIT_IN_PROSE.finditer(line[:300])}
    known = [name for name in found if link_meaning(name)]
    return known[0] if len(known) == 1 else None


def is_konect(text: str) -> bool:
    return _KONECT.match(text) is not None


def may_be_header(row: Row, below: Sequence[Row]) -> bool:
    """Return whether a first link could be a header in words that we do not know."""
    ends = row.cells[:2]
    is_words = all(cell.replace(" ", "").isalpha() for cell in row.cells)
    return is_words and len(below) > 1 and not _recurs(ends, below)


def _ways_to_split(comment: str) -> list[list[str]]:
    text = comment[:500].strip("#%/ \t")
    texts = [text[lead.end() :], text] if (lead := _LEAD_IN.match(text)) else [text]
    return [
        [cell.strip(' <>"') for cell in re.split(mark, _UNIT_IN_BRACKETS.sub("", text))]
        for text in texts
        for mark in (r"[,;|\t]+", r"[\s,;|]+")
    ]


def _names_columns(cells: Sequence[str], below: Sequence[Row], *, is_first: bool) -> bool:
    positions = list(map(str, range(len(cells))))
    if is_first and below and cells == ["", *positions[:-1]]:
        return True  # pandas, with an index and no names
    if is_first and below and cells == positions:
        return not any(map(is_measurement, column(below, 0) + column(below, 1)))
    if any(map(is_measurement, cells[:3])):
        return False
    if is_first and are_end_headings(cells):
        return True
    ends = [cells[index] for pair in named_ends(cells)[:1] for index in pair]
    if any(map(is_link_attribute, cells[2:])):
        return not _recurs(cells[:2], below) or any(_numbers_below(cells, below)[2:])
    if _recurs(ends or cells[:2], below) and not any(_numbers_below(cells, below)):
        return False
    if ends:
        # `a b` above `c d` is a link, and so is `as1 as2` above `as3 as4`.
        shapes = {_shape(cell) for row in below for cell in row.cells}
        alike = any(_shape(end) in shapes for end in ends) or not (below or min(ends).isalpha())
        if not (alike or (not below and len(ends[0]) == 1)) or (below and ends == ["u", "v"]):
            return True
    if not is_first or not below or _recurs(cells[:2], below):
        return False
    if any(map(is_link_attribute, cells)) or not cells[0] or are_node_kinds(cells[:2]):
        return True
    over_as_numbers = all(_numeric(row.cells[:2]) for row in below) and not _numeric(cells[:1])
    return over_as_numbers or any(_numbers_below(cells, below)[2:]) or _stands_apart(cells, below)


def _stands_apart(cells: Sequence[str], below: Sequence[Row]) -> bool:
    """Tell whether three or more words occur only once, above rows in which cells recur."""
    is_words = len(cells) > 2 and all(
        len(cell) > 1 and not re.search(r"\d", cell) for cell in cells
    )
    others = [cell for row in below for cell in row.cells if cell]
    return is_words and not _recurs(cells, below) and len(set(others)) < len(others)


def _numbers_below(cells: Sequence[str], below: Sequence[Row]) -> list[bool]:
    """For each cell, whether it is a word with only numbers under it."""
    return [
        not (is_absent(cell) or _numeric([cell]))
        and bool(values := [value for value in column(below[:50], index) if not is_absent(value)])
        and all(map(is_measurement, values))
        for index, cell in enumerate(cells[:100])
    ]


def _recurs(cells: Sequence[str], below: Sequence[Row]) -> bool:
    return any(cell in row.cells for row in below for cell in cells if cell)


def _shape(cell: str) -> str:
    return "a" if len(cell) == 1 and cell.isalpha() else re.sub(r"\d+", "0", cell)


def _numeric(cells: Sequence[str]) -> bool:
    return all(map(_AS_NUMBER.fullmatch, cells))
