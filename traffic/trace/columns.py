"""What a header's names mean."""

from __future__ import annotations

import re
import shlex
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from topologies.readers.attributes import plain
from traffic.trace.model import TraceError
from traffic.trace.units import UNITS_S, unit_among_words

EVENT_FORM = ("time", "client", "as", "event")
SESSION_FORM = ("client", "as", "start", "end")
TIME_COLUMNS = ("time", "start", "end", "duration")
DATE_COLUMNS = {"time": "date", "start": "start_date", "end": "end_date"}
"""Where the date of a column's times of day may be. `date` serves any that has none."""
_FORMS = (EVENT_FORM, SESSION_FORM)
_DURATION_FORMS = (("client", "as", "start", "duration"), ("client", "as", "end", "duration"))

_SYNONYMS = {
    "time": "t ts timestamp datetime when epoch unixtime eventtime elapsed seconds",
    "client": "clientid clientip user userid username viewer viewerid peer peerid host ip "
    "ipaddress subscriber session sessionid id",
    "as": "asn asnum asnumber asno asid asname clientas clientasn autonomoussystem isp provider "
    "operator network domain node",
    "event": "action type eventtype operation op status state",
    "start": "starttime started startedat sessionstart begin join joined jointime joinedat "
    "arrival connect connected from",
    "end": "endtime ended endedat sessionend stop stoptime finish leave left leavetime leftat "
    "departure disconnect disconnected to until",
    "duration": "dur sessionduration sessionlength sessiontime watchtime watchduration viewtime "
    "viewingtime viewduration playtime holdingtime lifetime stay",
    "date": "day",
    "start_date": "datestart begindate joindate startday",
    "end_date": "dateend stopdate leavedate endday",
    "channel": "chan ch channelid channelname channelnumber channelnum channelno tvchannel",
}
COLUMN_ROLES = tuple(_SYNONYMS)
"""What `--columns` can name in a trace."""
_COMMON_SUFFIXES = (
    *("", "utc", "s", "sec", "secs", "seconds", "ms", "msec", "millis", "milliseconds"),
    *("us", "microseconds", "min", "mins", "minutes", "h", "hours"),
)
_RARE_SUFFIXES = {
    word + unit: unit
    for word in ("", "in", "epoch", "unix", "utc", "local", "ts", "timestamp", "datetime")
    for unit in ("", *UNITS_S)
}


class _Meaning(NamedTuple):
    role: str
    unit_s: float | None
    is_common: bool
    """Other names count only in a header whose common names do not make up a form."""


_MEANINGS = {
    name + suffix: _Meaning(role, UNITS_S.get(unit), is_common)
    for is_common, suffixes in ((False, _RARE_SUFFIXES), (True, {s: s for s in _COMMON_SUFFIXES}))
    for role, names in _SYNONYMS.items()
    for name in (plain(role), *names.split())
    for suffix, unit in suffixes.items()
    # A short name takes no suffix, or `tos` would be `to`, in seconds.
    if not suffix or (role in TIME_COLUMNS and len(name) > 2)
}


@dataclass(frozen=True)
class Layout:
    """The position of each column of one form, and of any `date` and `channel` columns."""

    positions: Mapping[str, int]
    unit_s: float | None
    """The unit of the first column of times that names one."""
    units_s: Mapping[str, float | None] = field(default_factory=dict)
    """The unit that each column of times names."""


def parse_choices(columns: str | Mapping[str, str] | None) -> dict[str, str]:
    """Return the user's own name for each column, from a mapping or from `time=Zeit,as=ISP`."""
    if isinstance(columns, str):
        pairs = [item.partition("=")[::2] for item in columns.split(",") if item.strip()]
    else:
        pairs = list((columns or {}).items())
    choices: dict[str, str] = {}
    for key, name in pairs:
        role = key.strip().lower()
        if role not in _SYNONYMS or not name.strip():
            raise TraceError(
                f"--columns takes pairs such as time=Zeit,as=ISP, not {f'{key}={name}'!r}; "
                f"before each = goes one of {', '.join(_SYNONYMS)}"
            )
        if role in choices or plain(name) in map(plain, choices.values()):
            raise TraceError(f"--columns uses {role} or {name.strip()!r} twice")
        choices[role] = name.strip()
    return choices


def candidates(header: Sequence[str], choices: Mapping[str, str]) -> dict[str, list[int]]:
    """Return the columns that could play each role.

    The user's name beats ours, which beats synonyms.
    """
    found = _named(header, choices, common_only=True)
    if not any(found.keys() >= set(form) for form in _FORMS):
        found = _named(header, choices, common_only=False) | found
    for role in ("start", "end"):
        day = DATE_COLUMNS[role]
        is_needed = not any(found.keys() >= set(form) for form in _FORMS)
        if is_needed and day in found and role not in found and not choices.keys() & {role, day}:
            found[role] = found.pop(day)
    has_times = found.keys() & {"time", "start"} or found.keys() >= {"end", "duration"}
    if "date" in found and not has_times and "time" not in choices:
        found["time"] = found.pop("date")
    return found


def _named(
    header: Sequence[str], choices: Mapping[str, str], common_only: bool
) -> dict[str, list[int]]:
    chosen = {plain(name): role for role, name in choices.items()}
    names = [plain(name) for name in header]
    unchosen = set(names) - chosen.keys()
    found: dict[str, list[int]] = {}
    for position, name in enumerate(names):
        if name in chosen:
            found.setdefault(chosen[name], []).append(position)
        elif (meaning := _meaning(header[position])) and (meaning.is_common or not common_only):
            role = meaning.role
            if role not in choices and (name == role or role not in unchosen):
                found.setdefault(role, []).append(position)
    return found


def _meaning(name: str) -> _Meaning | None:
    """Punctuation shows the unit even of a short name, as in `t_ms`."""
    if plain(name) in _MEANINGS:
        return _MEANINGS[plain(name)]
    short, _, unit = re.sub(r"[\W_]+", " ", name).strip().partition(" ")
    meaning = _MEANINGS.get(plain(short))
    if meaning and meaning.role in TIME_COLUMNS and plain(unit) in UNITS_S:
        return _Meaning(meaning.role, UNITS_S[plain(unit)], is_common=False)
    return None


def likeness(header: Sequence[str], choices: Mapping[str, str]) -> int:
    """Return how many of a form's four columns the row names."""
    roles = candidates(header, choices).keys()
    return max(len(roles & form) for form in (*_FORMS, *_DURATION_FORMS))


def layout(header: Sequence[str], choices: Mapping[str, str], needs_as: bool = True) -> Layout:
    """Find each role's column. Unless `needs_as`, the layout may lack the role `as`."""
    found = candidates(header, choices)
    lacks_as = not (needs_as or "as" in found or "as" in choices)
    if lacks_as:
        found = candidates([*header, "as"], choices)
    form = tuple(role for role in _form(found, header, choices) if role != "as" or not lacks_as)
    positions = {}
    for role in (*form, *sorted(found.keys() & _optional_roles(form))):
        first, *others = found[role]
        if others and role != "channel":  # A channel's number and name say the same.
            a, b = header[first], header[others[0]]
            fix = "rename one" if plain(a) == plain(b) else f"choose with {_either(role, a, b)}"
            raise TraceError(f"both {a!r} and {b!r} could be the {role} column; {fix}")
        positions[role] = first
    units_s = {role: _unit_s(header[positions[role]]) for role in form if role in TIME_COLUMNS}
    return Layout(positions, next(filter(None, units_s.values()), None), units_s)


def _either(role: str, *names: str) -> str:
    return " or ".join(_option(role, name) for name in names)


def _option(role: str, name: str) -> str:
    """Write the option as a shell takes it. A comma would end the name, and names ignore it."""
    return "--columns " + shlex.quote(f"{role}={name.replace(',', '')}")


def _optional_roles(form: Sequence[str]) -> set[str]:
    return {"channel", "date", *(DATE_COLUMNS[role] for role in form if role in DATE_COLUMNS)}


def _form(
    found: Mapping[str, list[int]], header: Sequence[str], choices: Mapping[str, str]
) -> tuple[str, ...]:
    listed = f"{', '.join(filter(None, header))!r:.120}"
    if absent := [name for role, name in choices.items() if role not in found]:
        raise TraceError(f"--columns names {absent[0]!r}, but the header is {listed}")
    forms = [f for f in (*_FORMS, *_DURATION_FORMS) if choices.keys() <= {*f, *_optional_roles(f)}]
    if not forms:
        raise TraceError(
            "--columns takes time and event, or two of start, end and duration, but not more"
        )
    complete = [form for form in forms if found.keys() >= set(form)]
    if complete[:2] == list(_FORMS):
        raise TraceError(
            "the rows could be events or sessions; choose with "
            + " or ".join(_option(role, header[found[role][0]]) for role in ("event", "start"))
        )
    if complete:
        return complete[0]
    if found.keys() >= {"client", "as", "time", "duration"} and "event" not in choices:
        name = header[found["time"][0]]
        raise TraceError(
            f"{name!r} could be when a session starts or when it ends; "
            f"choose with {_option('start', name)} or {_option('end', name)}"
        )
    missing = min(([role for role in form if role not in found] for form in forms), key=len)
    raise TraceError(
        f"no {' or '.join(missing)} column in {listed}; a trace's header has "
        f"{','.join(EVENT_FORM)} or {','.join(SESSION_FORM)} (or duration); "
        f"name yours with --columns {','.join(f'{role}=NAME' for role in missing)}"
        + ", or give --map-unknown to place the clients by the seed"
        * (missing == ["as"])
    )


def _unit_s(name: str) -> float | None:
    """The unit in `time_ms`, and also in a name that we do not know, such as `Zeit (ms)`."""
    meaning = _meaning(name)
    return meaning.unit_s if meaning else unit_among_words(name)
