"""A damaged file is read soundly, or refused in one line that names it."""

import json
import math
from itertools import islice
from random import Random

import pytest

from testbed import Testbed
from testbed.report.__main__ import main as report
from tests.fuzz.mutations import mutated, revalued, reworded, seeded
from tests.topologies.samples import EVERY_FORMAT, GML, PACE
from tests.traffic.trace.conftest import MAP
from tests.traffic.trace.test_reading import EVENTS, SESSIONS
from topologies import TopologyError, load, steiner_tree, to_json
from traffic import trace, video

EDGE_LISTS = (
    "source target delay loss bw weight\n1 2 5 2% 1Gbps 3\n2 3 5 0.5 10 1\n",
    "1 2 {'delay': 1.5}\n2 7 {'delay': 30, 'colour': 'red'}\n",
    "sep=;\nMy network\nFrom;To;Delay (ms);relationship\n1;2;1,5;p2c\n2;7;30;peer\n",
)
TRACES = (
    EVENTS,
    SESSIONS,
    "client;as;start;end\na;1;2024-03-31 01:59:00+01:00;2024-03-31T03:00:30.5Z\n",
    "client;as;start;end\na;1;3/13/24 11:59 AM;March 14, 2024 12:00:30 am\n",
    "Left;Joined;ASN;Viewer\n1.200,50;0;AS3356 Level 3;José\nNULL;30;2.0;b",
    "client,as,start_ms,end_ms\na,3.356E+03,1709251140000,1709251230000\n",
    "date,time,client,as,event\n01.02.2024,23:59:45,a,2,join\n13.02.2024,00:00:15,a,2,leave\n",
)


def damaged(samples, random):
    text = random.choice(samples)
    if random.random() < 0.25:
        return mutated(text.encode(), [sample.encode() for sample in samples], random)
    return reworded(text, random).encode()


def assert_clear(error, path):
    (line,) = str(error).splitlines()
    assert str(path) in line
    assert len(line) < 1000


def check_topology(path, content):
    path.write_bytes(content)
    try:
        topology = load(str(path))
    except TopologyError as error:
        assert_clear(error, path)
        return
    assert all(0 <= link.delay_ms < math.inf and 0 <= link.loss <= 1 for link in topology.links)
    if topology.terminals and any(
        set(topology.terminals) <= c for c in map(set, topology.components())
    ):
        tree = steiner_tree(topology, topology.terminals)
        assert 0 <= tree.lower_bound <= tree.cost < math.inf
    (copy := path.with_name("copy")).write_bytes(to_json(topology).encode())
    assert load(str(copy)).links == topology.links


def check_trace(path, content):
    path.write_bytes(content)
    try:
        read = trace.read(path, MAP, map_unknown=True)
    except trace.TraceError as error:
        assert_clear(error, path)
        return
    for session in read.sessions:
        end_s = session.start_s if session.end_s is None else session.end_s
        assert session.node in MAP.nodes
        assert 0 <= session.start_s <= end_s < math.inf


@seeded
def test_topologies_and_steiner_problems(tmp_path, seed):
    random = Random(seed)
    for _ in range(600):
        check_topology(tmp_path / "map", damaged(EVERY_FORMAT + EDGE_LISTS, random))


def test_a_line_separator_in_a_header_stays_out_of_the_error(tmp_path):
    (tmp_path / "map").write_bytes("From;To;Delay\u2028(ms)\n1;2;slow\n".encode())
    with pytest.raises(TopologyError, match="is 'slow'") as caught:
        load(str(tmp_path / "map"))
    assert_clear(caught.value, tmp_path / "map")


def test_bad_attributes_get_an_error_and_no_warning_from_python(tmp_path, recwarn):
    (tmp_path / "map").write_text("1 2 {'delay': 1if 2else 3}\n")
    with pytest.raises(TopologyError, match="cannot read the attributes"):
        load(str(tmp_path / "map"))
    assert not recwarn


@seeded
def test_exported_topologies(tmp_path, seed):
    random, path, exported = Random(seed), tmp_path / "map", []
    for sample in GML, PACE, EDGE_LISTS[2]:
        path.write_bytes(sample.encode())
        exported.append(json.loads(to_json(load(str(path)))))
    for _ in range(200):
        check_topology(path, json.dumps(revalued(random.choice(exported), random)).encode())


@seeded
def test_traces(tmp_path, seed):
    random = Random(seed)
    for _ in range(600):
        check_trace(tmp_path / "trace", damaged(TRACES, random))


def transport_packet(number):
    """With a clock reference, and the start of a picture that has both timestamps."""
    clock = b"\x07\x10" + (900 * number << 15).to_bytes(6, "big")
    stamp = (0x31_0001_0001 | 900 * number << 1).to_bytes(5, "big")
    picture = b"\0\0\1\xe0\0\0\x80\xc0\x0a" + 2 * stamp
    return (bytes([0x47, 0x41, 0, 0x30 | number % 16]) + clock + picture).ljust(188, b"\xff")


@seeded
def test_videos(tmp_path, seed):
    random, path, streamed = Random(seed), tmp_path / "clip.ts", 0
    for _ in range(150):
        packets = [transport_packet(number) for number in range(random.randint(5, 12))]
        heads = [packet[:32] for packet in packets]
        for at in random.sample(range(len(packets)), random.randint(1, 5)):
            packets[at] = mutated(heads[at], heads, random).ljust(188, b"\xff")
        clip = b"".join(packets)
        path.write_bytes(random.choice((clip, mutated(clip, packets, random))))
        try:
            probed = video.probe(path)
        except video.VideoError as error:
            assert_clear(error, path)
            continue
        assert probed.rate_bps > 0
        assert {len(p) for p in islice(video.payloads(probed), 6)} == {video.PAYLOAD_BYTES}
        streamed += 1
    assert streamed > 30


def test_a_video_whose_clock_gives_no_whole_bit_a_second(tmp_path):
    packets = [bytearray(transport_packet(number)) for number in range(5)]
    for number, packet in enumerate(packets):
        packet[6] = 32 * number
    (tmp_path / "clip.ts").write_bytes(b"".join(packets))
    with pytest.raises(video.VideoError, match="too few clock references"):
        video.probe(tmp_path / "clip.ts")


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """The events and the results of a run with an overlay, a failure, a repair and a leave."""
    folder = tmp_path_factory.mktemp("run")
    with Testbed("tiny", engine="simulate", source="as2", receivers="as3,as7", out=folder) as t:
        t.link("as1", "as6", "drop")
        t.wait_recovered()
        t.leave("as3")
        t.link("as1", "as6", "up")
    events = [json.loads(line) for line in (folder / "events.jsonl").read_text().splitlines()]
    return folder, events, json.loads((folder / "results.json").read_text())


def report_on(folder, whole, events, results, *options):
    """With `...` for its results, the run was killed."""
    (folder / "topology.json").write_bytes((whole / "topology.json").read_bytes())
    (folder / "events.jsonl").write_text("\n".join(map(json.dumps, events)))
    (folder / "results.json").unlink(missing_ok=True)
    if results is not ...:
        (folder / "results.json").write_text(json.dumps(results))
    return report([str(whole), str(folder), "--csv", "--out", str(folder), *options])


@seeded
def test_run_folders(tmp_path, capsys, run, seed):
    random, (whole, events, results) = Random(seed), run
    for _ in range(100):
        at = random.randrange(len(events))
        changed = [*events[:at], revalued(events[at], random), *events[at + 1 :]]
        files = random.choice(
            [(changed, results), (changed, ...), (events, revalued(results, random))]
        )
        status, said = report_on(tmp_path, whole, *files), capsys.readouterr().err
        error = "" if said.startswith("warning: These runs") else said
        assert status == (2 if error else 0)
        if error:
            assert_clear(error, tmp_path)


@pytest.mark.parametrize(
    ("event", "change", "words"),
    [
        (5, {}, "line 2: event should be an object, not 5"),
        ({"event": "join", "at_s": 1}, {}, "line 2: event has no 'node'"),
        ({"event": "failure", "at_s": 1, "command": "link"}, {}, "should be a command"),
        (None, {"duration_s": math.inf}, "results.json['duration_s'] should be a number, not inf"),
        (None, {"source": "as99"}, "should be an AS of topology.json, not 'as99'"),
        (None, {"metrics": 1}, "results.json['metrics'] should be an object"),
    ],
)
def test_a_damaged_run_is_refused_with_the_place(tmp_path, capsys, run, event, change, words):
    whole, (first, second, *rest), results = run
    assert report_on(tmp_path, whole, [first, event or second, *rest], results | change) == 2
    assert words in capsys.readouterr().err


def test_a_topology_whose_files_name_is_not_unicode_is_drawn(tmp_path, run):
    whole, _, results = run
    (tmp_path / "results.json").write_text(
        json.dumps(results | {"topology": {"name": "K\udcf6ln"}})
    )
    for name in "events.jsonl", "topology.json":
        (tmp_path / name).write_bytes((whole / name).read_bytes())
    assert report([str(tmp_path), "--figures", "svg"]) == 0
    assert "K?ln" in (tmp_path / "tree.svg").read_text()
