"""Dates and times of day, in the usual spellings or by a pattern. A file has one order and zone."""

from __future__ import annotations

import re
from collections.abc import Sequence
from datetime import date, datetime, timedelta
from decimal import Decimal
from itertools import pairwise
from typing import NamedTuple

from traffic.trace.date_format import directives
from traffic.trace.days import LEAP_YEAR, fields, settle_order, settle_years
from traffic.trace.model import Cell, TraceError
from traffic.trace.units import DAY_S

_CLOCK = (
    r"(?P<hour>\d{1,2}):(?P<minute>[0-5]\d)(?::(?P<second>[0-5]\d(?:[.,]\d+)?))?"
    r"\s*(?:(?P<half>[ap])\.?m\.?)?"
)
_ZONE = (
    r"\s*(?:(?:utc|gmt)?(?P<sign>[-+])(?P<hours>[01]?\d):?(?P<minutes>[0-5]\d)?"
    r"(?: (?![ap]m)[a-z]{1,5}| ?\([a-z ]+\)|\[[\w/+-]+\])?|(?P<zone>[a-z]{1,5}))?"
)
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? +)?"
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_DAY = r"(?P<day>(?:\d{1,4}|[a-z]{3,9})[-/. ]{1,2}(?:\d{1,2}|[a-z]{3,9})[-/., ]{1,2}\d{1,4})"
_DAY_OF_YEAR = rf"(?P<day>{_MONTH}[-/. ]+\d\d?|\d\d?[-/. ]+{_MONTH}|\d\d?[-/.]\d\d?\.?),?\s+"
_FLAGS = re.IGNORECASE | re.ASCII
CLOCK = re.compile(_CLOCK, _FLAGS)
# Apache puts a colon after the year, but one after a space and two digits follows an hour.
_BEFORE_CLOCK = r"(?:[t_-]|(?<! \d\d)(?<! \d):|,?\s+(?:at )?)"
DATE = re.compile(rf"{_WEEKDAY}{_DAY}(?:{_BEFORE_CLOCK}{_CLOCK}{_ZONE})?", _FLAGS)
COMPACT_DATE = re.compile(
    r"(?P<day>(?:19|20|99)\d\d[01]\d[0-3]\d)[t_ -]?(?P<hour>[0-2]\d):?(?P<minute>[0-5]\d):?"
    rf"(?P<second>[0-5]\d(?:\.\d+)?){_ZONE}",
    _FLAGS,
)
_SPELLINGS = (
    DATE,
    # As syslog, ctime and date(1) write them.
    re.compile(rf"{_WEEKDAY}{_DAY_OF_YEAR}{_CLOCK}{_ZONE}(?: +(?P<year>\d{{4}}))?", _FLAGS),
    re.compile(rf"{_WEEKDAY}{_DAY_OF_YEAR}{_CLOCK} (?P<year>\d{{4}}){_ZONE}", _FLAGS),
    COMPACT_DATE,
)


class _Moment(NamedTuple):
    day: str
    """Its two or three fields, as written."""
    clock_s: Decimal
    """From that day's midnight in `zone`."""
    zone: str


def is_date(text: str) -> bool:
    return _match(text) is not None


def written_year(text: str) -> int | None:
    """Return the year, if `text` is a date that has one of four digits."""
    match = _match(text)
    years = [field for field in fields(_day(match)) if len(field) == 4] if match else []
    return next((int(year) for year in years if year.isdigit()), None)


def has_date(pattern: str) -> bool:
    return not {"d", "j"}.isdisjoint(directives(pattern))


def parsed(text: str, pattern: str) -> datetime | None:
    """Parse a date by a `strptime` pattern, or return `None` if it does not fit.

    The year is `LEAP_YEAR` if the pattern has none.
    """
    if "%f" in pattern:
        text = re.sub(r"(?<=:\d\d[.,]\d{6})\d+", "", text)  # strptime stops at microseconds
    if not _has_year(pattern):
        text, pattern = f"{LEAP_YEAR} {text}", f"%Y {pattern}"
    try:
        return datetime.strptime(text, pattern)
    except ValueError:
        return None


def read_dates(
    cells: Sequence[Cell],
    notes: list[str] | None = None,
    pattern: str | None = None,
    year: int | None = None,
) -> list[Decimal]:
    """Return seconds from a common origin, for cells that pass `is_date` or must fit `pattern`."""
    notes = [] if notes is None else notes
    moments = [_by_pattern(cell, pattern) if pattern else _by_spelling(cell) for cell in cells]
    days: dict[str, Cell] = {}
    zones: dict[str, Cell] = {}
    for moment, cell in zip(moments, cells, strict=True):
        days.setdefault(moment.day, cell)
        zones.setdefault(moment.zone, cell)
    first, *others = zones.values()
    if others:
        raise others[0].error(
            f"may be in another time zone than {first} on line {first.line}; "
            "give every time an offset such as +01:00, or none"
        )
    dates = _dates(days, year, notes)
    return [dates[day].toordinal() * DAY_S + clock_s for day, clock_s, _ in moments]


def read_clocks(cells: Sequence[Cell], pattern: str | None = None) -> list[Decimal]:
    """Return seconds from 0:00:00, for cells that match `CLOCK` or are to fit `pattern`."""
    times_s = [_by_pattern(cell, pattern).clock_s if pattern else _lone_s(cell) for cell in cells]
    ordered = sorted(zip(times_s, cells, strict=True))
    for (earlier_s, cell), (later_s, _) in pairwise(ordered):
        if later_s - earlier_s > DAY_S / 2:
            raise cell.error("may be on the next day; give every time its date")
    return times_s


def _dates(days: dict[str, Cell], year: int | None, notes: list[str]) -> dict[str, date]:
    yearless = [cell for day, cell in days.items() if len(fields(day)) == 2]
    if 0 < len(yearless) < len(days):
        raise yearless[0].error("has no year, but other dates have one; write them all one way")
    dates = settle_order(days, notes)
    if yearless:
        moved = settle_years({dates[day]: cell for day, cell in days.items()}, year, notes)
        return {day: moved[dates[day]] for day in days}
    if year is not None:
        raise TraceError(f"--date-format year={year} has no effect: the dates have their years")
    return dates


def _match(text: str) -> re.Match[str] | None:
    text = text[1:-1] if text.startswith("[") and text.endswith("]") else text
    return next(filter(None, (spelling.fullmatch(text) for spelling in _SPELLINGS)), None)


def _day(match: re.Match[str]) -> str:
    day = match["day"]
    if day.isdigit():
        return f"{day[:4]}-{day[4:6]}-{day[6:]}"
    return f"{day} {year}" if (year := match.groupdict().get("year")) else day


def _has_year(pattern: str) -> bool:
    return not {"y", "Y"}.isdisjoint(directives(pattern))


def _by_spelling(cell: Cell) -> _Moment:
    match = _match(cell.text)
    assert match
    zone, offset_s = _zone(match)
    clock_s = _clock_s(match, cell) if match["hour"] else Decimal()
    if clock_s > DAY_S:
        raise cell.error("has no such time of day")
    return _Moment(_day(match), clock_s - offset_s, zone)


def _by_pattern(cell: Cell, pattern: str) -> _Moment:
    if (when := parsed(cell.text, pattern)) is None:
        raise cell.error(f"does not fit --date-format {pattern!r:.60}")
    midnight = when.replace(hour=0, minute=0, second=0, microsecond=0)
    clock = when - midnight - (when.utcoffset() or timedelta())
    day = when.date().isoformat() if _has_year(pattern) else when.ctime()[4:10]
    return _Moment(day, Decimal(clock // timedelta(microseconds=1)) / 10**6, "")


def _lone_s(cell: Cell) -> Decimal:
    match = CLOCK.fullmatch(cell.text)
    assert match
    if not (match["second"] or match["half"]):
        raise cell.error(
            f"is ambiguous; write {cell.text}:00 or 0:{cell.text:0>5}, "
            "or give --date-format %H:%M or %M:%S"
        )
    return _clock_s(match, cell)


def _clock_s(match: re.Match[str], cell: Cell) -> Decimal:
    hour = int(match["hour"])
    if half := match.groupdict().get("half"):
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
