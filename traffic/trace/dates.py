"""Dates and times of day. Nothing is guessed: a column must settle its own order and zone."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from datetime import date
from decimal import Decimal
from itertools import pairwise

from traffic.trace.model import Cell

DAY_S = 24 * 3600

_CLOCK = (
    r"(?P<hour>\d{1,2}):(?P<minute>[0-5]\d)(?::(?P<second>[0-5]\d(?:[.,]\d+)?))?"
    r"\s*(?:(?P<half>[ap])\.?m\.?)?"
)
_ZONE = (
    r"\s*(?:(?:utc|gmt)?(?P<sign>[-+])(?P<hours>[01]?\d):?(?P<minutes>[0-5]\d)?"
    r"|(?P<zone>[a-z]{1,5}))?"
)
_DAY = (
    r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
    r"(?P<day>(?:\d{1,4}|[a-z]{3,9})[-/. ]{1,2}(?:\d{1,2}|[a-z]{3,9})[-/., ]{1,2}\d{1,4})"
)
_FLAGS = re.IGNORECASE | re.ASCII
CLOCK = re.compile(_CLOCK, _FLAGS)
DATE = re.compile(rf"{_DAY}(?:(?:[t:_]|,?\s+){_CLOCK}{_ZONE})?", _FLAGS)
COMPACT_DATE = re.compile(r"(20\d\d)([01]\d)([0-3]\d)T?([0-2]\d)([0-5]\d)([0-5]\d(?:\.\d+)?Z?)")

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_ISO_FIX = "write dates as year-month-day, such as 2024-02-01 20:15:00"


def read_dates(cells: Sequence[Cell]) -> list[Decimal]:
    """Seconds from a common origin, for cells that match `DATE`."""
    days: dict[str, Cell] = {}
    zones: dict[str, Cell] = {}
    moments = []
    for cell in cells:
        match = DATE.fullmatch(cell.text)
        assert match
        zone, offset_s = _zone(match)
        days.setdefault(match["day"], cell)
        zones.setdefault(zone, cell)
        clock_s = _clock_s(match, cell) if match["hour"] else Decimal()
        if clock_s > DAY_S:
            raise cell.error("has no such time of day")
        moments.append((match["day"], clock_s - offset_s))
    first, *others = zones.values()
    if others:
        raise others[0].error(
            f"may be in another time zone than {first} on line {first.line}; "
            "give every time an offset such as +01:00, or none"
        )
    midnights_s = _midnights_s(days)
    return [midnights_s[day] + clock_s for day, clock_s in moments]


def read_clocks(cells: Sequence[Cell]) -> list[Decimal]:
    """Seconds from 0:00:00, for cells that match `CLOCK`."""
    times_s = []
    for cell in cells:
        match = CLOCK.fullmatch(cell.text)
        assert match
        if not (match["second"] or match["half"]):
            raise cell.error(f"is ambiguous; write {cell.text}:00 or 0:{cell.text:0>5}")
        times_s.append(_clock_s(match, cell))
    ordered = sorted(zip(times_s, cells, strict=True))
    for (earlier_s, cell), (later_s, _) in pairwise(ordered):
        if later_s - earlier_s > DAY_S / 2:
            raise cell.error("may be on the next day; give every time its date")
    return times_s


def _clock_s(match: re.Match[str], cell: Cell) -> Decimal:
    hour = int(match["hour"])
    if half := match["half"]:
        if hour > 12:
            raise cell.error("has no such time of day")
        hour = hour % 12 + (12 if half in "pP" else 0)
    second = Decimal((match["second"] or "0").replace(",", "."))
    return hour * 3600 + int(match["minute"]) * 60 + second


def _zone(match: re.Match[str]) -> tuple[str, int]:
    """The clock that a time is compared on, and how far ahead of that clock it is written."""
    if match["sign"]:
        offset_s = int(match["hours"]) * 3600 + int(match["minutes"] or 0) * 60
        return "UTC", offset_s if match["sign"] == "+" else -offset_s
    name = (match["zone"] or "").upper()
    return "UTC" if name in ("Z", "GMT") else name, 0


def _midnights_s(days: Mapping[str, Cell]) -> dict[str, int]:
    """Each day's start, in whichever order of day and month fits them all."""
    readings = {day: _readings(day) for day in days}
    orders = {"day first", "month first"}
    for day, cell in days.items():
        orders &= readings[day].keys()
        if not readings[day]:
            raise cell.error(f"has no such date; {_ISO_FIX}")
        if not orders:
            raise cell.error(f"has day and month in another order than earlier rows; {_ISO_FIX}")
    for day, cell in days.items():
        if len({readings[day][order] for order in orders}) > 1:
            raise cell.error(f"is ambiguous, as the day or the month may come first; {_ISO_FIX}")
    return {day: readings[day][min(orders)].toordinal() * DAY_S for day in days}


def _readings(text: str) -> dict[str, date]:
    """The dates that `text` can be, where the day comes first and where the month does."""
    a, b, c = re.findall(r"\w+", text.lower())
    if a.isdigit() and len(a) == 4:
        day_first = month_first = (a, b, c)
    elif a.isalpha():
        day_first = month_first = (c, a, b)
    elif b.isalpha() or "." in text:
        day_first = month_first = (c, b, a)
    else:
        day_first, month_first = (c, b, a), (c, a, b)
    readings = {}
    for order, (year, month, day) in (("day first", day_first), ("month first", month_first)):
        with suppress(ValueError):
            number = int(month) if month.isdigit() else _MONTHS.index(month[:3]) + 1
            readings[order] = date(int(year) + (2000 if len(year) == 2 else 0), number, int(day))
    return readings
