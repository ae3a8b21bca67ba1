from pathlib import Path

import pytest

from topologies import load
from traffic import trace
from traffic.trace import TraceError

FIELD = Path(__file__).parents[2] / "field"
SESSIONS = "client;as;start;end\n"


def spans(read_trace):
    return [(session.start_s, session.end_s) for session in read_trace.sessions]


def one_row(header, values):
    return f"client;as;{header}\na;1;{values}"


@pytest.mark.parametrize(
    ("name", "end_s", "note"),
    [
        ("3-syslog-dates.csv", 60, "no year"),
        ("3-yy-mm-dd.csv", 1200, "2024-02-13, with the year first"),
        ("3-time-ns.csv", 0.005, ""),
        ("3-end-9999.csv", None, "'9999-12-31 23:59:59' on line 2 is taken to mean no end"),
    ],
)
def test_the_field_files(name, end_s, note):
    read_trace = trace.read(FIELD / name, load("tiny"))
    assert spans(read_trace) == [(0, end_s)]
    assert read_trace.duration_s == (end_s or 0)
    assert note in "\n".join(read_trace.notes)


@pytest.mark.parametrize(
    ("header", "values", "date_format"),
    [
        ("start;end", "Dec 31 23:59:00;Jan  1 00:00:30", None),
        ("start;end", "Feb 29 23:59:00;Mar  1 00:00:30", None),
        ("start;end", "Feb 28 23:59:00;Mar  1 00:00:30", "year=2023"),
        ("start;end", "02-13 23:59:00.000;02-14 00:00:30.000", None),
        ("start;end", "Tue Feb 13 10:00:00 CET 2024;Tue Feb 13 10:01:30 CET 2024", None),
        ("start;end", "Tue Feb 13 10:00:00 2024 +0100;Tue Feb 13 09:01:30 +0000 2024", None),
        ("start;end", "Tue Feb 13 2024 10:00:00 GMT+0100 (CET);2024-02-13 09:01:30Z", None),
        ("start;end", "31/12/99 23:59:00;01/01/00 00:00:30", None),
        ("start;end", "13.02.24 23:59:00;14.02.24 00:00:30", None),
        ("start;end", "24.02.13 23:59:00;24.02.14 00:00:30", None),
        ("start;end", "19980430_235900;19980501T000030", None),
        ("start;end", "00:00;01:30", "%M:%S"),
        ("start;end", "13|02 23h59:00;14|02 00h00:30", "%d|%m %Hh%M:%S,year=2024"),
        ("start_ns;end_ns", "0;90000000000", None),
        ("start_ms;dur (µs)", "0;90000000", None),
        ("start_ms;end", "0;90", "s"),
        ("start_min;end_epoch_ms", "28487519;1709251230000", None),
        ("start;duration", "1709251140000;90", "duration=s"),
        ("start;duration", "2024-02-13 10:00;1,5", "min"),
        ("start;duration", "0;1:30", "duration=min"),
        ("start;duration", "0;0 days 00:01:30", None),
        ("start;duration", "0;PT1M30S", None),
        ("start;duration", "0;1m 30s", None),
        ("end;Duration (min)", "2024-02-13 10:00;1,5", None),
        ("start_date;end_date", "2024-02-13 10:00;2024-02-13 10:01:30", None),
        ("start_date;start_time;end_date;end_time", "13.2.24;23:59;14.2.24;0:00:30", None),
        ("date;start;end", "2024-02-13T00:00:00;10:00:00;10:01:30", None),
        ("date;start;end", "20240213;100000;100130", "%Y%m%d %H%M%S"),
    ],
)
def test_ninety_seconds(read, header, values, date_format):
    assert spans(read(one_row(header, values), date_format=date_format)) == [(0, 90)]


@pytest.mark.parametrize(
    ("values", "date_format", "end_s"),
    [
        ("Feb 28 23:59:00;Mar  1 00:00:30", "year=2024", 86490),
        ("01/02/24 10:00;02/02/24 10:00", "%m/%d/%y %H:%M", 31 * 86400),
        ("24-02-05 10:00;24-03-05 10:00", "%y-%m-%d %H:%M", 29 * 86400),
        ("202403142059;202403142101", "%Y%m%d%H%M", 120),
        ("240314205900;240314210100", "%y%m%d%H%M%S", 120),
        ("2024031423;2024031500", "%Y%m%d%H", 3600),
        ("20240331;20240401", "%Y%m%d", 86400),
        ("20240314205959000;20240314210000500", "%Y%m%d%H%M%S%f", 1.5),
        ("45365,8333333333;45365,8340277778", "spreadsheet", 60),
        ("45365,8333333333;45395,8333333333", "spreadsheet", 30 * 86400),
        ("20:15;20:17", "%H:%M", 120),
        ("13 02 10:00:00;13 02 10:01:00", "%d %m %T", 60),
    ],
)
def test_what_is_ambiguous_is_refused_and_the_option_settles_it(read, values, date_format, end_s):
    text = one_row("start;end", values)
    with pytest.raises(TraceError, match=r"line 2: .*--date-format"):
        read(text)
    assert spans(read(text, date_format=date_format)) == [(0, end_s)]


@pytest.mark.parametrize(
    ("start", "end", "never"),
    [
        ("5", "65", "-1 inf never 999999 2147483647 18446744073709551615"),
        ("1709251140", "1709251200", "0 4102444800 253402300799 4294967295"),
        ("1709251140000", "1709251200000", "0 253402300799000 9223372036854775807"),
        ("13/02/2024 10:00", "13/02/2024 10:01", "9999-12-31T23:59:59Z 01/01/2100 0 0000-00-00"),
        ("2024-02-13 10:00", "2024-02-13 10:01", "1970-01-01 0001-01-01 2038-01-19 2099-12-31"),
        ("Feb 13 10:00:00", "Feb 13 10:01:00", "9999-12-31"),
        ("20240213100000", "20240213100100", "99991231235959 00000000000000"),
    ],
)
def test_sentinels_are_open_ends_in_both_forms(read, start, end, never):
    for sentinel in never.split():
        sessions = f"{SESSIONS}a;1;{start};{end}\nb;1;{start};{sentinel}"
        events = (
            f"time;client;as;event\n{start};a;1;join\n{start};b;1;join\n"
            f"{end};a;1;leave\n{sentinel};b;1;leave"
        )
        for text in (sessions, events):
            read_trace = read(text)
            a, b = read_trace.sessions
            assert (a.end_s - a.start_s, b.end_s) == (60, None)
            assert any(sentinel in note and "no end" in note for note in read_trace.notes)


@pytest.mark.parametrize(
    ("header", "values", "date_format", "words"),
    [
        ("start;end", "0;1", "%Y-%m-%d", "does not fit"),
        ("start;end", "0;1", "fortnights", "takes a pattern"),
        ("start;end", "0;1", "", "takes a pattern"),
        ("start;end", "0;1", "%Q", "unknown field"),
        ("start;end", "0;1", "%Y-%M-%d %H:%M", "twice"),
        ("start;end", "0;1", "%H:%M %p", "%I and %p"),
        ("start;end", "0;1", "%d %H:%M", "part of a date"),
        ("start;end", "0;1", "year=24", "four digits"),
        ("start;end", "0;1", "year=2024", "no effect"),
        ("start;end", "0;1", "duration=s", "no effect"),
        ("start_ms;end_ms", "0;1", "s", "no effect"),
        ("start;duration_s", "0;1", "duration=ms", "no effect"),
        ("start;end", "2024-02-13;", "ms", "no effect"),
        ("start;end", "2024-02-13;", "year=2023", "no effect"),
        ("start;end", "Feb 29 10:00:00;", "year=2023", "no date in 2023"),
        ("start;end", "Feb 13 10:00:00;2024-02-13 11:00", None, "no year"),
        ("start;end", "1709251140;1709251200000", None, "one unit"),
        ("start;end", "1709251140000;", "s", "too large"),
        ("start;end", "1970-01-01;\nb;1;2024-02-13;", None, "over 10 years"),
        ("start;duration", "1709251140000;90", None, "duration=s"),
        ("start;duration", "0;1:30", None, "duration=min"),
        ("start;duration", "0;-5", None, "negative"),
        ("start;duration", "0;soon", None, "not a duration"),
        ("end;duration", "5;6", None, "before time 0"),
        ("end;duration", "5;", None, "no start"),
    ],
)
def test_refusals(read, header, values, date_format, words):
    with pytest.raises(TraceError, match=words):
        read(one_row(header, values), date_format=date_format)


@pytest.mark.parametrize(
    ("header", "values", "words"),
    [
        ("start;end", "01.02.2024;", "day first"),
        ("start;end", "Dec 31 23:59:00;Jan  1 00:00:30", "across a new year"),
        ("start;end", "0;5000000", "taken as seconds"),
        ("start;duration", "2024-02-13;90", "durations are taken as seconds"),
        ("date;start;end", "2024-02-13;5;6\nb;1;2024-02-14;5;6", "date column is not used"),
    ],
)
def test_each_guess_is_noted(read, header, values, words):
    assert sum(words in note for note in read(one_row(header, values)).notes) == 1


def test_a_duration_beside_an_end_is_read_only_if_chosen(read):
    text = one_row("start;end;duration", "0;5;7")
    assert spans(read(text)) == [(0, 5)]
    assert spans(read(text, columns="start=start,duration=duration")) == [(0, 7)]


def test_dates_with_no_year_that_cover_over_six_months_need_it(read):
    text = SESSIONS + "a;1;Jan 1 0:00;May 1 0:00\nb;1;Sep 1 0:00;"
    with pytest.raises(TraceError, match=r"six months.*--date-format year="):
        read(text)
    assert read(text, date_format="year=2023").duration_s == 243 * 86400
