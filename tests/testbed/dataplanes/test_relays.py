"""`--protocol amt`, in both engines."""

from collections import Counter
from itertools import count

import pytest

from testbed import BadInput, Testbed
from tests.support.fakes import network
from tests.support.runs import flow, tshark
from topologies.routing import nearest_of

ENGINES = ["simulate", pytest.param("emulate", marks=pytest.mark.root)]
MAP = network((1, 2), (1, 3), (2, 4), (4, 5), (4, 6), (3, 7), (5, 7), (3, 8))
"""The source is as1. as5 is as near to the relay in as2 as to that in as3, and takes the lower."""
USUAL = {"protocol": "amt", "engine": "simulate", "source": "as1", "rate": "200k"}
USUAL |= {"capable": "as2,as3,as8", "receivers": "as5,as6,as7,as8"}
AT_FIRST = {"as5": "as2", "as6": "as2", "as7": "as3"}


def run(out=None, topology=MAP, **options):
    return Testbed(topology, out=out, **USUAL | options)


def settles(t, parents, reached=4):
    def has_settled():
        t.wait(0.2)
        return (tree := t.tree()).parent == parents and len(tree.reached) == reached

    return t.wait_until(has_settled)


def tunnels(t):
    return {name: each for name, tables in t.state().items() if (each := tables.get("tunnels"))}


@pytest.mark.parametrize("engine", ENGINES)
def test_gateways_use_the_nearest_relay_that_has_the_stream(tmp_path, engine):
    with run(tmp_path, engine=engine) as t:
        assert settles(t, AT_FIRST)
        tree = t.tree()
        assert set(tree.links_to_relays) == {("as1", "as2"), ("as1", "as3"), ("as3", "as8")}
        assert (tree.cost, Counter(tree.links)["as2", "as4"], tree.as_hops["as6"]) == (8, 2, 3)
        assert t.why("as6") == "as6 gets the stream: as1 > [as2] > as4 > as6"
        by_as3 = dict.fromkeys(AT_FIRST, "as3")
        for fail, names in (t.relay, ["as2"]), (t.link, ["as1", "as2"]), (t.node, ["as2"]):
            fail(*names, "down")
            assert settles(t, by_as3)
            fail(*names, "up")
            assert settles(t, AT_FIRST)
        t.leave("as6")
        assert t.wait_until(lambda: tunnels(t) == {"as2": 1, "as3": 1})
        failures = t.results()["failures"]
    assert failures[0]["event"] == "relay as2 down"
    for failure in failures:
        assert failure["receivers"].keys() == {"as5", "as6"}
        assert failure["recovery_ms"] > 0
    assert (tmp_path / "report.html").read_text().count('<use href="#relays"/>') == 2 + 1


@pytest.mark.parametrize("engine", ENGINES)
def test_each_client_may_have_its_own_tunnel(tmp_path, engine):
    with run(tmp_path, engine=engine, hosts=3, parameters={"gateway": "host"}) as t:
        assert t.wait_until(lambda: tunnels(t) == {"as2": 6, "as3": 3})
        assert t.wait_until(lambda: t.tree().cost == 3 + 3 * 5)
        t.host(next(name for name, host in t.hosts().items() if host["as"] == "as7"), "leave")
        assert t.wait_until(lambda: tunnels(t) == {"as2": 6, "as3": 2})
        assert settles(t, AT_FIRST)
        assert not any(each["duplicates"] or each["lost"] for each in t.status().values())


@pytest.mark.root
@pytest.mark.parametrize(("ip", "gateway"), [("4", "site"), ("6", "host")])
def test_tshark_decodes_every_message_of_an_emulated_tunnel(tmp_path, ip, gateway):
    options = {"engine": "emulate", "capable": "as2", "receivers": [], "ip": ip}
    line = network((1, 2), (2, 3), (3, 4))
    with run(tmp_path, line, parameters={"gateway": gateway}, **options) as t:
        capture = t.capture("as3", "as4")
        assert t.join("as4") is not None
        flow(t, 5)
        t.leave("as4")
        assert t.wait_until(lambda: not tunnels(t))
    assert set(tshark(capture, "amt", "amt.type")) == set("1234567")
    assert tshark(capture, "amt && (_ws.malformed || _ws.expert.severity >= warning)") == []
    assert tshark(capture, "amt.type == 6 && (ip.dst == 232.1.1.1 || ipv6.dst == ff3e::8000:1)")


def test_a_capable_as_that_loses_its_multicast_route_tunnels(tmp_path):
    with run(tmp_path) as t:
        t.link("as1", "as3", "down")
        assert settles(t, dict.fromkeys([*AT_FIRST, "as8"], "as2"))
        t.relay("as2", "down")
        t.wait(1)
        assert "no relay that has the stream can be reached" in t.why("as7")


def test_with_all_capable_it_is_pim_and_with_none_it_is_unicast(tmp_path):
    folders = count()

    def links(**options):
        with run(
            tmp_path / str(next(folders)), "internet:40", receivers=12, **options
        ).unrecorded() as t:
            return sorted(t.tree().links)

    assert links(capable=1) == links(capable=None, protocol="pim") != links(capable=0)
    assert links(capable=0) == links(capable=None, protocol="unicast")


@pytest.mark.parametrize(
    ("given", "relays"), [(None, (2, 3)), ("as1,as8", (1, 8)), ("top:1", (3,)), (1, (1, 2, 3, 8))]
)
def test_relays_stand_in_the_part_that_the_source_reaches(given, relays):
    assert run(relays=given).experiment.relays == relays


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"relays": "as4"}, "as4, which the source's multicast does not reach"),
        ({"parameters": {"gateway": "lan"}}, "gateway must be site or host"),
        ({"parameters": {"hello_period_s": 0}}, "hello_period_s must be from"),
        ({"bgp": "frr"}, "anycast is not announced"),
        ({"domains": "one"}, "each router is an AS"),
    ],
)
def test_what_cannot_work_is_refused(options, message):
    with pytest.raises(BadInput, match=message):
        run(**options)


def test_anycast_follows_bgp_and_its_lost_sessions():
    assert nearest_of(MAP, frozenset({2, 3})) == {2: 2, 1: 2, 4: 2, 5: 2, 6: 2, 3: 3, 7: 3, 8: 3}
    out = frozenset({MAP.link(2, 4), MAP.link(4, 6)})
    assert nearest_of(MAP, frozenset({2, 3}), out=out) == {2: 2, 1: 2, 4: 3, 5: 3, 3: 3, 7: 3, 8: 3}
