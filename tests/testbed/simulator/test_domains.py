"""Simulated runs on a map whose ASes have many routers."""

import math

import pytest

from controllers import PROTOCOLS
from testbed import BadInput, Testbed
from testbed.engine.bgp_model import Bgp
from testbed.engine.faults import LinkState
from testbed.engine.ospf_model import TICK_S
from testbed.prompt.commands import Commands
from tests.support.domains import three_ases
from topologies import path_from, routes_to


def run(folder, protocol="pim", receivers=("as2", "as7", "as14"), **options):
    options |= {"engine": "simulate", "source": "as12", "out": folder}
    return Testbed(three_ases(), protocol=protocol, receivers=receivers, **options)


def test_each_receiver_leaves_by_its_nearest_exit_and_both_kinds_of_hop_are_counted(tmp_path):
    with run(tmp_path) as t:
        assert t.why("as2") == "as2 gets the stream: as12 > as11 > as1 > as2"
        assert t.why("as7") == "as7 gets the stream: as12 > as13 > as6 > as7"
        assert "2.3 router hops and 1.0 AS hops" in Commands(t).parse("tree", "")()
    tree = t.results()["tree"]
    assert tree["router_hops"] == {"as2": 3, "as7": 3, "as14": 1}
    assert tree["as_hops"] == {"as2": 1, "as7": 1, "as14": 1}
    assert t.results()["topology"]["ases"] == 3


@pytest.mark.parametrize("protocol", [name for name in PROTOCOLS if name != "amt"])
def test_every_protocol_serves_and_recovers(tmp_path, protocol):
    with run(tmp_path, protocol, rate="500k") as t:
        t.links([("as12", "as13"), ("as1", "as2")], "drop")
        assert t.wait_recovered().unrecovered == []


def test_mofrr_takes_a_loop_free_alternate_within_the_as(tmp_path):
    with run(tmp_path, receivers=["as3"], parameters={"protect": "mofrr"}) as t:
        assert ["as2", "as3"] in t.tree().protection["first_copies"]
        t.link("as2", "as3", "drop")
        assert t.wait_recovered().outage_ms < 50


@pytest.mark.parametrize("state", ["down", "drop"])
def test_a_whole_as_fails_and_returns_as_one_incident(tmp_path, state):
    with run(tmp_path) as t:
        t.node("as3", "down")
        Commands(t).parse("node", f"domain:100 {state}")()
        assert len(t.faults()[1]) == 10
        assert t.wait_recovered().unrecovered == ["as2", "as7"]
        t.node("domain:AS100", "up")
        t.wait_recovered()
        assert all(figures["served"] for figures in t.status().values())
        with pytest.raises(BadInput, match="999"):
            Commands(t).parse("node", "domain:999 down")
    events = [each["event"] for each in t.results()["failures"] + t.results()["repairs"]]
    assert events == ["node as3 down", f"node domain:100 {state}", "node domain:100 up"]


@pytest.mark.parametrize(("protocol", "is_served"), [("pim", False), ("gcmr", True)])
def test_bgp_joins_no_two_parts_of_a_split_as_and_why_says_so(tmp_path, protocol, is_served):
    with run(tmp_path, protocol, receivers=["as11"]) as t:
        t.links([("as11", "as12"), ("as11", "as13")], "down")
        t.wait_recovered()
        assert t.status()["as11"]["served"] == is_served
        assert ("the faults have split AS 200" in t.why("as11")) != is_served


@pytest.mark.parametrize("seed", range(5))
def test_routes_change_within_two_ticks_of_any_failure_and_end_as_the_stable_ones(seed):
    topology = three_ases()
    for link in topology.links:
        bgp = Bgp(topology, "valley-free", seed)
        bgp.set_out([link], now=0)
        routes, last_s = routes_to(topology, 12, "valley-free", [link]), 0
        for node in topology.nodes:
            while (until_s := bgp.next_hop(node, 12, last_s)[1]) < math.inf:
                last_s = until_s
        assert last_s < (2 * TICK_S if topology.is_internal(link) else 0) + 0.1
        for node in topology.nodes:
            assert list(bgp.path(node, 12, last_s)[0]) == (path_from(routes, node) or [node])


@pytest.mark.parametrize(("detect_ms", "by", "longest_s"), [(None, "ospf", 3), (300, "bfd", 0.3)])
def test_a_silent_link_within_an_as_is_noticed_by_ospf_or_bfd(tmp_path, detect_ms, by, longest_s):
    with run(tmp_path, detect_ms=detect_ms) as t:
        t.link("as8", "as9", "drop")
        assert t.wait_until(lambda: any(alarm.by == by for alarm in t.alarms()))
        alarm = next(alarm for alarm in t.alarms() if alarm.by == by)
        assert 2 / 3 < (alarm.at_s - t.failures()[0].at_s) / longest_s <= 1
    assert t.results()["settings"]["detection_ms"]["ospf"] == 1000 * longest_s


def test_what_has_no_meaning_within_one_as_is_said():
    notes = Testbed("tiny", domains="one", engine="simulate", policy="valley-free").notes
    assert [note.split(":")[0].split(",")[0] for note in notes] == [
        "relationships are ignored within an AS",
        "strategy=bgp counts AS hops",
        "--policy changes nothing here",
    ]


def test_a_repair_is_blamed_for_as_long_as_ospf_may_keep_it_back(tmp_path):
    with run(tmp_path, receivers=["as3"]) as t:
        t.link("as7", "as8", "down")
        t.wait(2)
        t.link("as7", "as8", "up")
        t.wait(8)
        t.engine.set_links({t.topology.link(2, 3): LinkState.DROP})  # It is no incident.
        t.wait(0.05)
        t.engine.set_links({t.topology.link(2, 3): LinkState.UP})
        t.wait(1)
        assert [gap["cause"] for gap in t.status()["as3"]["gaps"]] == ["repair"]
