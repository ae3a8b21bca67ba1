import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.traffic.trace.conftest import MAP
from traffic import trace
from traffic.trace import TraceError

EVENTS = "time,client,as,event\n"
SESSIONS = "client;as;start;end\n"


@pytest.mark.parametrize(
    ("text", "line", "words"),
    [
        ("", 1, "no header"),
        ("Title\n" + EVENTS, 2, "no rows"),
        ("Zeit,client,as,event\n0,a,1,join", 1, "--columns time=NAME"),
        ("time,user,ip,as,event\n0,a,b,1,join", 1, "client=user or --columns client=ip"),
        ("time,event,client,as,start,end\n0,join,a,1,0,1", 1, "events or sessions"),
        ("client,as,start_ms,end\na,1,0,1", 2, "no unit.*--date-format s"),
        ("client,as,time,duration\na,1,0,1", 1, "start=time or --columns end=time"),
        (EVENTS + "0,5,a,1,join", 2, "more values"),
        (EVENTS + '0,"a,1,join\n1,b,1,join', 2, "quotes"),
        (EVENTS + '0,"a\nb",1,join\n\n1,c,1,pause', 5, "join or leave"),
        (EVENTS + "0,a,,join", 2, "AS is empty"),
        (EVENTS + "0,,1,join", 2, "client column is empty"),
        (EVENTS + "5,a,1,join\n4,a,1,leave", 3, "no join"),
        (EVENTS + "0,a,1,join\n4,a,2,join\n5,a,,leave", 4, "several ASes"),
        (EVENTS + "0,a,1,join\n4,a,2,leave", 3, "another AS"),
        (SESSIONS + "a;1;5;4", 2, "ends before"),
        (SESSIONS + "a;1;0;1\nb;AS9;0;1\nc;Acme;0;1", 3, "'AS9', 'Acme'.*--map-unknown"),
        (SESSIONS + "a;Twin;0;1", 2, "as3, as4"),
        (SESSIONS + "a;#REF!;0;1", 2, "spreadsheet's error"),
        (SESSIONS + "a;1;0,5;2\nb;1;1.234;", 3, "write 1234 or 1.2340"),
        ('client,as,start,end\na,1,0,"1,234"', 2, "ambiguous"),
        (SESSIONS + "a;1;nan;", 2, "not a time"),
        (SESSIONS + "a;1;0;-2", 2, "negative"),
        (SESSIONS + "a;1;45365,83;45365,9", 2, "count of days"),
        (SESSIONS + "a;1;1,70925E+09;", 2, "rounded"),
        (SESSIONS + "a;1;5;1709251230", 2, "one kind"),
        (SESSIONS + "a;1;5;\nb;1;2024-03-01 20:00;", 3, "one kind"),
        (SESSIONS + "a;1;01/02/2024 20:00;", 2, "ambiguous.*year-month-day"),
        (SESSIONS + "a;1;13/02/2024;\nb;1;02/14/2024;", 3, "another order"),
        (SESSIONS + "a;1;2023-02-29 20:00;", 2, "no such date"),
        (SESSIONS + "a;1;2024-02-01 25:00;", 2, "no such time"),
        (SESSIONS + "a;1;2024-02-01 20:00Z;\nb;1;2024-02-01 20:00;", 3, "time zone"),
        (SESSIONS + "a;1;2024-02-01 20:00 CET;\nb;1;2024-02-01 20:00 EST;", 3, "time zone"),
        (SESSIONS + "a;1;20:15;", 2, "20:15:00 or 0:20:15"),
        (SESSIONS + "a;1;23:50:00;\nb;1;00:10:00;", 3, "next day"),
    ],
)
def test_a_refusal_names_the_file_the_line_and_the_cause(read, text, line, words):
    with pytest.raises(TraceError, match=rf"viewers\.csv: line {line}: .*{words}"):
        read(text)


@pytest.mark.parametrize("columns", ["Zeit", "when=time", "time=Zeit", "time=a,time=b"])
def test_bad_column_choices(read, columns):
    with pytest.raises(TraceError, match="--columns"):
        read(EVENTS + "0,a,1,join", columns=columns)


def test_a_missing_file(tmp_path):
    with pytest.raises(TraceError, match=r"gone\.csv: cannot read it"):
        trace.read(tmp_path / "gone.csv", MAP)


PIECES = st.sampled_from([*'0159.,:-/e "\n', "2024", "000", "Mar", "pm", "\u0663", "AS"])
CELLS = st.lists(PIECES, max_size=6).map("".join)


@given(st.lists(st.tuples(st.just("1") | CELLS, CELLS, CELLS), min_size=1, max_size=2))
def test_any_cells_give_sound_sessions_or_one_line(tmp_path_factory, rows):
    path = tmp_path_factory.getbasetemp() / "cells.csv"
    path.write_text(SESSIONS + "".join(f"a;{';'.join(row)}\n" for row in rows), encoding="utf-8")
    try:
        sessions = trace.read(path, MAP, map_unknown=True).sessions
    except TraceError as error:
        assert ": line " in str(error) and "\n" not in str(error)
    else:
        assert all(s.node in MAP.nodes and s.start_s >= 0 for s in sessions)
