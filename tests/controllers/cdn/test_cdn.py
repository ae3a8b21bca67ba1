"""The CDN: whom a viewer pulls from, and what SRT and RIST deliver."""

import shlex
import shutil
import sys

import pytest

from testbed import BadInput, Testbed

ENGINES = ["simulate", pytest.param("emulate", marks=pytest.mark.root)]
TINY = {"topology": "tiny", "protocol": "cdn", "source": "as2", "detect_ms": 450}
SENDER = """
import itertools, os, socket, time
out = socket.socket(type=socket.SOCK_DGRAM)
for number in itertools.count():
    out.sendto(b"%1000d" % number, (os.environ["GROUP"], int(os.environ["PORT"])))
    time.sleep(0.05)
"""


def has_parents(t, **parents):
    return t.wait_until(lambda: t.tree().parent == parents, 60)


@pytest.mark.parametrize("engine", ENGINES)
def test_a_viewer_pulls_from_its_nearest_relay_and_moves_when_that_fails(tmp_path, engine):
    options = {"receivers": "as6", "relays": "as3,as7", "parameters": {"search_interval_s": 2}}
    with Testbed(**TINY, **options, engine=engine, rate="200k", out=tmp_path) as t:
        assert has_parents(t, as6="as7", as7="as2")
        t.node("as7", "down")
        assert t.wait_recovered().recovery_ms > 0
        assert has_parents(t, as6="as3", as3="as2")
        t.node("as3", "down")
        assert has_parents(t, as6="as2")
        t.node("as7", "up")
        assert has_parents(t, as6="as7", as7="as2")
        t.leave("as6")
        assert t.wait_until(lambda: not t.tree().links)


def test_moving_to_a_nearer_relay_costs_no_packet(tmp_path):
    with Testbed(**TINY, receivers="as6", relays="as3,as7", engine="simulate", out=tmp_path) as t:
        t.node("as7", "down")
        t.wait_recovered()
        before = t.status()["as6"]
        t.node("as7", "up")
        t.wait(20)
        assert t.tree().parent["as6"] == "as7"
        assert (t.status()["as6"]["lost"], t.status()["as6"]["duplicates"]) == (before["lost"], 0)


def test_with_no_relay_it_is_unicast(tmp_path):
    def links(**options):
        shared = TINY | {"receivers": 5, "engine": "simulate"} | options
        with Testbed(**shared, out=tmp_path / shared["protocol"]) as t:
            return sorted(t.tree().links)

    assert links(relays=0) == links(protocol="unicast")


@pytest.mark.parametrize(
    ("parameters", "options", "refusal"),
    [
        ({"transport": "quic"}, {}, "transport must be udp, srt or rist"),
        ({"latency_ms": 200}, {}, "latency_ms goes with"),
        ({"transport": "srt"}, {"engine": "simulate"}, "transport=srt runs real programs"),
        ({"transport": "rist"}, {"ip": 6}, "transport=rist needs --ip 4"),
        ({"transport": "rist"}, {"xtr": "ovs"}, "transport=rist has no switches"),
    ],
)
def test_what_cannot_run_is_refused(parameters, options, refusal):
    with pytest.raises(BadInput, match=refusal):
        Testbed(**TINY, **options, parameters=parameters)


@pytest.mark.root
@pytest.mark.parametrize(
    ("transport", "program"), [("srt", "srt-live-transmit"), ("rist", "ristsender")]
)
def test_a_transport_resends_what_a_link_loses_and_follows_a_move(tmp_path, transport, program):
    if not shutil.which(program):
        pytest.skip(f"{program} is not installed")
    stream = shlex.join([sys.executable, "-S", "-c", SENDER])
    options = {"receivers": "as6", "relays": "as7", "parameters": {"transport": transport}}
    with Testbed(**TINY, **options, stream=stream, out=tmp_path) as t:

        def gets(packets):
            wanted = t.status()["as6"]["received"] + packets
            return t.wait_until(lambda: t.status()["as6"]["received"] >= wanted, 60)

        assert gets(40) and has_parents(t, as6="as7", as7="as2")
        before = t.status()["as6"]
        assert before["latency_ms"] > 1500  # Each of two tunnels holds packets for a second.
        t.link("as1", "as6", loss="10%")
        assert gets(150)
        assert t.status()["as6"]["lost"] - before["lost"] < 4  # Plain UDP would lose about 15.
        t.link("as1", "as6", loss=0)
        t.node("as7", "down")
        assert has_parents(t, as6="as2")
        assert t.wait_recovered().outage_ms > 0
