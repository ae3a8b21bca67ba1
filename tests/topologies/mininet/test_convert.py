from functools import partial

import pytest

from topologies import HostLink, Link, TopologyError, load

Topo = pytest.importorskip("mininet.topo").Topo


def network(*links, **nodes):
    """Names that start with s are switches. A link is two names and, if it has any, its options."""
    topo = Topo()
    for a, b, *options in links:
        for name in a, b:
            (topo.addSwitch if name.startswith("s") else topo.addHost)(name, **nodes.get(name, {}))
        topo.addLink(a, b, **dict(*options))
    return topo


def places(topology):
    return {node.id: (node.label, *node.hosts) for node in topology.nodes.values()}


def said(topology):
    return "\n".join(topology.notes)


@pytest.mark.parametrize(
    ("spec", "ases", "links", "hosts"),
    [
        ("linear,4", 4, 3, 4),
        ("linear,k=3,n=2", 3, 2, 6),
        ("tree,depth=2,fanout=3", 4, 3, 9),
        ("torus,3,4", 12, 24, 12),
        ("single,3", 1, 0, 3),
        ("reversed,3", 1, 0, 3),
        ("minimal", 1, 0, 2),
    ],
)
def test_mininets_own_topologies(spec, ases, links, hosts):
    topology = load(topo=spec)
    assert (topology.name, len(topology.nodes), len(topology.links)) == (spec, ases, links)
    assert sum(len(node.hosts) for node in topology.nodes.values()) == hosts


def test_a_switch_has_several_hosts_or_none():
    assert places(load(topo="tree,2")) == {1: ("s1",), 2: ("s2", "h1", "h2"), 3: ("s3", "h3", "h4")}


def test_a_switch_keeps_its_number_if_all_have_one():
    assert places(load(network(("s10", "s7")))) == {7: ("s7",), 10: ("s10",)}
    counted = load(network(("s10", "s2"), ("s2", "s0")))
    assert places(counted) == {1: ("s0",), 2: ("s2",), 3: ("s10",)}
    assert "s0 is as1; s2 is as2; s10 is as3" in said(counted)


@pytest.mark.parametrize(
    ("options", "expected", "note"),
    [
        ({"bw": 10, "delay": "5ms", "loss": 0.5}, (5, 0.005, 10), ""),
        ({"delay": "0.1s", "loss": "2%", "bw": 0.5}, (100, 0.02, 0.5), ""),
        ({"delay": "250usec", "loss": 100}, (0.25, 1, None), ""),
        ({"delay": 250}, (0.25, 0, None), "has no unit, so it is in microseconds"),
        ({}, (0, 0, None), "no delay is given for s1-s2, so it is 0 ms"),
        ({"bw": 2000}, (0, 0, 2000), "Mininet ignores a bw above 1000"),
        ({"params1": {"delay": "2ms", "bw": 5}, "params2": {"bw": 9}}, (2, 0, 5), "worse values"),
        ({"jitter": "1ms", "max_queue_size": 9}, (0, 0, None), "ASes: jitter and max_queue_size"),
    ],
)
def test_links_keep_mininets_units(options, expected, note):
    topology = load(network(("s1", "s2", options)))
    assert topology.links == (Link(1, 2, *expected),)
    assert note in said(topology) if note else len(topology.notes) == 1


def test_values_that_are_bound_to_the_links_class_count():
    from mininet.link import TCLink
    from mininet.util import custom

    topology = load(network(("s1", "s2", {"cls": partial(TCLink, bw=7, delay="1ms"), "bw": 8})))
    assert topology.links == (Link(1, 2, 1, 0, 8),)
    assert "ignored" not in said(topology)
    topology = load(network(("s1", "s2", {"cls": custom(TCLink, bw=7), "bw": 8})))
    assert topology.links == (Link(1, 2, 0, 0, 7),)


def test_delay_unit_is_for_bare_numbers_only():
    assert load(network(("s1", "s2", {"delay": "7"})), delay_unit="ms").links[0].delay_ms == 7
    with pytest.raises(TopologyError, match="--delay-unit has no effect"):
        load(network(("s1", "s2", {"delay": "7ms"})), delay_unit="ms")


@pytest.mark.parametrize(
    "options", [{"delay": "fast"}, {"delay": "-1ms"}, {"loss": 101}, {"bw": "10G"}, {"bw": True}]
)
def test_a_bad_value_names_its_link(options):
    with pytest.raises(TopologyError, match=f"link s1-s2: {next(iter(options))} is .*; expected"):
        load(network(("s1", "s2", options)))


def test_what_does_not_carry_over_is_said():
    topo = network(
        ("x1", "s2", {"bw": 5, "delay": "1ms"}),
        ("x1", "s1"),
        ("s1", "s2", {"delay": "9ms"}),
        ("s1", "s2", {"delay": "3ms"}),
        x1={"ip": "10.0.0.9", "cpu": 0.5},
        s1={"protocols": "OpenFlow13"},
    )
    topo.addHost("h7")
    topology = load(topo)
    assert places(topology) == {1: ("s1",), 2: ("s2", "x1")}
    assert topology.links == (Link(1, 2, 3),)
    assert topology.host_links == {2: HostLink("x1", 1, 0, 5)}
    for part in (
        "hosts without a link are left out: h7",
        "extra links are left out: s1-s2 and x1-s1",
        "ignored on switches: protocols",
        "ignored on hosts: cpu and ip",
    ):
        assert part in said(topology)


@pytest.mark.parametrize(
    ("links", "expected"),
    [
        ([("s1", "gw"), ("gw", "s2")], [("s1",), ("s2",), ("gw",)]),
        ([("s1", "s2"), ("s1", "r1"), ("r1", "s2")], [("s1",), ("s2",), ("r1",)]),
        ([("h1", "a"), ("a", "b"), ("b", "h2")], [("a", "h1"), ("b", "h2")]),
        ([("h1", "h2")], [("h1",), ("h2",)]),
    ],
)
def test_a_host_that_must_forward_becomes_an_as(links, expected):
    topology = load(network(*links))
    assert list(places(topology).values()) == expected
    assert len(topology.components()) == 1
    assert "taken for routers" in said(topology)


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"topo": "ring"}, "no topology 'ring'; there are linear, minimal"),
        ({"topo": "torus"}, "missing 2 required.*give the arguments as in --topo torus,"),
        ({"topo": "torus,2,2"}, "3x3 or greater"),
        ({"topo": "linear,0"}, "no switch"),
        ({"spec": "linear,4"}, "write --topo linear,4"),
        ({"spec": "tiny", "topo": "linear"}, "give no other"),
        ({"spec": Topo}, "not the class Topo"),
        ({}, "name a topology"),
    ],
)
def test_a_bad_request_is_refused(given, cause):
    with pytest.raises(TopologyError, match=cause):
        load(**given)


def test_a_machine_without_mininet_is_told_what_to_install(monkeypatch):
    monkeypatch.setattr("topologies.mininet.description.find_spec", lambda name: None)
    with pytest.raises(TopologyError, match="-m pip install mininet"):
        load(topo="linear,2")
