"""`--capable`: which ASes it chooses, and what the protocols make of them."""

import pytest

from testbed import Testbed
from testbed.errors import BadInput
from topologies import Link, Node, Topology

ENGINES = ["simulate", pytest.param("emulate", marks=pytest.mark.root)]
PAIRS = (1, 2), (2, 3), (1, 4), (4, 5), (3, 5), (2, 6), (6, 7)
"""as3 has a short way to as1 through as2, and a long one through as5 and as4."""
MAP = Topology("ring", map(Node, range(1, 8)), [Link(a, b, 2) for a, b in PAIRS])


def planned(topology=MAP, **options):
    usual = {"protocol": "pim", "engine": "simulate", "source": "as1", "receivers": 3}
    return Testbed(topology, **usual | options)


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        (0, {1}),
        ("1", set(range(1, 8))),
        ("100%", set(range(1, 8))),
        ("as3, as5", {1, 3, 5}),
        ([3, "as5"], {1, 3, 5}),
        ("top:1", {1, 2}),
        ("top:99", set(range(1, 8))),
    ],
)
def test_the_source_is_capable_beside_those_that_are_chosen(given, expected):
    assert planned(capable=given).experiment.capable == expected


def test_a_larger_share_includes_a_smaller_and_the_seed_chooses():
    def chosen(given, seed=1):
        return planned("topo207", capable=given, seed=seed).experiment.capable

    assert chosen(0.1) < chosen(0.3) == chosen("random:62") != chosen(0.3, seed=2)
    assert len(chosen(0.3) - {1}) in (61, 62)


@pytest.mark.parametrize("given", ["20", -0.1, "", "top:", "top:-1", "as99", "nan", True, "best:3"])
def test_anything_else_is_refused(given):
    with pytest.raises(BadInput, match="--capable must be a share"):
        planned(capable=given)


@pytest.mark.parametrize("protocol", ["bier", "beam", "openflow"])
def test_a_protocol_that_needs_every_router_is_refused(protocol):
    with pytest.raises(BadInput, match="needs them all"):
        planned(protocol=protocol, capable="as2")


@pytest.mark.parametrize(
    "options",
    [
        {"protocol": "cim"},
        {"protocol": "im"},
        {"protocol": "lcast", "parameters": {"tunnels": "multicast"}},
    ],
)
def test_islands_are_the_connected_capable_ases(options):
    t = planned(capable="as4,as6,as7", multicast_share=1, **options)
    assert t.experiment.islands == {1: 1, 4: 1, 6: 6, 7: 6, 2: 2, 3: 3, 5: 5}
    assert t.experiment.idle_options == ("multicast_share",)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("protocol", ["pim", "gcmr", "mrt"])
def test_a_tree_goes_round_an_as_that_has_no_multicast(tmp_path, protocol, engine):
    options = {"capable": "as3,as4,as5,as7", "receivers": "as3,as6,as7", "rate": "200k"}
    with planned(protocol=protocol, engine=engine, out=tmp_path, **options) as t:
        assert set(t.tree().links) == {("as1", "as4"), ("as4", "as5"), ("as5", "as3")}
        assert t.engine.next_hop(3, 1) == 2
        assert "as2" not in t.state()
        assert t.why("as6") == "as6 gets nothing: its join stops at as6, which has no multicast"
        assert "stops at as6, which has no multicast (as7 > as6), and there is no" in t.why("as7")
        t.link("as2", "as3", "down")
        t.link("as2", "as3", "up")
        t.link("as4", "as5", "down")
        assert t.engine.wait(lambda: "as3" in t.tree().missed, 10)
        assert "stops at as2, which has no multicast (as3 > as2), and the faults" in t.why("as3")
        t.link("as4", "as5", "up")
        assert t.engine.wait(lambda: "as3" in t.tree().reached, 30)
        assert t.results()["topology"]["capable"] == ["as1", "as3", "as4", "as5", "as7"]
    report = (tmp_path / "report.html").read_text()
    assert report.count('<use href="#capable"/>') == 5 + 1  # The legend has one.
