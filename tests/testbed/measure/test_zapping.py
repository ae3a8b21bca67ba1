"""Replays of several channels in the simulator, the time to zap, and joins that do not wait."""

import json
import math
import subprocess

import pytest

from testbed import BadInput, Testbed
from testbed.config import load
from testbed.prompt.commands import Commands
from testbed.report import display
from topologies import Link, Node, Topology
from traffic import demo, rtp, video
from traffic.key_frames import KeyFrames
from traffic.trace import Session, Trace
from traffic.zapping import Zap

LINE = Topology("line", [Node(n) for n in (1, 2, 3)], [Link(1, 2, 30), Link(2, 3, 20)])
ZAPPING = Trace.of(
    [
        Session("anna", 3, 0, 2, "News"),
        Session("anna", 3, 2, 5, "Sport"),  # Nobody has it yet.
        Session("ben", 3, 0, 3, "News"),
        Session("ben", 3, 3, 5, "Sport"),  # Anna has brought it.
        Session("cy", 2, 0, 1, "News"),
        Session("cy", 2, 1, 1.01, "Arte"),  # Too short for a packet to come.
        Session("cy", 2, 4, 5, "News"),  # A pause comes before it.
    ]
)


@pytest.fixture
def replay(simulated):
    usual = {"source": 1, "trace": ZAPPING, "protocol": "pim", "rate": "2M"}
    return lambda **options: simulated(LINE, **usual | options)


def played(t):
    with t:
        t.wait_replayed()
    return t.results()


def test_a_zap_takes_the_way_to_the_tree_and_back(replay):
    results, interval_ms = played(replay()), 1000 * rtp.interval_s(2e6)
    metrics, (sport, arte) = results["metrics"], results["other_channels"]
    names = [channel["channel_name"] for channel in (results, sport, arte)]
    assert (names, results["replay"]["channels"]) == (["News", "Sport", "Arte"], 3)
    zaps = metrics["zap_ms"]
    assert zaps == metrics["zap_packet_ms"] == sport["metrics"]["zap_ms"]
    assert (zaps["count"], metrics["zap_until"]) == (2, "packet")
    assert 100 <= zaps["max"] <= 101 + interval_ms
    assert 0 <= 2 * zaps["mean"] - zaps["max"] <= interval_ms
    assert metrics["unserved_zaps_ms"] == {"count": 1, "mean": 10, "p95": 10, "max": 10}
    assert metrics["join_latency_ms"]["count"] == 4
    assert sport["receivers"]["as3"]["received"] == pytest.approx(2900 / interval_ms, abs=2)


@pytest.mark.parametrize("protocol", ["lcast", "gcmr", "bier", "beam", "mrt"])
def test_other_protocols_carry_the_channels(replay, protocol):
    results = played(replay(protocol=protocol))
    assert (results["metrics"]["zap_ms"]["count"], results["warnings"]) == (2, [])


def test_a_zap_waits_for_a_failed_link(replay):
    with replay() as t:
        t.wait_replayed(2.5)
        t.link(2, 3, loss="100%")
        t.wait_replayed(3.4)
        t.link(2, 3, loss="none")
        t.wait_replayed()
    assert 400 <= t.results()["metrics"]["zap_ms"]["max"] < 2000


def test_a_killed_client_is_counted_only_on_its_own_channel(replay):
    with replay() as t:
        t.wait_replayed(2.5)
        assert [t.hosts()[name]["channel"] for name in ("anna", "ben")] == ["Sport", "News"]
        t.host("ben", "down")
        t.wait_replayed()
        assert (len(t.tree("news").links), len(t.tree("Sport").links)) == (2, 0)
    assert t.results()["metrics"]["zap_ms"]["count"] == 1


def test_commands_take_a_traces_name_before_the_runs_number(replay):
    trace = Trace.of([Session("a", 2, 0, 1, "2"), Session("b", 3, 0, 1, "7")])
    with replay(trace=trace) as t:
        assert t.notes == ["the run numbers the trace's channels: 1 is 2, 2 is 7"]
        Commands(t).parse("join", "as2 7")()
        t.join(2, "2")
        t.leave(2, 1)
        assert [list(stream.members) for stream in t.streams] == [[], [2]]
        with pytest.raises(BadInput, match=r"number or a name \(2, 7\), not 'x'"):
            t.status("x")


def test_the_last_words_sum_up_many_channels(replay):
    with replay(trace=Trace.of(Session(f"c{n}", 3, 0, None, f"{n}") for n in range(1, 13))) as t:
        t.wait_replayed()
        t.link(2, 3, "down")
        t.wait(2)
    lines = display.summary(t.results()).splitlines()
    assert lines[0].startswith("12 of 12 viewers on 12 channels saw a freeze")
    assert (len(t.results()["warnings"]), lines[-1]) == (12, "warning: results.json has 4 more")


def test_peers_watch_one_channel_and_say_so(replay):
    results = played(replay(protocol="cim"))
    assert (results["other_channels"], results["metrics"]["zap_ms"]) == ([], None)
    assert results["notes"][0].startswith("cim has one channel, so the sessions of the trace's 3")


def test_an_emulation_is_estimated_by_its_channels_and_refuses_too_many():
    def planned(channels):
        trace = Trace.of(Session(f"c{n}", 3, 0, 1, f"{n}") for n in range(channels))
        return Testbed(LINE, source=1, trace=trace, protocol="pim").experiment

    assert load.estimate(planned(40), cores=2).link_copies == 40 * 2
    with pytest.raises(BadInput, match="251 channels, and an emulation can have 250"):
        planned(251)


def test_a_join_need_not_wait(simulated):
    with simulated(LINE, source=1, receivers=0, protocol="pim") as t:
        commands, began_s = Commands(t), t.engine.now()
        assert t.join(2, wait=False) is None
        commands.parse("join", "as3 nowait")()
        assert t.engine.now() == began_s
        assert commands.parse("wait", "joined")().startswith("2 of 2")
        assert t.status()["as2"]["join_ms"] >= 60
        with pytest.raises(BadInput, match="expected nowait, not 'now'"):
            commands.parse("join", "as3 1 now")


def test_a_key_frame_counts_only_if_all_of_it_comes_in_time():
    frames = KeyFrames((range(7, 22),), clip_packets=70, per_number=7)  # Packets 1 to 3 of each 10.

    def served_s(at_s, lost=None, left_s=math.inf):
        zap = Zap(at_s, frames, left_s)
        any(zap.take(range(n, n + 1), n, 1) for n in range(30) if n != lost)
        return zap.served_s

    assert [served_s(1), served_s(1.5), served_s(0, lost=2)] == [3, 13, 13]
    assert served_s(0, left_s=2.5) is None


@pytest.mark.slow
def test_with_video_a_zap_lasts_until_a_key_frame_that_ffprobe_finds(replay):
    clip = demo.clip()
    command = "ffprobe -v error -select_streams v -show_entries packet=pos,flags -of json"
    listed = json.loads(subprocess.check_output([*command.split(), clip]))["packets"]
    starts = [int(p["pos"]) // video.PACKET_BYTES for p in listed]
    keys = [
        (a, b) for p, a, b in zip(listed, starts, starts[1:], strict=False) if "K" in p["flags"]
    ]
    found = video.key_frames(video.probe(clip)).frames
    assert [frame.start for frame in found] == [start for start, _ in keys]
    assert all(f.start + 1 < f.stop <= stop for f, (_, stop) in zip(found, keys, strict=True))

    trace = Trace.of([Session("a", 3, 0, 2.5, "1"), Session("a", 3, 2.5, 5, "2")])
    t = replay(trace=trace, video=clip, rate=None)
    results, interval_s = played(t), t.experiment.interval_s
    sent_s = (found[3].stop - 1) // video.PACKETS_PER_PAYLOAD * interval_s
    zapped_s = results["replay"]["began_s"] + 2.5
    assert results["metrics"]["zap_until"] == "key frame"
    assert results["metrics"]["zap_ms"]["max"] == pytest.approx(
        1000 * (sent_s + 0.05 - zapped_s), abs=0.1
    )
    assert results["metrics"]["zap_packet_ms"]["max"] < 110
