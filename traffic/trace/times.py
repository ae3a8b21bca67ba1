"""Turning the times in a file, however written, into seconds from the start of the trace."""

from __future__ import annotations

from collections.abc import Sequence
from decimal import Decimal
from itertools import pairwise
from typing import NamedTuple
from unicodedata import normalize

from traffic.trace import dates, open_ends
from traffic.trace.date_format import DateFormat
from traffic.trace.decimals import is_number, read_numbers
from traffic.trace.durations import needs_unit, read_durations
from traffic.trace.model import Cell, TraceError
from traffic.trace.numeric_times import Number, find_scale, refuse_possible_dates
from traffic.trace.units import DAY_S, unit_name

_LONG_WAIT_S = 3600
_NUMBER, _DATE, _CLOCK = "a number", "a date", "a time of day"


class Column(NamedTuple):
    cells: Sequence[Cell] = ()
    unit_s: float | None = None
    """The unit in the column's name."""


_Seconds = dict[Cell, Decimal]


def read_times(
    cells: Sequence[Cell], delimiter: str, unit_s: float | None
) -> tuple[list[float], list[str]]:
    """Return each cell's time, and notes for the user."""
    reader = TimeReader(delimiter, DateFormat())
    return reader.starts_and_ends(Column(cells, unit_s), Column())[0], reader.notes


class TimeReader:
    """A reader of one file's times, which gathers `notes` on what it assumed.

    An open end is `None`.
    """

    def __init__(self, delimiter: str, date_format: DateFormat) -> None:
        self.notes: list[str] = []
        self._delimiter, self._format = delimiter, date_format
        self._epoch: str | None = None
        """What the times are, if they do not count from the start of the trace."""
        self._unit_s: float | None = None
        """That of the times, if they are numbers."""
        self._is_unit_assumed = self._is_unit_used = False

    def starts_and_ends(
        self, starts: Column, ends: Column
    ) -> tuple[list[float], list[float | None]]:
        if self._format.duration_unit_s:
            raise TraceError("--date-format duration= has no effect: no durations are read")
        starts, ends = _tidied(starts), _tidied(ends)
        starts_s, ends_s = self._moments(starts, ends)
        return self._from_origin(starts.cells, starts_s, ends.cells, ends_s)

    def with_durations(
        self, moments: Column, durations: Column, are_ends: bool
    ) -> tuple[list[float], list[float | None]]:
        """Return sessions' starts and ends, from either of them and a duration in each row."""
        moments, durations = _tidied(moments), _tidied(durations)
        given_s, _ = self._moments(moments, Column(), durations.cells)
        lengths_s = self._durations(durations, moments.cells)
        starts_s, ends_s = {}, {}
        for cell, length in zip(moments.cells, durations.cells, strict=True):
            starts_s[cell] = given_s[cell]
            if length in lengths_s:
                starts_s[cell] -= lengths_s[length] if are_ends else 0
                ends_s[cell] = starts_s[cell] + lengths_s[length]
            elif are_ends:
                raise length.error("is no duration, so the session has no start; fill it in")
            if starts_s[cell] < 0 and not self._epoch:
                raise length.error("puts the start before time 0; correct it, or the end")
        return self._from_origin(moments.cells, starts_s, moments.cells, ends_s, are_ends)

    def _moments(
        self, starts: Column, ends: Column, others: Sequence[Cell] = ()
    ) -> tuple[_Seconds, _Seconds]:
        """Seconds from any one origin. Ends that are open are left out."""
        filled = [end for end in ends.cells if not open_ends.is_blank(end)]
        unit_s = ends.unit_s or self._format.unit_s
        never = open_ends.placeholder_dates(starts.cells, filled)
        never |= open_ends.sentinels(starts.cells, filled, unit_s)
        kind = self._kind(starts.cells[0], starts.unit_s)
        if kind == _DATE:
            never.update(end for end in filled if not end.text.strip("0"))
        ends = ends._replace(cells=[end for end in filled if end not in never])
        for column in (starts, ends):
            for cell in column.cells:
                if (other := self._kind(cell, column.unit_s)) != kind:
                    first = starts.cells[0]
                    raise cell.error(
                        f"is {other}, but {first} on line {first.line} is {kind}; use one kind"
                    )
        if self._format.year and kind != _DATE:
            raise TraceError("--date-format year= has no effect: the times are not dates")
        if kind == _NUMBER:
            starts_s, ends_s = self._from_numbers(starts, ends, others)
        else:
            starts_s, ends_s = self._from_text(kind, starts.cells, ends.cells)
        self.notes += open_ends.open_ends_note([end for end in filled if end not in ends_s])
        return starts_s, ends_s

    def _kind(self, cell: Cell, unit_s: float | None) -> str:
        if pattern := self._format.pattern:
            return _DATE if dates.has_date(pattern) else _CLOCK
        if is_number(cell.text):
            # Only in the smallest units is 20240314200000 a likely number.
            may_be_date = not self._format.unit_s and unit_s not in (1e-6, 1e-9)
            return _DATE if may_be_date and dates.COMPACT_DATE.fullmatch(cell.text) else _NUMBER
        if dates.is_date(cell.text):
            return _DATE
        if dates.CLOCK.fullmatch(cell.text):
            return _CLOCK
        raise cell.error(
            "is not a time; write seconds, or a date such as 2024-02-01 20:15:00, "
            "or give its pattern with --date-format"
        )

    def _from_text(
        self, kind: str, starts: Sequence[Cell], ends: Sequence[Cell]
    ) -> tuple[_Seconds, _Seconds]:
        cells = [*starts, *ends]
        if kind == _DATE:
            seconds = dates.read_dates(cells, self.notes, self._format.pattern, self._format.year)
            self._epoch = "dates"
        else:
            seconds = dates.read_clocks(cells, self._format.pattern)
            self._epoch = None if 0 <= min(seconds) < _LONG_WAIT_S else "times of day"
        times_s = dict(zip(cells, seconds, strict=True))
        far_s = max(times_s[start] for start in starts) + open_ends.FAR_S
        return {c: times_s[c] for c in starts}, {c: times_s[c] for c in ends if times_s[c] < far_s}

    def _from_numbers(
        self, start_column: Column, end_column: Column, others: Sequence[Cell]
    ) -> tuple[_Seconds, _Seconds]:
        columns = [column for column in (start_column, end_column) if column.cells]
        cells = [*start_column.cells, *end_column.cells, *(c for c in others if is_number(c.text))]
        values = dict(zip(cells, read_numbers(cells, self._delimiter), strict=True))
        starts, ends = (
            [Number(cell, values[cell], unit_s or self._format.unit_s) for cell in column_cells]
            for column_cells, unit_s in (start_column, end_column)
        )
        named_s = {column.unit_s for column in columns}
        is_told = self._format.unit_s is not None
        self._is_unit_used = bool(named_s & {None, self._format.unit_s})
        if not is_told and None in named_s and named_s - {None, 1.0}:
            raise (ends if start_column.unit_s else starts)[0].cell.error(
                "has no unit, though the other column of times names one; give "
                + _same_unit_or_seconds("", start_column.unit_s or end_column.unit_s)
            )
        if not is_told and named_s == {None}:
            refuse_possible_dates(starts, ends)
        scale = find_scale(starts, is_told)
        last_start_s = max(start.seconds(scale.unit_s) for start in starts)
        ends = [end for end in ends if not scale.is_open(end, last_start_s)]
        scale = find_scale([*starts, *ends], is_told)
        self._epoch, self._unit_s = scale.epoch, scale.unit_s or starts[0].unit_s or 1.0
        self._is_unit_assumed = not (is_told or scale.epoch) and named_s == {None}
        return (
            {start.cell: start.seconds(scale.unit_s) for start in starts},
            {end.cell: end.seconds(scale.unit_s) for end in ends},
        )

    def _durations(self, column: Column, others: Sequence[Cell]) -> _Seconds:
        """Those that are open are left out."""
        told_s = self._format.duration_unit_s
        unit_s = column.unit_s or told_s or self._format.unit_s
        filled = [cell for cell in column.cells if not open_ends.is_blank(cell)]
        never = {cell for cell in filled if open_ends.is_sentinel(cell.text, unit_s)}
        self.notes += open_ends.open_ends_note(sorted(never))
        cells = [cell for cell in filled if cell not in never]
        bare = next((cell for cell in cells if needs_unit(cell.text)), None)
        if told_s and (told_s != unit_s or not bare):
            raise TraceError("--date-format duration= has no effect: the durations have a unit")
        if bare and not (column.unit_s or told_s) and is_number(bare.text):
            if not unit_s and self._unit_s not in (None, 1.0):
                raise bare.error(
                    f"is a duration with no unit, beside times in {unit_name(self._unit_s or 1)}; "
                    f"give {_same_unit_or_seconds('duration=', self._unit_s)}"
                )
            if self._epoch or unit_s:
                self.notes.append(
                    f"durations are taken as {unit_name(unit_s or 1)}; "
                    "for another unit, give such as --date-format duration=min"
                )
        self._is_unit_used |= bool(bare) and not told_s and unit_s == self._format.unit_s
        return read_durations(cells, self._delimiter, unit_s, others if self._unit_s else ())

    def _from_origin(
        self,
        starts: Sequence[Cell],
        starts_s: _Seconds,
        ends: Sequence[Cell],
        ends_s: _Seconds,
        are_ends: bool = False,
    ) -> tuple[list[float], list[float | None]]:
        if self._format.unit_s and not self._is_unit_used:
            raise TraceError(
                f"--date-format {unit_name(self._format.unit_s)} has no effect: "
                "the times are not numbers, or their columns name another unit"
            )
        ordered = sorted((s, cell) for times_s in (starts_s, ends_s) for cell, s in times_s.items())
        for (earlier_s, earlier), (later_s, cell) in pairwise(ordered):
            if later_s - earlier_s > open_ends.FAR_S:
                raise cell.error(
                    f"is over {open_ends.FAR_YEARS} years after {earlier} on line {earlier.line}; "
                    "correct one of them, or give --date-format"
                )
        (first_s, first), (last_s, _) = ordered[0], ordered[-1]
        if self._epoch:
            event = "the start of the session that ends at " if are_ends else ""
            self.notes.append(
                f"times are {self._epoch}, counted from the first event, "
                f"{event}{first} on line {first.line}"
            )
        elif first_s >= _LONG_WAIT_S:
            self.notes.append(f"nothing happens in the first {first_s:.0f} s")
        if self._is_unit_assumed and (first_s >= _LONG_WAIT_S or last_s > DAY_S):
            self.notes.append(
                "times are taken as seconds; if they are not, give a unit, a pattern or "
                "spreadsheet with --date-format"
            )
        origin_s = first_s if self._epoch else 0
        return (
            [float(starts_s[start] - origin_s) for start in starts],
            [float(ends_s[end] - origin_s) if end in ends_s else None for end in ends],
        )


def _same_unit_or_seconds(setting: str, unit_s: float | None) -> str:
    option = f"--date-format {setting}"
    return f"{option}{unit_name(unit_s or 1)} if it is the same, or such as {option}s"


def _tidied(column: Column) -> Column:
    """With plain spaces and digits."""
    cells = [
        cell if cell.text.isascii() else Cell(cell.line, normalize("NFKC", cell.text))
        for cell in column.cells
    ]
    return column._replace(cells=cells)
