"""From all the times in a file, however written, to seconds from the start of the trace."""

from __future__ import annotations

from collections.abc import Sequence
from decimal import Decimal
from unicodedata import normalize

from traffic.trace.dates import CLOCK, COMPACT_DATE, DATE, read_clocks, read_dates
from traffic.trace.decimals import is_number, read_numbers
from traffic.trace.model import Cell

_EPOCH_FROM_S = 10**8  # 1973 as a date, and three years as a wait
_EPOCH_UNITS = {"seconds": 1, "milliseconds": 10**3, "microseconds": 10**6, "nanoseconds": 10**9}
_SPREADSHEET_DAYS = (36526, 55153)  # the years 2000 to 2050
_LONG_WAIT_S = 3600

_Reading = tuple[list[Decimal], list[str]]


def read_times(
    cells: Sequence[Cell], delimiter: str, unit_s: float | None
) -> tuple[list[float], list[str]]:
    """Each cell's time, and notes for the user."""
    cells = [_tidied(cell) for cell in cells]
    kind = _kind(cells[0])
    for cell in cells:
        if (other := _kind(cell)) != kind:
            raise cell.error(
                f"is {other}, but {cells[0]} on line {cells[0].line} is {kind}; use one kind"
            )
    if kind == "a number":
        times_s, notes = _from_numbers(cells, read_numbers(cells, delimiter), unit_s)
    elif kind == "a date":
        times_s, notes = _from_first(cells, read_dates(cells), "dates")
    else:
        times_s, notes = read_clocks(cells), []
        if min(times_s) >= _LONG_WAIT_S:
            times_s, notes = _from_first(cells, times_s, "times of day")
    if (first_s := min(times_s)) >= _LONG_WAIT_S:
        notes.append(f"nothing happens in the first {first_s:.0f} s")
    return list(map(float, times_s)), notes


def _tidied(cell: Cell) -> Cell:
    """With plain spaces and digits, and `20240201201500` spelt out lest it pass for a number."""
    if compact := COMPACT_DATE.fullmatch(cell.text):
        return Cell(cell.line, compact.expand(r"\1-\2-\3 \4:\5:\6"))
    return cell if cell.text.isascii() else Cell(cell.line, normalize("NFKC", cell.text))


def _kind(cell: Cell) -> str:
    if is_number(cell.text):
        return "a number"
    if DATE.fullmatch(cell.text):
        return "a date"
    if CLOCK.fullmatch(cell.text):
        return "a time of day"
    raise cell.error("is not a time; write seconds, or a date such as 2024-02-01 20:15:00")


def _from_numbers(cells: Sequence[Cell], numbers: list[Decimal], unit_s: float | None) -> _Reading:
    low, high = min(numbers), max(numbers)
    lowest, highest = cells[numbers.index(low)], cells[numbers.index(high)]
    if low < 0:
        raise lowest.error("is negative; times count from 0, and an unknown end is left empty")
    if unit_s is None and _look_like_days(low, high):
        raise lowest.error(
            "may be a spreadsheet's count of days; format the column as dates, "
            "or end its name in _s if it has seconds"
        )
    scale = Decimal(str(unit_s or 1))
    if high * scale < _EPOCH_FROM_S:
        return [number * scale for number in numbers], []
    for name, per_second in _EPOCH_UNITS.items():
        if low / per_second >= _EPOCH_FROM_S and high / per_second < 100 * _EPOCH_FROM_S:
            if "e" in highest.text.lower() and len(high.as_tuple().digits) < 10:
                raise highest.error("was rounded when it was saved; export it with all its digits")
            return _from_first(cells, [number / per_second for number in numbers], f"epoch {name}")
    raise highest.error(
        f"is too large for a time from the start, and with {lowest} on line {lowest.line} "
        "the times are not epoch times in one unit; use one kind"
    )


def _look_like_days(low: Decimal, high: Decimal) -> bool:
    first, last = _SPREADSHEET_DAYS
    return first <= low < high <= last and high - low < 7 and bool(low % 1 or high % 1)


def _from_first(cells: Sequence[Cell], times_s: list[Decimal], what: str) -> _Reading:
    first_s = min(times_s)
    first = cells[times_s.index(first_s)]
    note = f"times are {what}, counted from the first event, {first} on line {first.line}"
    return [time_s - first_s for time_s in times_s], [note]
