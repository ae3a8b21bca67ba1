"""BEAM and M-CBT: the matching alone, and whole runs in both engines."""

from collections import Counter
from itertools import product

import pytest
from hypothesis import given
from hypothesis import strategies as st

from controllers.agent import SendToNeighbour
from controllers.beam import PROTOCOL, messages
from controllers.beam.matching import Matcher, estimated_waste
from controllers.wire import MalformedMessage
from testbed import BadInput, Testbed
from tests.support.native import graph_of
from tests.support.runs import flow, lost
from tests.support.simulation import ROUTER, Simulation, address_of

ENGINES = ["simulate", pytest.param("emulate", marks=pytest.mark.root)]
PAPERS_OWN = {
    "bootstrap": True,
    "switch_on_trees": True,
    "always_answer": False,
    "grow_trees": False,
}


def abilene(folder, engine="simulate", protocol="beam", receivers=None, **parameters):
    options = {"engine": engine, "protocol": protocol, "receivers": receivers, "source": "as13"}
    return Testbed("abilene", parameters=parameters, out=folder, **options)


def assert_each_member_gets_its_own_groups(t):
    workload = t.experiment.workload
    workload.stop()
    t.wait(2.5)  # Switches of tree are over.
    wanted = {group: Counter(members[1:]) for group, members in workload.live.items()}
    assert workload.probe() == wanted


def test_the_waste_is_the_papers_equation_2():
    assert estimated_waste(groups=2, leaves=4, members=4 + 3) == pytest.approx(1 / 7)


def test_a_group_takes_the_covering_tree_with_least_waste_within_the_threshold():
    matcher = Matcher()
    matcher.place(1, 10, matcher.mask("abcd"))
    matcher.place(2, 20, matcher.mask("abcde"))
    matcher.place(3, 30, matcher.mask("ab"))
    assert matcher.best(9, matcher.mask("abc"), 0.3) == (pytest.approx(1 / 7), 10)
    assert matcher.best(9, matcher.mask("abc"), 0.1) is None
    assert matcher.best(9, matcher.mask("az"), 99) is None
    for group in 1, 2, 3:
        matcher.remove(group)
    assert (matcher.trees, matcher.load) == ({}, 0)


@given(st.integers(0, 18), st.binary(max_size=56))
def test_any_bytes_are_a_message_or_malformed(kind, rest):
    payload = bytes([kind]) + rest
    try:
        assert messages.encode(*messages.decode(payload)) == payload
    except MalformedMessage as error:
        assert str(error)


@pytest.mark.parametrize("engine", ENGINES)
def test_200_groups_share_trees_and_no_leaked_packet_reaches_a_host(tmp_path, engine):
    with abilene(tmp_path, engine, groups=200, threshold=0.2) as t:
        assert_each_member_gets_its_own_groups(t)
        metrics, cores = t.metrics(), [f"as{n}" for n in range(1, 13)]
        in_the_forwarder, by_the_agents = (
            sum(t.state()[core].get(table, 0) for core in cores)
            for table in ("forwarding", "trees")
        )
        assert metrics["transit_state"] == in_the_forwarder == by_the_agents
        assert not any(node <= 12 for node, _ in t.engine.plane.mappings())
        assert metrics["bandwidth_waste"] > 0  # So packets did leak to edges.
        assert metrics["srr"] > 0.3
    assert {"srr", "tsorr", "tmorr", "bandwidth_waste"} <= t.results()["metrics"].keys()


def test_the_computed_baseline_is_what_mcbt_holds_and_sends(tmp_path):
    with abilene(tmp_path, protocol="mcbt", groups=100) as t:
        t.wait(50)
        assert_each_member_gets_its_own_groups(t)
        metrics = t.metrics()
    assert [metrics[key] for key in ("srr", "tmorr", "bandwidth_waste")] == [0, 0, 0]
    assert metrics["tsorr"] == pytest.approx(0, abs=0.005)


@pytest.mark.parametrize("engine", ENGINES)
def test_switches_of_tree_and_of_core_lose_no_packet(tmp_path, engine):
    def trees_of(t):
        return {m.group: m.tree for node, m in t.engine.plane.mappings() if node == 14}

    with abilene(tmp_path, engine, receivers="as14,as15,as16", threshold=0) as t:
        second = t.add_channel("as17")
        for name in "as14", "as15", "as18":
            t.join(name, second)
        t.leave("as18", second)
        t.join("as16", second)
        assert t.wait_until(lambda: t.metrics()["trees"] == 1)
        assert len(set(trees_of(t).values())) == 1
        t.join("as20", second)
        assert t.wait_until(lambda: len(set(trees_of(t).values())) == 2)
        t.wait(1.5)
        for channel in 1, second:
            flow(t, channel=channel)
            assert lost(t, channel) == {}
            assert not any(r["duplicates"] for r in t.status(channel).values())
        assert {"b-tree-switch", "b-core-switch-req", "b-send"} <= t.messages().keys()


@pytest.mark.parametrize(
    ("protocol", "victim", "settings"),
    [
        *product(["beam", "mcbt"], ["as4", "as9", "as15"], [{}]),
        ("beam", "as1", PAPERS_OWN),  # The super core.
        ("mcbt", "as12", {"bootstrap": True}),  # The bootstrap router.
    ],
)
def test_groups_outlive_a_restart_and_lost_messages(tmp_path, protocol, victim, settings):
    with abilene(tmp_path, protocol=protocol, groups=60, life_s=20, **settings) as t:
        t.node(victim, "down")
        t.wait(10)
        t.link("as2", "as5", "drop")
        t.wait(1)
        t.link("as2", "as5", "up")
        t.node(victim, "up")
        t.wait(15)
        t.experiment.workload.stop()
        t.wait(10)
        assert_each_member_gets_its_own_groups(t)


@pytest.mark.parametrize("engine", ENGINES)
def test_the_papers_own_procedures_switch_trees_and_lose_no_packet(tmp_path, engine):
    with abilene(tmp_path, engine, receivers="as14,as15", graft_s=0.5, **PAPERS_OWN) as t:
        before = {mapping.tree for _, mapping in t.engine.plane.mappings()}
        t.wait(0.5)
        t.join("as20")
        assert t.wait_until(lambda: before.isdisjoint(m.tree for _, m in t.engine.plane.mappings()))
        flow(t, 200)
        assert lost(t) == {}
        assert {"bootstrap", "core-advertisement", "b-tree-switch"} <= t.messages().keys()
        assert "b-core-switch-ack" not in t.messages()


@pytest.mark.parametrize("on_trees", [False, True])
def test_a_switch_message_on_a_tree_crosses_each_of_its_links_once(on_trees):
    """The cores are 1, 2 and 3, in a line. The members hang from them."""
    graph = graph_of((1, 2), (2, 3), (1, 4), (1, 5), (3, 6), (3, 7), (2, 8))
    network = Simulation(PROTOCOL, graph, cores=3, grow_trees=False, switch_on_trees=on_trees)
    channel = network.start_source(4)
    for member in 5, 6, 7:
        network.join(member, channel)
    network.run(3)
    network.sent.clear()
    network.join(8, channel)
    network.run(0.5)
    on_links = [sent for sent in network.sent if isinstance(sent.message, SendToNeighbour)]
    hops = Counter(sent.message.kind for sent in on_links)
    assert (hops["b-core-switch-req"], hops["b-tree-switch"]) == ((2, 5) if on_trees else (0, 0))
    assert network.counts()["b-tree-switch"] == (5 if on_trees else 3)
    network.drops = lambda sent: sent.message.kind == "b-refresh"  # It would mend a lost switch.
    network.run(1)
    assert len({mapping.tree for _, mapping in network.engine.plane.mappings()}) == 1


@pytest.mark.parametrize("bootstrap", [False, True])
def test_bootstrap_drops_a_core_that_routes_but_is_dead(bootstrap):
    """The dead one is the group's default core, and also the bootstrap router."""
    graph = graph_of((1, 2), (2, 3), (1, 3), (1, 4), (2, 5), (3, 6))
    network = Simulation(PROTOCOL, graph, cores=3, bootstrap=bootstrap)
    channel = network.start_source(4, "232.1.1.2")
    network.run(2)
    network.kill(address_of(3, ROUTER))
    network.join(5, channel)
    network.run(10)
    packets = network.stream(channel, 0.1)
    network.run(0.2)
    assert set(network.copies(channel, 5, packets)) == {int(bootstrap)}


def test_a_bootstrap_router_that_restarts_keeps_the_list_while_it_hears_no_advertisement():
    network = Simulation(PROTOCOL, graph_of((1, 2), (2, 3), (1, 3)), cores=3, bootstrap=True)
    network.run(2)
    network.sent.clear()
    network.drops = lambda sent: sent.message.kind == "core-advertisement"
    network.restart(3)
    network.run(3)
    floods = (sent.message for sent in network.sent if sent.message.kind == "bootstrap")
    assert {len(messages.decode(flood.payload)[1][2:]) for flood in floods} == {0, 3}


def test_repeated_joins_do_not_keep_a_core_waiting_for_a_dead_one(tmp_path):
    with abilene(tmp_path, receivers=0, retry_s=0.3) as t:
        t.node("as9", "down")
        assert t.join("as14") is not None


def test_the_last_leave_leaves_no_tree(tmp_path):
    with abilene(tmp_path, receivers="as14,as15") as t:
        t.leave("as14")
        t.leave("as15")
        t.wait(3)
        assert (t.engine.plane.forwarding(), t.engine.plane.mappings()) == ([], [])


@pytest.mark.parametrize("setting", [{"threshold": -0.1}, {"cores": 0}, {"groups": 10**6}])
def test_an_impossible_request_is_named(tmp_path, setting):
    with pytest.raises(BadInput, match=next(iter(setting))):
        abilene(tmp_path, **setting)
