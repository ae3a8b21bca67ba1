"""Columns that a trace lacks or has to spare, and advice, which is tested by following it."""

import pytest

from testbed import Testbed
from tests.support.advice import advised
from tests.traffic.trace.test_times import FIELD, spans
from topologies import load
from traffic import trace
from traffic.trace import TraceError


@pytest.mark.parametrize(
    ("text", "choice", "span"),
    [
        ("client,as,start_ms,end\na,1,1000,5000", 0, (1, 5)),
        ("client,as,start_ms,end\na,1,1000,5", 1, (1, 5)),
        ("client,as,start,duration\na,1,1709251140000,90000", 0, (0, 90)),
        ("client,as,start,duration\na,1,1709251140000,90", 1, (0, 90)),
        ("client,as,start,end\na,1,991231101000,991231102000", 0, (0, 600)),
        ("client,as,start,end\na,1,991231101000,991231102000", 1, (0, 1)),
        ("client,as,start,end\na,1,45365.5,45365.75", 0, (0, 21600)),
        ("client,as,start,end\na,1,45365.5,45365.75", 1, (45365.5, 45365.75)),
        ("client,as,Event time,duration\na,1,9,4", 0, (9, 13)),
        ("client,as,Event time,duration\na,1,9,4", 1, (5, 9)),
        ('client,as,"Begin, s",arrival,end\na,1,1,2,9', 0, (1, 9)),
        ('client,as,"Begin, s",arrival,end\na,1,1,2,9', 1, (2, 9)),
        ("time,event,client,as,start,end\n7,join,a,1,0,1", 0, (7, None)),
        ("time,event,client,as,start,end\n7,join,a,1,0,1", 1, (0, 1)),
        ("client,start,end\na,1,2", 1, (1, 2)),
    ],
)
def test_a_refusals_option_gives_the_right_times(read, text, choice, span):
    with pytest.raises(TraceError) as refused:
        read(text)
    assert spans(read(text, **advised(refused.value)[choice])) == [span]


def test_a_channel_column_is_read():
    found = trace.read(FIELD / "zapping.csv", load("tiny"))
    assert ([s.channel for s in found.sessions], found.notes) == (["1", "2", "2", "1"], ())


def test_every_column_that_holds_anything_is_read_or_noted(read):
    notes = read(",client,as,start,end,duration,bytes,empty\n0,a,as1,0,5,7,100,\n").notes
    assert notes == ("columns of the trace that are ignored: column 1, duration, bytes",)


def test_rows_of_units_and_of_totals_are_no_sessions(read):
    found = read("client,as,start,end\n,,ms,[s]\nMax,as1,500,4\nTotal,,500,4\n")
    assert (spans(found), found.notes) == ([(0.5, 4)], ("lines of totals that are ignored: 4",))
    with pytest.raises(TraceError, match="line 2: 's' is not the unit in the start column"):
        read("client,as,start_ms,end_ms\n,,s,s\na,as1,0,4\n")
    with pytest.raises(TraceError, match="line 2: the start column is empty"):
        read("client,as,start,end\nMax,as1,,4\nb,as1,0,4\n")


def test_a_log_with_no_as_is_replayed(tmp_path):
    options = {"trace": FIELD / "sessions-no-as.csv", "map_unknown": True, "speed": 100}
    with Testbed("tiny", engine="simulate", source="as2", out=tmp_path, **options) as t:
        t.wait_replayed()
        assert any("no AS column" in note and "seed 1" in note for note in t.notes)
        assert t.results()["replay"]["sessions"] == 3


def test_clients_are_placed_by_the_seed_and_never_by_their_names(tmp_path):
    path = tmp_path / "log"
    path.write_text("time user event\n0 2 join\n1 as2 join\n2 2 leave\n3 2 join\n")

    def homes(seed):
        read = trace.read(path, load("tiny"), map_unknown=True, seed=seed, source=2)
        return tuple(session.node for session in read.sessions)

    placings = [homes(seed) for seed in range(8)]
    assert all(
        first == again != other and 2 not in (first, other) for first, other, again in placings
    )
    assert len(set(placings)) > 1
    assert homes(3) == placings[3]
