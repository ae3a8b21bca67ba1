"""Times that are numbers: from the start, from an epoch, or a spreadsheet's count of days."""

from __future__ import annotations

import re
from collections.abc import Sequence
from decimal import Decimal
from typing import NamedTuple

from traffic.trace.dates import parsed
from traffic.trace.model import Cell
from traffic.trace.open_ends import FAR_S
from traffic.trace.units import DAY_S, unit_name

_EPOCH_FROM_S = 10**8  # 1973 as a date, and three years as a wait
_EPOCH_TO_S = 10**10
_YEAR_10000_S = 26 * 10**10
_EPOCH_UNITS_S = (1.0, 1e-3, 1e-6, 1e-9)
_SPREADSHEET_DAYS = (32874, 55153)  # the years 1990 to 2050
_SPREADSHEET_2000 = 36526
_LAST_SPREADSHEET_DAY = 2958465
# Ten digits that start with 1 are left to be epoch seconds, which many would fit by chance.
_DIGIT_DATES = {
    r"(19|20)\d{6}": ("%Y%m%d",),
    r"2\d{9}": ("%Y%m%d%H", "%y%m%d%H%M"),
    r"[0-39]\d{11}": ("%Y%m%d%H%M", "%y%m%d%H%M%S"),
    r"(19|20)\d{15}": ("%Y%m%d%H%M%S%f",),
}


class Number(NamedTuple):
    cell: Cell
    value: Decimal
    unit_s: float | None
    """The number's unit, as its column's name or `--date-format` gives it."""

    def seconds(self, unit_s: float | None = None) -> Decimal:
        unit_s = unit_s or self.unit_s or 1
        seconds = self.value * Decimal(str(unit_s))
        # A second is no finite decimal of a day, and a spreadsheet keeps milliseconds.
        return (seconds * 1000).to_integral_value() / 1000 if unit_s == DAY_S else seconds


class Scale(NamedTuple):
    """How a file's numbers become seconds."""

    epoch: str | None = None
    """What the times are, if they do not count from the start of the trace."""
    unit_s: float | None = None
    """The unit that the numbers' size shows, if not the one that they were given."""

    def is_open(self, end: Number, last_start_s: Decimal) -> bool:
        """Return whether an end is the epoch itself, or far in the future."""
        end_s = end.seconds(self.unit_s)
        return bool(self.epoch) and (end_s == 0 or last_start_s + FAR_S < end_s < _YEAR_10000_S)


def find_scale(numbers: Sequence[Number], is_told: bool) -> Scale:
    """Return the unit and the origin of some times.

    `is_told` is true if the units come from `--date-format`, so that no other may be tried.
    """
    lowest, highest = min(numbers, key=Number.seconds), max(numbers, key=Number.seconds)
    if lowest.value < 0:
        raise lowest.cell.error("is negative; times count from 0, and an unknown end is left empty")
    if highest.seconds() < _EPOCH_FROM_S:
        return Scale()
    for unit_s in (None,) if is_told else (None, *_EPOCH_UNITS_S):
        if lowest.seconds(unit_s) >= _EPOCH_FROM_S and highest.seconds(unit_s) < _EPOCH_TO_S:
            if "e" in highest.cell.text.lower() and len(highest.value.as_tuple().digits) < 10:
                raise highest.cell.error(
                    "was rounded when it was saved; export it with all its digits"
                )
            name = unit_name(unit_s or lowest.unit_s or 1.0)
            return Scale("counts of days" if name == "days" else f"epoch {name}", unit_s)
    raise highest.cell.error(
        f"is too large for a time from the start, and with {lowest.cell} on line "
        f"{lowest.cell.line} the times are not epoch times in one unit; use one kind, "
        "or give their unit or pattern with --date-format"
    )


def refuse_possible_dates(starts: Sequence[Number], ends: Sequence[Number]) -> None:
    """Check numbers that have no unit, lest they be dates."""
    first = starts[0].cell
    for digits, patterns in _DIGIT_DATES.items():
        if all(re.fullmatch(digits, start.cell.text) for start in starts):
            texts = [n.cell.text for n in (*starts, *ends) if re.fullmatch(digits, n.cell.text)]
            for pattern in patterns:
                if all(parsed(text, pattern) for text in texts):
                    unit = {12: "ms", 17: "us"}.get(len(first.text), "s")
                    raise first.error(
                        f"may be a date or a number; give --date-format {pattern} "
                        f"or another pattern, or a unit such as --date-format {unit}"
                    )
    bounded = [end for end in ends if 0 < end.value < _LAST_SPREADSHEET_DAY]
    if look_like_days([number.value for number in (*starts, *bounded)]):
        raise first.error(
            "may be a spreadsheet's count of days; give --date-format spreadsheet if it is, "
            "or --date-format s if it is seconds"
        )


def look_like_days(values: Sequence[Decimal]) -> bool:
    """Tell a spreadsheet's days from seconds since midnight, which are numbers of the same size.

    As seconds they would be over in moments, or have long fractions that all fit seconds of a day.
    """
    low, high = min(values), max(values)
    if not _SPREADSHEET_DAYS[0] <= low <= high <= _SPREADSHEET_DAYS[1]:
        return False
    if low >= _SPREADSHEET_2000 and 0 < high - low < 7 and (low % 1 or high % 1):
        return True
    is_long = any(round(value, 9) != round(value, 6) for value in values)
    return is_long and all(abs(v * DAY_S - round(v * DAY_S)) < 0.01 for v in values)
