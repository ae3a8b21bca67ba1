"""A trace's `channel` column, and generated viewers who zap."""

from collections import Counter
from itertools import pairwise

import pytest

from topologies import load
from traffic import trace
from traffic.trace import TraceError, generate, write
from traffic.trace.command import main


def watched(found):
    return [(s.channel, s.start_s, s.end_s) for s in found.sessions]


def events(*rows):
    return "\n".join(["time,event,channel,client,as", *(f"{row},a,as1" for row in rows)])


def test_numbers_come_in_order_and_then_names_by_their_sessions(read):
    names = "Arte", "1.0E+01", "News", "9", "news", "09.0", ""
    found = read("client,as,start,end,Channel ID\n" + "".join(f"c{n},1,0,1,{n}\n" for n in names))
    assert found.channels == ("9", "10", "News", "", "Arte")
    assert found.notes == (
        "'news' on line 6 is taken to be the channel 'News'",
        "'09.0' on line 7 is taken to be the channel '9'",
        "1 of 7 sessions name no channel, and share one more",
    )


def test_another_column_is_the_channel_only_if_it_is_chosen(read):
    text = "client,as,start,end,stream\na,1,0,1,x\nb,1,0,1,y\n"
    assert read(text).channels == ("",)
    assert read(text).notes[0].endswith("unless you give --columns channel=NAME")
    assert read(text, columns="channel=stream").channels == ("x", "y")
    with pytest.raises(TraceError, match="--columns names 'sender', but the header is"):
        read(text, columns="channel=sender")


def test_of_two_columns_the_first_is_the_channel(read):
    found = read("client,as,start,end,channel_id,channel_name\na,1,0,1,7,Arte\n")
    assert found.channels == ("7",)
    assert found.notes == ("columns of the trace that are ignored: channel_name",)


@pytest.mark.parametrize(
    ("rows", "expected", "note"),
    [
        (("0,join,x", "4,join,y", "4,leave,x"), [("x", 0, 4), ("y", 4, None)], None),
        (("0,join,x", "4,join,y", "4,leave,"), [("x", 0, 4), ("y", 4, None)], None),
        (("0,zap,x", "4,zap,y", "6,leave,"), [("x", 0, 4), ("y", 4, 6)], None),
        (("0,join,x", "1,join,y", "2,leave,y"), [("x", 0, None), ("y", 1, 2)], "overlap"),
        (("0,join,x", "1,leave,y", "1,join,y"), [("x", 0, None), ("y", 1, 1)], "overlap"),
        (("0,join,x", "2,leave,y"), [("x", 0, 2)], "line 3 from a channel that it has not joined"),
    ],
)
def test_a_leave_ends_the_session_of_its_channel(read, rows, expected, note):
    found = read(events(*rows))
    notes = [text for text in found.notes if "have no end" not in text]
    assert watched(found) == expected
    assert [note in text for text in notes] == [True] * bool(note)


def test_zapping_cuts_up_the_same_stays_and_reads_back(tmp_path):
    topology = load("tiny")
    stays = {s.client: s for s in generate("tai", topology, 300).sessions}
    zapping = generate("tai", topology, 300, channels=5, dwell_s=100)
    for client, stay in stays.items():
        own = [s for s in zapping.sessions if s.client == client]
        assert (own[0].start_s, own[-1].end_s, own[0].node) == (stay.start_s, stay.end_s, stay.node)
        assert all(a.end_s == b.start_s and a.channel != b.channel for a, b in pairwise(own))
    watched_s = sum((s.end_s or 9000) - s.start_s for s in stays.values())
    assert watched_s / (len(zapping.sessions) - 300) == pytest.approx(100, rel=0.05)
    assert [c for c, _ in Counter(s.channel for s in zapping.sessions).most_common()] == [*"12345"]
    write(zapping, tmp_path / "zapping.csv")
    assert trace.read(tmp_path / "zapping.csv", topology).sessions == zapping.sessions


@pytest.mark.parametrize(
    ("options", "status", "said"),
    [
        ("--channels 3", 0, "times among 3 channels"),
        ("--channels 0", 2, "channels must be from 1 to 1000, not 0"),
        ("--dwell 5", 2, "--dwell goes with --channels"),
        ("--channels 2 --dwell nan", 2, "above 0, not nan"),
    ],
)
def test_the_command_takes_channels(tmp_path, capsys, options, status, said):
    usual = "tli", "--topology", "tiny", "--clients", "50", "--out", str(tmp_path / "t.csv")
    assert main([*usual, *options.split()]) == status
    assert said in capsys.readouterr().err
