"""How long sessions last: `90`, `0:01:30`, `1m30s` or `PT1M30S`."""

from __future__ import annotations

import re
from collections.abc import Sequence
from decimal import Decimal

from traffic.trace.decimals import is_number, read_numbers
from traffic.trace.model import Cell
from traffic.trace.numeric_times import Number
from traffic.trace.open_ends import FAR_S
from traffic.trace.units import DAY_S, UNITS_S

_CLOCK = re.compile(
    r"(?:(\d{1,5}) days?,? )?(\d{1,5}):([0-5]\d)(?::([0-5]\d))?([.,]\d+)?", re.ASCII
)
_ISO = re.compile(r"^p(\d+d)?(?:t|$)")
_PART = re.compile(r"(\d{1,12}(?:\.\d+)?) ?([a-z]+) ?", re.ASCII)
_PART_UNITS_S = UNITS_S | {"m": 60.0, "d": DAY_S, "day": DAY_S}


def read_durations(
    cells: Sequence[Cell], delimiter: str, unit_s: float | None, others: Sequence[Cell]
) -> dict[Cell, Decimal]:
    """Return each cell's seconds.

    `others` are the file's other times, which may show its decimal mark.
    """
    numbers = [cell for cell in (*cells, *others) if is_number(cell.text)]
    values = dict(zip(numbers, read_numbers(numbers, delimiter), strict=True))
    durations_s = {}
    for cell in cells:
        if cell in values:
            durations_s[cell] = Number(cell, values[cell], unit_s).seconds()
        else:
            durations_s[cell] = _spelt_s(cell, unit_s)
        if durations_s[cell] < 0:
            raise cell.error("is a negative duration; correct it, or leave an unknown one empty")
        if durations_s[cell] > FAR_S:
            raise cell.error(
                "is too long for a duration; give its unit, as in --date-format duration=ns"
            )
    return durations_s


def needs_unit(text: str) -> bool:
    clock = _CLOCK.fullmatch(text)
    return is_number(text) or bool(clock and not clock[4])


def _spelt_s(cell: Cell, unit_s: float | None) -> Decimal:
    if clock := _CLOCK.fullmatch(cell.text):
        days, first, second, third, fraction = clock.groups("")
        last_s = Decimal((third or second) + fraction.replace(",", "."))
        if third:
            return int(days or 0) * DAY_S + int(first) * 3600 + int(second) * 60 + last_s
        if unit_s not in (60, 3600):
            raise cell.error(
                "is ambiguous; give --date-format duration=min for minutes and seconds, "
                "or duration=h for hours and minutes"
            )
        return int(days or 0) * DAY_S + (int(first) * 60 + last_s) * int(unit_s // 60)
    text = _ISO.sub(r"\1", cell.text.lower().replace("\N{GREEK SMALL LETTER MU}", "u"))
    parts = _PART.findall(text)
    if not parts or _PART.sub("", text) or any(unit not in _PART_UNITS_S for _, unit in parts):
        raise cell.error("is not a duration; write seconds, or h:mm:ss")
    return sum((Decimal(n) * Decimal(str(_PART_UNITS_S[unit])) for n, unit in parts), Decimal())
