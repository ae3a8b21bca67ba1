"""Traces, the kernel's xTRs, and overlays of hosts."""

import csv
from itertools import pairwise

import pytest

from testbed import Testbed
from tests.support.runs import flow, lost, run, settled_tree, tshark

pytestmark = pytest.mark.root

TRACE = """\
client,as,start,end
ann,7,0,40
bob,7,5,20
=cy,3,5,30
dee,5,10,60
eve,7,50,60
"""


@pytest.mark.parametrize("protocol", ["lcast", "cim", "im", "pim"])
def test_a_trace_is_replayed_beside_a_script(tmp_path, protocol):
    (trace := tmp_path / "trace.csv").write_text(TRACE)
    options = "--trace", trace, "--speed", 5, "--source", "as2", "--protocol", protocol
    script = "capture as7\nat 25\nlink as2 as1 down\n"
    done, results = run(tmp_path / "run", "tiny", *options, "--rate", "500k", script=script)
    assert done.returncode == 0, done.stderr
    assert results["replay"]["events"] == 10
    assert results["failures"][0]["at_s"] - results["replay"]["began_s"] >= 25 / 5
    assert results["failures"][0]["unrecovered"] == []
    assert results["metrics"]["join_latency_ms"]["count"] == 4  # as7 twice, as3 and as5.
    assert results["metrics"]["unserved_stays_ms"]["count"] == 0
    assert results["tree"]["links"] == []
    with (tmp_path / "run" / "timeline.csv").open() as file:
        assert max(int(row["clients"]) for row in csv.DictReader(file)) == 4
    if protocol == "lcast":
        leaves = tshark(tmp_path / "run" / "as7.pcap", "igmp.record_type == 6", "ip.src")
        assert len(leaves) == len(set(leaves)) == 3
        assert tshark(tmp_path / "run" / "as7.pcap", "igmp and _ws.expert") == []


def test_a_zap_lasts_until_the_key_frame_that_a_capture_shows(tmp_path):
    (trace := tmp_path / "trace.csv").write_text(
        "client,as,channel,start,end\nann,7,1,0,1\nann,7,2,1,\nbob,3,1,0,1.5\nbob,3,3,1.5,\n"
    )
    options = {"source": "as2", "protocol": "pim", "video": "demo", "out": tmp_path / "run"}
    with Testbed("tiny", trace=trace, **options) as t:
        capture = t.capture("as7")
        t.start_replay()
        assert t.wait_until(lambda: t.streams[2].has_member(3))
        for channel in 2, 3:
            flow(t, packets=300, channel=channel)  # The clip has a key frame in each 190.
        assert t.wait_until(lambda: t.status(2)["as7"]["unicast_latency_ms"])
        assert [t.tree(channel).links[-1][1] for channel in (2, 3)] == ["as7", "as3"]
        assert t.wait_until(lambda: not t.tree(1).links)
    assert t.results()["metrics"]["zap_ms"]["count"] == 2
    left = tshark(capture, "igmp.record_type == 6", "igmp.maddr")
    assert set(left) == {"232.1.1.1"}

    def pictures(payload):
        """Yield whether each picture that begins in an RTP packet is a key frame."""
        for part in bytes.fromhex(payload)[-1316:].split(b"\0\0\1\xe0")[1:]:
            yield b"\0\0\1\x67" in part[:188]  # H.264's sequence parameter set.

    rows = tshark(capture, "udp and ip.dst == 232.1.1.2", "frame.time_epoch", "udp.payload")
    times_s = {payload: float(at) for at, payload in map(str.split, rows)}  # Each is seen twice.
    starts = [(at_s, is_key) for payload, at_s in times_s.items() for is_key in pictures(payload)]
    key_s, next_s = next((a[0], b[0]) for a, b in pairwise(starts) if a[1])
    metrics = t.results()["other_channels"][0]["metrics"]
    waited_s = (metrics["zap_ms"]["max"] - metrics["zap_packet_ms"]["max"]) / 1000
    assert key_s < min(times_s.values()) + waited_s < next_s + 0.02


def test_an_xtr_counts_its_clients_and_delivers_until_the_last_has_left(tmp_path):
    with Testbed("tiny", source="as2", receivers=["as7"], hosts=3, out=tmp_path) as t:
        capture = t.capture("as7")
        t.host("h7", "leave")
        t.host("h7.2", "leave")
        flow(t)
        assert lost(t) == {}
        t.host("h7.3", "leave")
        assert t.wait_until(lambda: not t.tree().links)
    assert len(set(tshark(capture, "igmp.record_type == 6", "ip.src"))) == 3


def test_both_kinds_of_xtr_build_one_tree_and_send_the_same_bytes(tmp_path):
    def observe(xtr):
        with Testbed("tiny", xtr=xtr, parameters={"fanout": 2}, out=tmp_path / xtr) as t:
            settled_tree(t)
            t.leave("as4")
            tree = settled_tree(t, lambda tree: "as4" not in tree.parent)
            capture = t.capture("as7")
            flow(t)
            assert lost(t) == {}
            assert t.why("as7").startswith("as7 gets the stream")
            assert t.engine.upstreams(t.streams[0], 7) == [t.topology.find(tree.parent["as7"])]
        assert tshark(capture, "_ws.malformed or _ws.expert.severity >= warning") == []
        fields = "ip.src ip.dst ip.len ip.ttl ip.flags udp.dstport udp.length lisp-data.flags"
        headers = tshark(capture, "lisp-data", *fields.split(), "lisp-data.iid", "lisp-data.lsb8")
        return tree.parent, sorted(tree.links), set(headers)

    ovs, kernel = observe("ovs"), observe("kernel")
    assert ovs == kernel
    assert ovs[2]


@pytest.mark.parametrize(
    ("protocol", "role"), [("cim", "bridge"), ("im", "leader"), ("im", "ingress")]
)
def test_killing_a_leader_or_a_bridge_shows_a_recovery(tmp_path, protocol, role):
    options = {"source": "as2", "receivers": ["as6", "as7"], "hosts": 3, "rate": "500k"}
    if protocol == "im":  # By RTT, noise would choose among a site's hosts, at any moment.
        options["parameters"] = {"bridges": "cnl-coordinates"}
    with Testbed("tiny", protocol=protocol, out=tmp_path, **options) as t:
        t.wait_recovered()
        holders = []

        def has_one_holder():
            holders[:] = [n for n, host in t.hosts().items() if host["as"] == "as6" and host[role]]
            return len(holders) == 1

        assert t.wait_until(has_one_holder)
        t.host(holders[0], "down")
        outcome = t.wait_recovered()
        assert "as6" in outcome.affected
        assert outcome.unrecovered == []
        assert outcome.recovery_ms > 0
        assert t.wait_until(has_one_holder)


def test_cim_spreads_an_islands_children_over_its_hosts(tmp_path):
    parameters = {"spread": True, "measure_scale_s": 8}
    options = {"source": "as2", "receivers": ["as6"], "hosts": 2, "rate": "200k"}
    with Testbed(
        "tiny", protocol="cim", parameters=parameters | {"fanout": 1}, out=tmp_path, **options
    ) as t:
        assert t.join("as7") is not None
        duties = {name: (host["bridge"], host["children"]) for name, host in t.hosts().items()}
        assert duties == {"h6": (1, 0), "h6.2": (1, 1), "h7": (1, 0), "h7.2": (0, 0)}


def test_island_multicast_has_a_second_sender_and_data_for_heartbeats(tmp_path):
    parameters = {"bridges": "cp-measured", "data_heartbeats": True, "senders": "any"}
    options = {"source": "as2", "receivers": ["as3", "as7"], "hosts": 2, "rate": "500k"}
    with Testbed("tiny", protocol="im", parameters=parameters, out=tmp_path, **options) as t:
        t.add_channel("as5")
        assert t.wait_until(lambda: all(t.engine.trace(s).reached == {3, 7} for s in t.streams))
        t.wait(2)
    sent = t.results()["control"]["by_type"]
    assert sent["roster"] and sent["egress-alive"] < sent["heartbeat"] / 3


@pytest.mark.parametrize(("protocol", "multicasts"), [("im", True), ("cim", True), ("almi", False)])
def test_hosts_use_ip_multicast_inside_an_island(tmp_path, protocol, multicasts):
    options = {"receivers": 6, "multicast_share": 1, "rate": "200k"}
    with Testbed("transit-stub:1x2,2x4", protocol=protocol, out=tmp_path, **options) as t:
        t.wait_recovered()

        def has_its_shape():
            trace = t.engine.trace(t.streams[0])
            native = [
                hop for hop in trace.hops if hop.upstream and hop.downstream and not hop.tunnel
            ]
            return len(trace.reached) == 6 and bool(native) == multicasts

        assert t.wait_until(has_its_shape)
    results = t.results()
    assert set(results["overlay"]["parent"]) == set(results["receivers"])
    assert results["metrics"]["stress"] >= 1
