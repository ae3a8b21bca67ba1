"""Hosts' links and interfaces' names, as they are read, stored and exported."""

import json

import pytest

from tests.topologies.mininet.test_convert import network, said
from topologies import HostLink, Link, TopologyError, load, to_json, to_mininet

SHAPED = {"delay": "30ms", "loss": 2, "bw": 5}


def lan(first="h1"):
    return network((first, "s1", SHAPED), ("s1", "s2"), ("x", "s1"), ("s1", "y", {"bw": 1}))


def test_each_host_keeps_its_own_values_and_the_first_carries_the_stream():
    topology = load(lan())
    assert topology.nodes[1].host_links == (HostLink("h1", 30, 0.02, 5), HostLink("y", 0, 0, 1))
    assert topology.host_links == {1: HostLink("h1", 30, 0.02, 5)}
    assert "ignored" not in said(topology)


def test_an_option_that_is_not_honoured_is_named():
    topology = load(network(("h1", "s1", {"jitter": "1ms", "intfName1": "wan"}), ("s1", "s2")))
    assert "ignored on hosts' links: jitter and the name wan" in said(topology)


def test_interfaces_are_named_as_mininet_names_them():
    topo = network(("h1", "s1"), ("s2", "s1", {"port1": 7}), ("s1", "s3", {"intfName2": "up"}))
    assert [dict(node.interfaces) for node in load(topo).nodes.values()] == [
        {"s1-eth1": 0, "s1-eth2": 2, "s1-eth3": 3},
        {"s2-eth7": 1},
        {"up": 1},
    ]


def test_an_export_reads_back_equal(tmp_path):
    topology, path = load(lan()), tmp_path / "lan.json"
    path.write_text(to_json(topology))
    assert load(path) == topology
    assert dict(load(path).nodes[1].interfaces) == dict(topology.nodes[1].interfaces)
    assert load(to_mininet(topology)).nodes == topology.nodes


def test_hosts_that_are_renamed_for_mininet_keep_their_links():
    again = load(to_mininet(load(lan("a_name_that_is_too_long"))))
    assert again.nodes[1].host_links == (HostLink("h1", 30, 0.02, 5), HostLink("h1_3", 0, 0, 1))


def test_only_a_file_with_hosts_links_needs_the_newer_version():
    texts = to_json(load(topo="linear,2")), to_json(load(lan()))
    assert [json.loads(text)["graph"]["topology_format"] for text in texts] == [1, 2]


@pytest.mark.parametrize(
    ("key", "value", "cause"),
    [
        ("host_links", {"h1": {"delay": 3}}, "expected numbers for each host's delay_ms"),
        ("host_links", {"h1": {"loss": 2}}, "h1-eth0: loss must be from 0 to 1"),
        ("host_links", {"h9": {"loss": 0.1}}, "h9-eth0 is of no host of as1"),
        ("interfaces", {"s1-eth1": 2}, "expected an AS or"),
    ],
)
def test_a_stored_file_with_a_wrong_value_is_refused(tmp_path, key, value, cause):
    document = json.loads(to_json(load(lan())))
    document["nodes"][0][key] = value
    (path := tmp_path / "lan.json").write_text(json.dumps(document))
    with pytest.raises(TopologyError, match=cause):
        load(path)


def test_link_gives_defaults_to_links_without_a_value_or_a_class_of_their_own():
    from mininet.link import TCLink

    topo = network(("h1", "s1"), ("s1", "s2", {"delay": "1ms"}), ("s2", "s3", {"cls": TCLink}))
    topology = load(topo, link="tc,bw=10,delay=5ms")
    assert topology.links == (Link(1, 2, 1, 0, 10), Link(2, 3, 0))
    assert topology.host_links == {1: HostLink("h1", 5, 0, 10)}
    assert "names its own class: s2-s3" in said(topology)


@pytest.mark.parametrize(
    ("link", "cause"),
    [("fast", "default, tc, tcu or ovs"), ("ovs,bw=1", "as in tc,"), ("tc,bw=x", "Mbit/s")],
)
def test_a_wrong_link_is_refused(link, cause):
    with pytest.raises(TopologyError, match=cause):
        load(topo="linear,2", link=link)
