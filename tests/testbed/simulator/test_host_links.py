"""Hosts' links in the simulator, under every data plane."""

import pytest

from testbed import Testbed
from testbed.errors import RunFailed
from topologies import HostLink, Link, Node, Topology

PLANES = ["pim", "gcmr", "bier", "mrt", "beam", "lcast", "cim", "im"]


def pair(first=None, second=None, third=None):
    """h1 is at one switch, and h2 and h3 are at another, 10 ms away."""
    links = [
        HostLink(f"h{n}", **(given or {})) for n, given in enumerate((first, second, third), 1)
    ]
    nodes = [
        Node(n, f"s{n}", hosts=tuple(k.host for k in own), host_links=(*filter(is_shaped, own),))
        for n, own in ((1, links[:1]), (2, links[1:]))
    ]
    return Topology("pair", nodes, [Link(1, 2, 10.0)])


def is_shaped(link):
    return link.is_shaped


@pytest.fixture
def simulate(tmp_path_factory):
    def run(topology, seconds=3, receivers="h2", **options):
        options |= {"engine": "simulate", "out": tmp_path_factory.mktemp("run")}
        with Testbed(topology, source="h1", receivers=receivers, **options) as t:
            t.wait(seconds)
        return t

    return run


def receiver(t):
    return t.results()["receivers"]["as2"]


DELAYED = pair({"delay_ms": 30}, {"delay_ms": 40})


@pytest.mark.parametrize("protocol", PLANES)
def test_the_stream_and_its_unicast_baseline_cross_both_links(simulate, protocol):
    t = simulate(DELAYED, protocol=protocol)
    assert receiver(t)["latency_ms"] == pytest.approx(80, abs=0.1)
    assert receiver(t)["unicast_latency_ms"] == pytest.approx(80, abs=0.1)
    if overlay := t.results().get("overlay"):
        assert overlay["latency_stretch"] == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize("parameters", [{}, {"hosts": "gcmr"}])
def test_a_join_goes_up_the_hosts_link_before_the_stream_comes_down(simulate, parameters):
    plain, far = (
        receiver(simulate(topology, protocol="gcmr", parameters=parameters))["join_ms"]
        for topology in (pair(), pair(None, {"delay_ms": 100}))
    )
    assert far - plain == pytest.approx(200, abs=6)


def test_a_peer_that_relays_sends_over_its_link_again(simulate):
    nodes = [Node(n, hosts=(f"h{n}",), host_links=(HostLink(f"h{n}", 7),)) for n in (1, 2, 3)]
    line = Topology("line", nodes, [Link(1, 2, 10.0), Link(2, 3, 10.0)])
    t = simulate(line, 20, "h2,h3", protocol="almi")
    assert t.results()["overlay"]["parent"] == {"as2": "as1", "as3": "as2"}
    assert t.results()["receivers"]["as3"]["latency_ms"] == pytest.approx(20 + 4 * 7, abs=0.1)


@pytest.mark.parametrize("protocol", ["pim", "bier", "lcast"])
def test_both_links_lose_packets(simulate, protocol):
    t = simulate(pair({"loss": 0.1}, {"loss": 0.2}), 20, protocol=protocol)
    lost, received = receiver(t)["lost"], receiver(t)["received"]
    assert lost / (lost + received) == pytest.approx(1 - 0.9 * 0.8, abs=0.025)
    assert any("never a join" in note for note in t.notes)


def test_a_limit_adds_its_sending_time_and_an_overload_is_warned_of(simulate):
    t = simulate(pair(None, {"bandwidth_mbps": 1}), protocol="pim")
    assert receiver(t)["latency_ms"] == pytest.approx(10 + 11.1, abs=0.2)
    assert "exceeds the bandwidth of h2-eth0" in t.results()["fidelity"]["warnings"][0]


def test_a_coded_stream_is_delayed_and_thinned_too(simulate):
    plain, delayed = (receiver(simulate(t, protocol="multipath")) for t in (pair(), DELAYED))
    assert delayed["latency_ms"] - plain["latency_ms"] == pytest.approx(70, abs=0.1)
    for narrow in pair({"bandwidth_mbps": 0.1}), pair(None, {"loss": 0.9}):
        with pytest.raises(RunFailed, match="too little of the stream"):
            simulate(narrow, protocol="multipath")


def test_the_host_that_is_named_is_the_one_that_is_measured(simulate):
    t = simulate(pair(None, {"delay_ms": 40}, {"delay_ms": 5}), receivers="h3", protocol="pim")
    assert receiver(t)["latency_ms"] == pytest.approx(15, abs=0.1)
    said = "\n".join(t.notes)
    assert "h3 has another link than h2" in said
    assert "nothing crosses h2-eth0" in said


def test_no_delay_applies_to_hosts_and_loss_says_that_it_does_not(simulate):
    topology = pair({"delay_ms": 30}, {"delay_ms": 40, "loss": 0.01})
    t = simulate(topology, protocol="pim", no_delay=True, loss="0")
    assert receiver(t)["latency_ms"] < 0.1
    assert "--loss is for links between ASes, and leaves h2-eth0 alone" in t.notes
