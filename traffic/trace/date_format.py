"""What `--date-format` says about a file's times."""

from __future__ import annotations

import re
from dataclasses import dataclass

from topologies.readers.attributes import plain
from traffic.trace.model import TraceError
from traffic.trace.units import DAY_S, UNITS_S

_SETTING = re.compile(r"(?:^|[,\s]+)(year|duration)=([^,\s]*)", re.IGNORECASE)
_SHORTHANDS = {"%F": "%Y-%m-%d", "%T": "%H:%M:%S", "%R": "%H:%M", "%D": "%m/%d/%y", "%e": "%d"}
_DIRECTIVES = frozenset("aAbBdfHIjmMpSyYzZ")
_USAGE = (
    "--date-format takes a pattern such as '%d/%m/%y %H:%M:%S', a unit (ns, us, ms, s, min, h, "
    "days), spreadsheet, year=2024 or duration=UNIT"
)


@dataclass(frozen=True)
class DateFormat:
    """The value of `--date-format`, parsed. Each field is `None` where the file is to settle it."""

    pattern: str | None = None
    """The pattern for `strptime`."""
    unit_s: float | None = None
    """The unit of the numbers in columns whose names give none."""
    duration_unit_s: float | None = None
    year: int | None = None
    """The year of the earliest date, where dates have none."""

    @classmethod
    def parse(cls, text: str | None) -> DateFormat:
        """Parse a pattern or a unit, with any of `year=2024` and `duration=ms` beside it."""
        if text is None:
            return cls()
        pairs = _SETTING.findall(text)
        settings = {key.lower(): value for key, value in pairs}
        rest = _SETTING.sub("", text).strip(", ")
        year, duration = settings.get("year"), settings.get("duration")
        is_pattern = "%" in rest and rest != "%s"
        if len(settings) < len(pairs) or not (rest or settings):
            raise TraceError(f"{_USAGE}, each at most once, not {text!r:.60}")
        if year is not None and not re.fullmatch(r"[12][0-9]{3}", year):
            raise TraceError(f"--date-format takes a year of four digits, not {year!r:.20}")
        return cls(
            _checked(rest) if is_pattern else None,
            _unit_s(rest) if rest and not is_pattern else None,
            None if duration is None else _unit_s(duration),
            None if year is None else int(year),
        )


def directives(pattern: str) -> list[str]:
    """Return the letter after each `%`."""
    return [letter for letter in re.findall(r"%(.?)", pattern, re.DOTALL) if letter != "%"]


def _unit_s(name: str) -> float:
    units_s = UNITS_S | {"percents": 1.0, "spreadsheet": DAY_S, "excel": DAY_S}
    if plain(name) not in units_s:
        raise TraceError(f"{_USAGE}, not {name!r:.60}")
    return units_s[plain(name)]


def _checked(pattern: str) -> str:
    """Refuse what `strptime` would reject, or would read with a part dropped."""
    pattern = re.sub(r"%.", lambda match: _SHORTHANDS.get(match[0], match[0]), pattern)
    letters = directives(pattern)
    used = set(letters)
    has_year, has_month = bool(used & set("yY")), bool(used & set("mbB"))
    repeats = any(sum(map(letters.count, same)) > 1 for same in ("yY", "mbBj", "HI", *used))
    if unknown := sorted(used - _DIRECTIVES):
        fault = f"has the unknown field {'%' + unknown[0]!r}"
    elif repeats:
        fault = "has a field twice; %m is the month and %M the minute"
    elif ("I" in used) != ("p" in used):
        fault = "needs %I and %p together, for a 12-hour clock"
    elif has_month != ("d" in used) or (not has_month and has_year != ("j" in used)):
        fault = "has only part of a date; it needs a day and a month, or a year and %j"
    elif not used & set("djHIMS"):
        fault = "has neither a date nor a time"
    else:
        return pattern
    raise TraceError(f"--date-format {pattern!r:.60} {fault}")
