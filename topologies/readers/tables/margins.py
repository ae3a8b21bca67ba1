"""The rows of a table that are no data: units below its header, and totals or text at its foot."""

from __future__ import annotations

import re
from collections.abc import Sequence

from topologies.model import TopologyError
from topologies.readers.attributes import (
    LINK_QUANTITIES,
    is_absent,
    is_measurement,
    link_meaning,
    plain,
)
from topologies.readers.tables.cells import Row
from topologies.readers.tables.count_lines import is_end_mark

FOOTER_ROWS = 50
"""The most rows that a footer may have."""

_SUMMARY = re.compile(r"(grand|sub)?(totals?|sum|mean|average|avg|median|count|min|max)(\b.*)?")
_UNITS = frozenset(unit for quantity in LINK_QUANTITIES for unit in quantity.units)
_WORD = re.compile(r"[^\W\d_]{2,}")
_WORDS_OF_PROSE = 3


def is_summary(cell: str) -> bool:
    """Tell whether a cell labels a row of totals, as `Total:` does."""
    return _SUMMARY.fullmatch(re.sub(r"^(grand|sub)\W+", "", cell.casefold())) is not None


def is_units_row(row: Row, ends: tuple[int, int]) -> bool:
    """Tell whether a row has units and no ends, as `,,ms` and `Unit,-,[Mbit/s]` have."""
    is_link = any(plain(cell) not in ("", "unit", "units") for cell in _end_cells(row, ends))
    return not is_link and not _UNITS.isdisjoint(map(plain, row.cells))


def with_units(headings: Sequence[str], units: Row) -> list[str]:
    """Add to each heading the unit below it, unless the heading names that unit already."""
    named = list(headings)
    for index, (heading, unit) in enumerate(zip(headings, units.cells, strict=False)):
        meaning = link_meaning(heading)
        if meaning and meaning.factor is not None and not is_absent(unit):
            if meaning.factor != meaning.quantity.units.get(plain(unit)):
                raise TopologyError(
                    f"{units.where}: {unit!r:.20} is not the unit of {heading!r:.40}; correct one"
                )
        elif plain(unit) in _UNITS:
            named[index] += f" ({unit.strip('()[]')})"
    return named


def footer_start(rows: Sequence[Row], ends: tuple[int, int], width: int) -> int:
    """Return the index after the last link. Any row that may be a broken link counts as one."""
    start = len(rows)
    while start > max(1, len(rows) - FOOTER_ROWS) and _is_foot(rows[start - 1], ends, width):
        start -= 1
    if start == len(rows):
        return start
    nodes = {cell for row in rows[:start] for cell in _end_cells(row, ends)} - {""}
    for index in range(start, len(rows)):
        first, second = _end_cells(rows[index], ends)
        if first in nodes or (second in nodes and not (first and is_measurement(second))):
            start = index + 1
    return start


def _is_foot(row: Row, ends: tuple[int, int], width: int) -> bool:
    named = [cell for cell in _end_cells(row, ends) if not is_absent(cell)]
    if is_end_mark(row) or not named:
        return True
    if is_summary(named[0]) and all(map(is_measurement, named[1:])):
        return True
    words = len(_WORD.findall(" ".join(row.cells)))
    is_misshapen = len(named) < 2 or len(row.cells) > width
    return is_misshapen and words >= _WORDS_OF_PROSE and not row.named


def _end_cells(row: Row, ends: tuple[int, int]) -> list[str]:
    return [row.cells[index] if index < len(row.cells) else "" for index in ends]
