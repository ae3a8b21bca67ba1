"""Kinds of trace and topology that a release read rightly, and that must go on being read."""

import pytest

from tests.topologies.readers.test_field import FIELD, by_name
from topologies import load
from traffic import trace

SESSIONS = "client,as,start,end"


@pytest.fixture
def saved(tmp_path):
    def save(content):
        (tmp_path / "file").write_text(content)
        return tmp_path / "file"

    return save


def spans(read):
    return [(session.start_s, session.end_s) for session in read.sessions]


def test_seconds_since_midnight_are_seconds_with_a_note():
    read = trace.read(FIELD / "seconds-since-midnight.csv", load("tiny"))
    assert spans(read) == [(45000.5, 45030.25), (45010.5, 45040.75)]
    assert any("taken as seconds" in note and "spreadsheet" in note for note in read.notes)


@pytest.mark.parametrize(
    ("content", "span"),
    [
        (f"{SESSIONS}\na,3,45000,45003", (45000, 45003)),
        (f"{SESSIONS}\na,3,33000.5,33003", (33000.5, 33003)),
        (f"{SESSIONS}\na,3,45000.5,", (45000.5, None)),
        (f"{SESSIONS}\na,3,45000.100000000006,45100.5", (45000.100000000006, 45100.5)),
        (f"{SESSIONS}\na,3,999990,999999", (999990, 999999)),
        (f"{SESSIONS}\na,3,991231101000,991231197000", (0, 96)),
        (f"{SESSIONS},start_day\na,3,20:00:00,20:01:00,Mon", (0, 60)),
    ],
)
def test_traces(saved, content, span):
    assert spans(trace.read(saved(content), load("tiny"))) == [span]


@pytest.mark.parametrize(
    "content",
    [
        "# node1 node2 value\n1 2 5\n1 3 7\n",
        "port1,port2,delay\n1,2,5\n1,3,7\n",
        "name,to,delay,colour\n1,2,5,red\n1,3,7,blue\n",
        "Von,Nach,delay,Art\n1,2,5,Funk\n1,3,7,Kabel\n",
        "from,to,delay,link_loss,total_cost,max_bw\n1,2,5,3dB,$40,high\n1,3,7,2dB,$50,low\n",
        "Table 1\nfrom to delay\n1 2 5\n1 3 7\n",
    ],
)
def test_topologies(saved, content):
    assert by_name(load(saved(content))) == {"1-2": 5, "1-3": 7}
