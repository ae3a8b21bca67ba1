"""What programs write for the end of a session that has not ended."""

from __future__ import annotations

import re
from collections.abc import Sequence

from topologies.readers.attributes import is_absent
from traffic.trace.dates import written_year
from traffic.trace.model import Cell
from traffic.trace.units import DAY_S

FAR_YEARS = 10
"""How many years late an end must be to stand for never, since no trace has such a pause."""
FAR_S = FAR_YEARS * 365 * DAY_S

_WORDS = re.compile(r"\+?inf(inity)?|∞|never|open|ongoing|active|-1([.,]0+)?", re.IGNORECASE)
_LARGEST_INTEGERS = frozenset(str(2**bits - 1) for bits in (31, 32, 53, 63, 64))
_NINES = re.compile(r"9{6,}")
_LONG_STAY_S = 10 * DAY_S
_FIRST_YEARS = frozenset({0, 1, 1601, 1753, 1899, 1900, 1901, 1904, 1969, 1970})
"""Where calendars start, so what a date that was never set is printed as."""
_LAST_32_BIT_YEAR, _FAR_YEAR = 2038, 2099


def is_blank(end: Cell) -> bool:
    return is_absent(end.text) or end.text.lower() == "nat"


def is_sentinel(text: str, unit_s: float | None) -> bool:
    """Return whether an end or a duration stands for never, as `inf` or `-1` does."""
    whole = re.sub(r"[.,]0+$", "", text)
    if _NINES.fullmatch(whole):
        return float(whole) * (unit_s or 1) > _LONG_STAY_S
    return whole in _LARGEST_INTEGERS or bool(_WORDS.fullmatch(text))


def sentinels(starts: Sequence[Cell], ends: Sequence[Cell], unit_s: float | None) -> set[Cell]:
    """Find the ends that stand for never. A run of nines among times of its size is a time."""
    never = {end for end in ends if is_sentinel(end.text, unit_s)}
    nines = {end: len(run[0]) for end in never if (run := _NINES.match(end.text))}
    if not nines:
        return never
    wholes = (re.match("[0-9]*", cell.text) for cell in (*starts, *ends) if cell not in never)
    latest = max(float(whole[0] or 0) for whole in wholes if whole)
    return never - {
        end for end, digits in nines.items() if 0.9 < latest / 10 ** min(digits, 99) < 9
    }


def placeholder_dates(starts: Sequence[Cell], ends: Sequence[Cell]) -> set[Cell]:
    """Return the ends that are dates far from every start, however they are written."""
    years = {end: year for end in ends if (year := written_year(end.text)) is not None}
    if not years:
        return set()
    start_years = {written_year(start.text) or 0 for start in starts} - {0}
    last = max(start_years, default=_FAR_YEAR - FAR_YEARS - 1)
    first = min(start_years, default=last)
    return {
        end
        for end, year in years.items()
        if year > last + FAR_YEARS
        or (year == _LAST_32_BIT_YEAR and year > max(start_years, default=0) + 1)
        or (year in _FIRST_YEARS and year < first - 1)
    }


def open_ends_note(ends: Sequence[Cell]) -> list[str]:
    if not ends:
        return []
    others = f", as are {len(ends) - 1} more like it" if ends[1:] else ""
    return [f"{ends[0]} on line {ends[0].line} is taken to mean no end{others}"]
