"""Which calendar day each written day is: the order of its fields, and a year that it lacks."""

from __future__ import annotations

import re
from calendar import isleap
from collections.abc import Mapping
from contextlib import suppress
from datetime import date

from traffic.trace.model import Cell

LEAP_YEAR = 2000
"""The year that stands in for a missing one, since it has every day."""

_MONTH_NAMES = (
    "january february march april may june july august september october november december"
)
_MONTHS = {
    name[:length]: number
    for number, name in enumerate(_MONTH_NAMES.split(), start=1)
    for length in range(3, 10)
}
_YEAR_FIRST = "year"
_ORDERS = "day", "month", _YEAR_FIRST
_HALF_YEAR_DAYS, _NEARLY_A_YEAR_DAYS = 183, 300
_POINTED = re.compile(r"[0-9]+\.[0-9. ]+")
_FIX = "write dates as year-month-day, or give their pattern with --date-format"


def fields(day: str) -> list[str]:
    return re.findall(r"[0-9]+|[a-z]+", day.lower())


def settle_order(days: Mapping[str, Cell], notes: list[str]) -> dict[str, date]:
    """Return each day's date, in the one order of fields that fits them all."""
    readings = {day: _readings(day) for day in days}
    orders = list(_ORDERS)
    for day, cell in days.items():
        orders = [order for order in orders if order in readings[day]]
        if not readings[day]:
            raise cell.error(f"has no such date; {_FIX}")
        if not orders:
            raise cell.error(f"has day and month in another order than earlier rows; {_FIX}")
    dates = {order: {day: readings[day][order] for day in days} for order in orders}
    doubtful = next((day for day in days if len({dates[o][day] for o in orders}) > 1), None)
    if doubtful is None:
        if all(_POINTED.fullmatch(day) and int(fields(day)[0]) <= 12 for day in days):
            notes.append(
                "dates with points are taken to have the day first; "
                "for another order, give --date-format"
            )
        return dates[orders[0]]
    cell = days[doubtful]
    order = _likely_order(dates, cell)
    notes.append(
        f"{cell} on line {cell.line} is taken as {dates[order][doubtful]}, with the {order} "
        "first; for another order, give --date-format"
    )
    return dates[order]


def settle_years(days: Mapping[date, Cell], year: int | None, notes: list[str]) -> dict[date, date]:
    """Move days of `LEAP_YEAR` to the one year, or two in a row, that keep them closest."""
    ordered = sorted(days)
    gaps = {day: (day - ordered[i - 1]).days % 366 or 366 for i, day in enumerate(ordered)}
    first = max(gaps, key=gaps.__getitem__)
    if 366 - gaps[first] > _HALF_YEAR_DAYS:
        if year is None:
            raise days[first].error(
                "has no year, and the dates cover over six months; write the years, "
                "or if all are in one give it, as in --date-format year=2024"
            )
        first = ordered[0]
    if year is None:
        year = _stand_in_year(days, first)
        said = "dates have no year, and are taken to be less than six months apart"
    else:
        said = f"dates have no year, and are taken to start in {year}"
    notes.append(said + (", across a new year" if first != ordered[0] else ""))
    years = {day: year + (day < first) for day in days}
    for day, cell in days.items():
        if (day.month, day.day) == (2, 29) and not isleap(years[day]):
            raise cell.error(f"is no date in {years[day]}; give another year in --date-format")
    return {day: day.replace(year=years[day]) for day in days}


def _stand_in_year(days: Mapping[date, Cell], first: date) -> int:
    """A year for `first` that gives the true intervals, if the days show what they are."""
    leap_day = date(LEAP_YEAR, 2, 29)
    last = max(days, key=lambda day: (day - first).days % 366)
    if leap_day not in days and (leap_day - first).days % 366 < (last - first).days % 366:
        raise days[last].error(
            "has no year, so a 29 February may or may not come before it; "
            "give the first date's year, as in --date-format year=2024"
        )
    return LEAP_YEAR - (leap_day < first)


def _likely_order(dates: Mapping[str, Mapping[str, date]], cell: Cell) -> str:
    """Only a year of two digits is placed by likelihood: in the wrong place, days become years."""
    spans = {order: (max(d.values()) - min(d.values())).days for order, d in dates.items()}
    year_last = [order for order in dates if order != _YEAR_FIRST]
    first_span = spans.get(_YEAR_FIRST)
    last_span = min(spans[order] for order in year_last)
    if first_span is not None and first_span <= _HALF_YEAR_DAYS < _NEARLY_A_YEAR_DAYS < last_span:
        return _YEAR_FIRST
    order = year_last[0]
    if dates[order] != dates[year_last[-1]]:
        raise cell.error(f"is ambiguous, as the day or the month may come first; {_FIX}")
    if first_span is None or last_span <= _HALF_YEAR_DAYS < _NEARLY_A_YEAR_DAYS < first_span:
        return order
    if len({dates[order][day] - other for day, other in dates[_YEAR_FIRST].items()}) > 1:
        raise cell.error(f"is ambiguous, as the year may come first or last; {_FIX}")
    return order  # Both give the same intervals.


def _readings(text: str) -> dict[str, date]:
    """The date that `text` is, in each order. One that shows its order is the same in all."""
    a, b, c = (*fields(text), str(LEAP_YEAR))[:3]
    if a.isdigit() and len(a) == 4:
        orders = [(a, b, c)] * 3
    elif a.isalpha():
        orders = [(c, a, b)] * 3
    elif b.isalpha() or "." in text:
        orders = [(c, b, a), (c, b, a), (c, b, a) if len(c) == 4 else (a, b, c)]
    else:
        orders = [(c, b, a), (c, a, b), (a, b, c)]
    readings = {}
    for order, (year, month, day) in zip(_ORDERS, orders, strict=True):
        with suppress(ValueError, KeyError):
            number = int(month) if month.isdigit() else _MONTHS[month]
            readings[order] = date(_full_year(year), number, int(day))
    return readings


def _full_year(year: str) -> int:
    """As `strptime` has it, 69 is 1969 and 68 is 2068."""
    if len(year) not in (2, 4):
        raise ValueError(year)
    return int(year) if len(year) == 4 else 1969 + (int(year) - 69) % 100
