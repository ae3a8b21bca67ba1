"""The OpenFlow controller in the simulator. networkx says what the trees should be."""

import math
import re

import networkx as nx
import pytest

from testbed import Testbed
from tests.controllers.mrt.test_mrt import duplicates, random_map
from tests.support.runs import CHECKOUT
from tests.topologies.graphs import graph
from topologies import Link, steiner_tree

PROTECTED = {"protect": "fast-failover"}


def simulated(folder, topology="tiny", protocol="openflow", **options):
    return Testbed(topology, engine="simulate", protocol=protocol, out=folder, **options)


def losses(t):
    return sum(receiver["lost"] for receiver in t.status().values())


def rules(t):
    return sum(len(t.engine.plane.switch_rules(node)) for node in t.topology.nodes)


def test_each_receiver_has_a_shortest_path(tmp_path):
    with simulated(tmp_path, random_map(1, 20), receivers=8) as t:
        source, tree = t.experiment.source, nx.DiGraph(t.follow().links)
        hops = nx.shortest_path_length(t.topology.graph, source)
        assert nx.is_arborescence(tree)
        assert all(
            nx.shortest_path_length(tree, source, n) == hops[n] for n in t.experiment.receivers
        )


@pytest.mark.parametrize(("tree", "links"), [("shortest-path", 6), ("steiner", 4)])
def test_a_steiner_tree_shares_links_and_changes_with_no_loss(tmp_path, tree, links):
    ring = graph(*(Link(*sorted((n, n % 7 + 1)), 5 * n) for n in range(1, 8)))
    options = {"source": 1, "receivers": [5, 4], "parameters": {"tree": tree}}
    with simulated(tmp_path, ring, **options) as t:
        t.wait(2)
        assert len(t.follow().links) == links >= steiner_tree(ring, [1, 4, 5]).cost == 4
        assert losses(t) == duplicates(t) == 0


@pytest.mark.parametrize("seed", range(3))
def test_fast_failover_loses_only_what_is_on_the_link_however_slow_the_controller(tmp_path, seed):
    topology = random_map(seed)
    options = {"seed": seed, "receivers": 5, "parameters": PROTECTED, "controller_delay": "100ms"}
    with simulated(tmp_path, topology, **options) as t:
        bridges = set(map(frozenset, nx.bridges(topology.graph)))
        links = [ends for ends in t.follow().links if frozenset(ends) not in bridges]
        assert links
        for ends in links:
            before = {name: receiver["lost"] for name, receiver in t.status().items()}
            for state in "down", "up":
                t.link(*ends, state)
                t.wait(2)
            on_link = math.ceil(topology.link(*ends).delay_ms / 1000 / t.experiment.interval_s)
            assert all(r["lost"] - before[name] <= on_link for name, r in t.status().items())
        assert duplicates(t) == 0


@pytest.mark.parametrize(
    ("state", "options", "least_ms", "most_ms"),
    [
        ("down", {}, 0, 30),
        (
            "down",
            {"controller_delay": "50ms"},
            200,
            230,
        ),  # The news, the tree, its barriers, the move.
        ("drop", {}, 2500, 3530),
        ("drop", {"parameters": PROTECTED}, 300, 480),
    ],
)
def test_an_outage_lasts_until_the_failure_is_noticed(tmp_path, state, options, least_ms, most_ms):
    with simulated(tmp_path, source="as2", receivers="as7", **options) as t:
        t.link("as1", "as6", state)
        t.wait(5)
        assert least_ms < t.wait_recovered().outages["as7"].outage_ms < most_ms


@pytest.mark.parametrize("igmp_version", [2, 3])
def test_members_stay_while_they_answer_and_leave_no_entry_behind(tmp_path, igmp_version):
    options = {"source": "as2", "receivers": [], "igmp_version": igmp_version}
    with simulated(tmp_path, parameters=PROTECTED, **options) as t:
        t.wait(1)
        idle = rules(t)
        t.join("as7")
        t.link("as1", "as6", "down")
        t.wait(30)
        assert t.follow().reached == {7} and rules(t) > idle
        t.leave("as7")
        t.wait(2)
        assert rules(t) == idle


def test_the_manuals_own_tree_runs(tmp_path):
    page = (CHECKOUT / "docs/protocols/openflow.md").read_text()
    (file := tmp_path / "my_tree.py").write_text(re.findall(r"```python\n(.*?)```", page, re.S)[0])
    with simulated(tmp_path / "out", protocol=str(file), source="as2", receivers="as7") as t:
        assert t.follow().links == [(2, 1), (1, 4), (4, 5), (5, 6), (6, 7)]
