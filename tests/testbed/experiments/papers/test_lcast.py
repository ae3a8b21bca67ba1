"""The Lcast paper's algorithms and metrics, and one small seeded result of its evaluation."""

import sys
from collections import Counter
from random import Random

import networkx as nx
import pytest

from controllers.lcast import PROTOCOL
from controllers.protocol import ParameterError
from testbed import BadInput, Testbed
from testbed.experiments.lcast import bgp_views, overlays
from testbed.experiments.lcast import scale as lcast_scale
from testbed.experiments.lcast import scale_command as script
from testbed.experiments.lcast.control_load import ControlLoad
from testbed.experiments.lcast.message_classes import MessageClass
from tests.controllers.lcast.networks import assert_served, random_graph, settled, with_delays
from tests.support.simulation import address_of
from traffic.trace import generate

COMMON = {"topology": "internet:40", "clients": 120}
PINNED = {
    "rnd": (2.3839, 1.889, 60, 0.044),
    "bgp": (1.785, 1.477, 115, 0.0885),
    "lat": (1.0585, 1.5872, 372, 0.1152),
    "cim": (1.0448, 1.6246, 457, 0.1036),
}


def case_of(system):
    return {"trace": "tai", "system": system, "fanout": 3, "seed": 7}


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    cases = map(case_of, ("rnd", "bgp", "lat", "cim"))
    return {
        case["system"]: case | lcast_scale.measure(COMMON, case, tmp_path_factory.mktemp("run"))
        for case in cases
    }


@pytest.mark.parametrize("system", PINNED)
@pytest.mark.slow
def test_a_small_seeded_evaluation_keeps_its_figures(runs, system):
    """These are our own figures, not the paper's. They show when an algorithm has changed."""
    keys = "latency_stretch", "hop_stretch", "pairs_measured", "management_coordinator_per_s"
    assert [runs[system][key] for key in keys] == pytest.approx(PINNED[system], rel=0.01)


def test_lat_has_every_member_measure_the_itr():
    members, timers = range(1, 61), {"probe_interval_s": 30, "batch_s": 0.05, "measure_once": True}
    graph = nx.relabel_nodes(random_graph(60, 1, 20), {0: 60})
    graph.add_edge(0, 60, delay_ms=30)  # So remote an ITR leads no cluster.
    network, channel = settled(graph, members, strategy="lat", **timers)
    rtts = network.processes[network.coordinator].agent.coordinators[channel].overlay.rtts
    measured = [rtts.measured_ms(address_of(0), address_of(member)) for member in members]
    real = [1000 * (network.delay_s(0, member) + network.delay_s(member, 0)) for member in members]
    assert measured == pytest.approx(real, abs=0.01)


def joined_one_by_one(**settings):
    """The tree of 14 members at fan-out 2, before any optimisation."""
    quiet = {"hold_off_s": 600, "optimise_interval_s": 600, "probe_interval_s": 30, "fanout": 2}
    network, channel = settled(random_graph(15, 1, 20), [], settle_s=0, **quiet, **settings)
    for node in range(1, 15):
        network.join(node, channel)
        network.run(0.15)
    return network.tree(channel)


def members_by_depth(tree):
    depths = nx.shortest_path_length(nx.Graph(tree.items()), 0)
    return Counter(depths[member] for member in tree)


@pytest.mark.parametrize(
    "settings",
    [{"strategy": "rnd"}, *({"strategy": name, "join": "random"} for name in ("bgp", "lat"))],
    ids=str,
)
def test_the_papers_joins_fill_the_tree_in_a_random_order(settings):
    trees = [joined_one_by_one(seed=seed, **settings) for seed in (1, 2)]
    assert [members_by_depth(tree) for tree in trees] == [{1: 2, 2: 4, 3: 8}] * 2
    assert trees[0] != trees[1]


def test_joins_anywhere_grow_a_deeper_tree():
    assert max(members_by_depth(joined_one_by_one(strategy="rnd", join="anywhere", seed=1))) > 3


def test_the_default_join_leaves_nothing_to_chance():
    assert joined_one_by_one(seed=1) == joined_one_by_one(seed=2)


def test_an_unknown_join_is_refused():
    with pytest.raises(ParameterError, match="nearest, random, anywhere"):
        PROTOCOL.configure(settings={"join": "best"})


@pytest.mark.parametrize("join", ["random", "anywhere"])
def test_random_joins_serve_everyone_after_relays_leave(join):
    graph = with_delays(nx.star_graph(10), 5)
    network, channel = settled(graph, range(1, 11), fanout=2, join=join)
    for relay in Random(1).sample(sorted(set(network.tree(channel).values()) - {0}), 2):
        network.leave(relay, channel)
    network.run(3)
    assert_served(network, channel)


@pytest.mark.slow
def test_cim_measures_every_twenty_seconds(runs):
    assert runs["cim"]["parameters"]["measure_interval_s"] == 20


def test_a_change_of_clients_is_no_management(tmp_path):
    timers = {"register_interval_s": 600, "probe_interval_s": 600, "hold_off_s": 600}
    t = Testbed("tiny", engine="simulate", hosts=3, receivers=1, parameters=timers, out=tmp_path)
    load = ControlLoad(t)
    with t:
        t.wait(5)
        before = {found: totals.total() for found, totals in load.totals.items()}
        t.host(next(iter(t.hosts())), "leave")
        t.wait(5)
    added = {found: totals.total() - before[found] for found, totals in load.totals.items()}
    # A Map-Register and its Map-Notify, each counted at both ends.
    assert added == dict.fromkeys(MessageClass, 0) | {MessageClass.RECOUNT: 4}


@pytest.mark.parametrize("protocol", ["lcast", "cim"])
def test_each_message_that_the_engine_counts_is_in_one_class(protocol, tmp_path):
    parameters = {"strategy": "lat"} if protocol == "lcast" else {}
    t = Testbed("tiny", engine="simulate", protocol=protocol, parameters=parameters, out=tmp_path)
    load = ControlLoad(t)
    with t:
        t.wait(6)
        assert sum(load.totals.values(), Counter()) == +Counter(t.engine.handled())
    assert load.totals[MessageClass.DISCOVERY]
    assert load.totals[MessageClass.KEEP_ALIVE]


@pytest.mark.slow
def test_probes_are_no_management(runs):
    assert [runs[system]["discovery_member_per_s"] for system in ("rnd", "bgp")] == [0, 0]
    assert runs["lat"]["discovery_member_per_s"] > 0
    assert runs["lat"]["management_member_peak_p99"] < runs["lat"]["member_peak_p99"]


@pytest.mark.slow
def test_the_table_discloses_every_parameter_that_the_experiment_sets(runs):
    table = overlays.departures(list(runs.values()))
    assert "| lcast | `count_delay_s` | 300 | 0 | 0 |" in table
    assert "| cim | `measure_interval_s` | 20 | 1 | 20 |" in table
    assert [key for key in (*lcast_scale.LCAST, *lcast_scale.CIM) if f"`{key}`" not in table] == []
    assert "probe_misses" not in table


@pytest.mark.parametrize(
    "options",
    [
        *("--set fanout=2", "--set join=best", "--set-cim misses=2 --systems lat"),
        *("--set-cim no=1", "--zipf -1", "--zipf nan", "--access-ms -1 --quick"),
    ],
)
def test_the_script_refuses_a_parameter_that_it_cannot_apply(options, monkeypatch, tmp_path):
    monkeypatch.setattr(sys, "argv", ["lcast_scale.py", "--out", str(tmp_path), *options.split()])
    with pytest.raises(BadInput):
        script.main()


def test_a_steeper_zipf_exponent_crowds_the_clients():
    topology = Testbed("internet:40", engine="simulate").topology
    traces = (generate("thi", topology, 1000, zipf=zipf) for zipf in (0, 1, 2))
    even, usual, steep = (max(Counter(s.node for s in t.sessions).values()) for t in traces)
    assert 2 * even < usual < steep / 2


def test_figure_3_shows_the_link_that_the_itr_cannot_see(tmp_path):
    """On a ring of five, no route of the source's crosses the link opposite it."""
    (ring := tmp_path / "ring.txt").write_text("1 2\n2 3\n3 4\n4 5\n5 1\n")
    views = bgp_views.measure(Testbed(ring, engine="simulate", receivers=1).topology, source=1)
    assert views.whole.tolist() == [1, 2, 2, 1, 2, 1]
    assert views.local.tolist() == [1, 3, 2, 4, 3, 1]
    assert "| Hops that the local view adds | 0.83 |" in bgp_views.report(
        [views], tmp_path / "a", ""
    )


def test_figure_8_counts_pairs_by_second_and_by_member():
    reported_at_s = {frozenset("ab"): 0.1, frozenset("ac"): 0.9, frozenset("ad"): 2.5}
    figures = lcast_scale.discovery(reported_at_s, duration_s=4)
    assert figures["seconds_without_pairs"] == 0.5
    assert figures["second_pairs_quantiles"][-1] == 2
    assert (figures["member_pairs_median"], figures["member_pairs_quantiles"][-1]) == (1, 3)
