"""Random traces, in every form and style of time, are read back equal or refused with a cause."""

import csv
from datetime import datetime, timedelta
from random import Random

import pytest

from tests.traffic.trace.conftest import MAP
from traffic.trace import Session, Trace, TraceError, read, write

ORIGINS = [
    datetime(2023, 12, 31, 23),
    datetime(2024, 2, 28, 23),
    datetime(2023, 2, 28, 23),
    datetime(1999, 12, 31, 23),
    datetime(2011, 3, 12, 20),
]
PATTERNS = [
    *("%Y-%m-%dT%H:%M:%SZ", "%Y/%m/%d %H:%M:%S", "%d.%m.%Y %H:%M:%S", "%d/%m/%Y %H:%M:%S"),
    *("%m/%d/%y %I:%M:%S %p", "%d/%m/%y %H:%M:%S", "%y-%m-%d %H:%M:%S", "%d-%b-%y %H:%M:%S"),
    *("%y.%m.%d %H:%M:%S", "%b %d %H:%M:%S", "%m-%d %H:%M:%S", "%a %b %d %H:%M:%S %Y"),
    *("[%d/%b/%Y:%H:%M:%S +0100]", "%Y%m%d%H%M%S", "%y%m%d%H%M%S", "%Y%m%d%H%M%S000"),
]
PER_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}
STYLES = [*PATTERNS, *PER_SECOND, "epoch", "spreadsheet"]
HEADINGS = {
    "time": ["time", "Timestamp", "event_time"],
    "client": ["client", "User ID", "peer"],
    "as": ["as", "ASN", "isp"],
    "event": ["event", "Action"],
    "start": ["start", "Start Time", "joined_at"],
    "end": ["end", "stop", "LeaveTime"],
    "duration": ["duration", "Watch time", "session_length"],
}
PLACES = {1: ["as1", "1"], 2: ["TÉLÉCOM", "AS2"], 3356: ["Level 3", "AS3356 Level 3", "3356.0"]}
CLIENTS = ["anna", "anna.2", "10.0.0.1", "Юлия", 'b, "c"', "17"]


def random_sessions(random, may_be_open):
    """A client's sessions in one AS end in the order that they start, as events need."""
    sessions = []
    for client in random.sample(CLIENTS, random.randint(1, 4)):
        for node in random.sample(list(PLACES), random.randint(1, 2)):
            count = random.randint(1, 3)
            starts = sorted(random.sample(range(0, 7200, 60), count))
            ends = sorted(start + random.randrange(1, 7200, 60) for start in starts)
            if may_be_open and random.random() < 0.3:
                ends[-1] = None
            sessions += [Session(client, node, *span) for span in zip(starts, ends, strict=True)]
    first = min(session.start_s for session in sessions)
    return [
        Session(s.client, s.node, s.start_s - first, s.end_s and s.end_s - first) for s in sessions
    ]


def written(time_s, style, origin):
    when = origin + timedelta(seconds=time_s)
    if style in PER_SECOND:
        return time_s * PER_SECOND[style]
    if style == "epoch":
        return (when - datetime(1970, 1, 1)) // timedelta(seconds=1)
    if style == "spreadsheet":
        return f"{(when - datetime(1899, 12, 30)) / timedelta(days=1):.10f}"
    return when.strftime(style)


def table(random, sessions, form, style, origin):
    rows = []
    duration_unit = random.choice(list(PER_SECOND))
    for session in sessions:
        is_open = session.end_s is None
        never = random.choice(["", "NULL", "-1", "9999-12-31 23:59:59"])
        row = {
            "client": session.client,
            "as": random.choice(PLACES[session.node]),
            "start": written(session.start_s, style, origin),
            "end": never if is_open else written(session.end_s, style, origin),
            "duration": ""
            if is_open
            else written(session.end_s - session.start_s, duration_unit, origin),
        }
        if "event" in form:
            rows.append(row | {"time": row["start"], "event": "join"})
            rows += [] if is_open else [row | {"time": row["end"], "event": "leave"}]
        else:
            rows.append(row)
    headings = {role: random.choice(HEADINGS[role]) for role in ("client", "as", *form)}
    for role in form:
        unit = duration_unit if role == "duration" else style
        if role != "event" and unit in PER_SECOND:
            headings[role] += random.choice(["_{}", " ({})"]).format(unit)
    headings |= {extra: extra for extra in random.sample(["bytes", "codec", "port"], 2)}
    roles = random.sample(list(headings), len(headings))
    random.shuffle(rows)
    return [[headings[r] for r in roles], *([row.get(r, 80) for r in roles] for row in rows)]


@pytest.mark.parametrize("style", STYLES)
def test_read_back_equal_or_refused_until_the_option_is_given(tmp_path, style):
    random, path = Random(style), tmp_path / "trace.csv"
    forms = ("time", "event"), ("start", "end"), ("start", "duration"), ("end", "duration")
    for form in forms * 10:
        someday = datetime(2001, 1, 1) + timedelta(hours=random.randrange(250_000))
        origin = random.choice([*ORIGINS, *[someday] * 5])
        sessions = random_sessions(random, may_be_open=form != ("end", "duration"))
        with path.open("w", encoding="utf-8", newline="") as file:
            rows = table(random, sessions, form, style, origin)
            csv.writer(file, delimiter=random.choice(",;\t|")).writerows(rows)
        try:
            trace = read(path, MAP)
        except TraceError as error:
            assert "--date-format" in str(error) and (style in PATTERNS or style == "spreadsheet")
            is_yearless = style in PATTERNS and "%y" not in style.lower()
            first_s = min(
                s.start_s if "start" in form or "time" in form else s.end_s for s in sessions
            )
            year = f",year={(origin + timedelta(seconds=first_s)).year}" * is_yearless
            trace = read(path, MAP, date_format=style + year)
        assert trace.sessions == Trace.of(sessions).sessions
        write(trace, path)
        assert read(path, MAP).sessions == trace.sessions


@pytest.mark.parametrize("start_s", [45365.5, 20240314.0])
def test_written_seconds_are_not_taken_for_dates(tmp_path, start_s):
    trace = Trace.of([Session("a", 1, start_s, start_s + 1)])
    write(trace, tmp_path / "late.csv")
    assert read(tmp_path / "late.csv", MAP).sessions == trace.sessions
