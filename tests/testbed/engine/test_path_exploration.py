"""BGP with an advertisement interval, and ties that are broken at random."""

import math
from random import Random

import pytest

from testbed import BadInput, Testbed
from testbed.engine.path_exploration import ExploringBgp
from topologies import Link, Node, Topology, load, path_from, routes_to


def graph(*ends):
    nodes = {node for pair in ends for node in pair}
    return Topology("t", map(Node, nodes), [Link(a, b, 1) for a, b in ends])


@pytest.mark.parametrize("seed", range(12))
def test_it_ends_on_the_stable_routes_whatever_changes_meanwhile(seed):
    random, policy = Random(seed), ("shortest", "valley-free")[seed % 2]
    topology = load("internet:40", seed=seed).with_ties(seed if seed % 3 else None)
    bgp, out, now = ExploringBgp(topology, policy, 30, list(topology.nodes)[-3:]), set(), 0
    for _ in range(8):
        out ^= set(random.sample(topology.links[:25], 2))
        bgp.set_out(out, now := now + random.choice((0.01, 5, 45)))
    for destination in random.sample(list(topology.nodes), 4):
        routes, updates = routes_to(topology, destination, policy, out), bgp.updates(destination)
        for node in topology.nodes:
            path, until_s = updates.path_at(node, destination, now + bgp.exploring_s)
            assert (list(path), until_s) == (path_from(routes, node), math.inf)


def test_a_clique_tries_ever_longer_paths_to_an_as_that_is_gone_one_interval_apart():
    def last_change_s(size, interval_s):
        clique = [(a, b) for a in range(2, size + 2) for b in range(a + 1, size + 2)]
        topology = graph(*clique, *((1, node) for node in range(2, size + 2)))
        bgp = ExploringBgp(topology, "shortest", interval_s)
        bgp.set_out(list(topology.links_at(1).values()), 0)
        last_s = 0
        for node in range(2, size + 2):
            time_s = 0
            while (time_s := bgp.next_hop(node, 1, time_s)[1]) < math.inf:
                last_s = max(last_s, time_s)
        return last_s

    assert last_change_s(6, 0) < 0.1
    rounds = [last_change_s(size, 30) / 30 for size in (4, 6, 8)]
    assert rounds == pytest.approx(list(map(round, rounds)), abs=0.01)
    assert 1 <= round(rounds[0]) < round(rounds[1]) < round(rounds[2]) <= 8


def test_a_simulation_of_frr_waits_for_the_interval_and_one_of_bird_does_not(tmp_path):
    def recovery_s(**options):
        with Testbed("topo207", engine="simulate", protocol="pim", timers="paper", **options) as t:
            t.link("as1", "as6", "down")
            return t.wait_recovered().recovery_ms / 1000

    assert recovery_s(out=tmp_path / "bird") < 1
    assert 30 < recovery_s(out=tmp_path / "frr", bgp="frr") < 150


@pytest.mark.parametrize("options", [{"bgp": "frr"}, {"ties": "random"}])
def test_what_is_only_between_ases_is_refused_within_one(options):
    with pytest.raises(BadInput, match="each router is an AS"):
        Testbed("tiny", domains="one", engine="simulate", **options)


def test_each_router_breaks_its_ties_by_an_order_of_its_own_that_no_failure_changes():
    stubs = range(10, 210)
    topology = graph((1, 2), (1, 3), (1, 4), *((hub, s) for hub in (2, 3, 4) for s in stubs))

    def choices(seed, **gone):
        routes = routes_to(topology.with_ties(seed).without(**gone), 1)
        assert {routes[stub].hops for stub in stubs} == {2}
        return [routes[stub].next_hop for stub in stubs]

    assert set(choices(None)) == {2}
    assert all(45 < choices(1).count(hub) < 90 for hub in (2, 3, 4))
    assert choices(1) == choices(1) != choices(2)
    pairs = zip(choices(1), choices(1, nodes=[4]), strict=True)
    assert all(before in (after, 4) for before, after in pairs)


@pytest.mark.parametrize(
    "engine",
    ["simulate", *(pytest.param(n, marks=pytest.mark.root) for n in ("bird", "frr", "model"))],
)
def test_every_engine_breaks_ties_alike(tmp_path, engine):
    topology = graph((1, 2), (1, 3), (1, 4), *((hub, s) for hub in (2, 3, 4) for s in (5, 6, 7)))
    options = {"engine": engine} if engine == "simulate" else {"bgp": engine}
    options |= {"protocol": "pim", "source": "as1", "receivers": "as5,as6,as7", "seed": 2}
    routes = routes_to(topology.with_ties(2), 1)
    expected = {(f"as{routes[node].next_hop}", f"as{node}") for node in (5, 6, 7)}
    assert len(dict(expected)) > 1
    with Testbed(topology, ties="random", out=tmp_path, **options) as t:
        assert expected <= set(map(tuple, t.tree().links))
