"""The paper's mechanisms that are off by default, each against a run without it."""

from random import Random

import networkx as nx
import pytest

from controllers.lcast import PROTOCOL
from controllers.protocol import ParameterError
from tests.controllers.lcast.networks import (
    Network,
    assert_served,
    chain,
    count,
    random_graph,
    settled,
    with_delays,
)


def one_by_one(graph, members, **options):
    network, channel = settled(graph, [], settle_s=0.5, **options)
    for node in members:
        network.join(node, channel)
        network.run(1)
    return network, channel


def two_arms(**options):
    """The ITR is full with 1 and 2. Node 3 is next to 1, and node 4 is next to 2."""
    graph = with_delays(nx.Graph([(0, 5), (5, 1), (5, 2), (1, 3), (2, 4), (3, 4), (5, 6)]), 5)
    return one_by_one(graph, [1, 2, 3, 4], strategy="rnd", fanout=2, coordinator=6, **options)


def test_a_member_takes_the_offer_with_the_shortest_as_path():
    def trees(offers):
        runs = (two_arms(offers=offers, seed=seed) for seed in range(4))
        return [network.tree(channel) for network, channel in runs]

    assert trees(2) == [{1: 0, 2: 0, 3: 1, 4: 2}] * 4 != trees(1)


@pytest.mark.parametrize("offers", [1, 2])
def test_an_orphan_turns_to_another_offer_without_the_map_server(offers):
    network, channel = two_arms(offers=offers)
    parent = network.tree(channel)[3]
    network.kill(network.coordinator)
    network.fail_node(parent)
    network.run(4)
    packets = network.stream(channel, 0.1, interval_s=0.1)
    network.run(1)
    assert network.copies(channel, 3, packets) == [offers - 1]


@pytest.mark.parametrize("leave", ["notify", "unreachable"])
def test_a_leavers_child_moves_when_its_probe_is_refused_and_loses_nothing(leave):
    network, channel = chain(4, delay_ms=60, leave=leave)
    packets = network.stream(channel, 3, interval_s=0.005)
    network.leave(3, channel)
    network.run(4)
    assert network.tree(channel) == {1: 0, 2: 1, 4: 2}
    assert count(network, "parent-lost") == (leave == "unreachable")
    assert set(network.copies(channel, 4, packets)) == {1}


def test_only_the_global_view_has_the_link_between_two_members():
    graph = with_delays(nx.Graph([(0, 1), (1, 2), (1, 3), (1, 4), (2, 4)]), 5)
    trees = {}
    for view in "local", "global":
        network, channel = settled(graph, [2, 3, 4], fanout=1, view=view)
        trees[view] = network.tree(channel)
    assert trees == {"local": {2: 0, 3: 2, 4: 3}, "global": {2: 0, 4: 2, 3: 4}}


def test_an_rtr_replicates_only_while_it_leads_to_a_client():
    graph = with_delays(nx.Graph([(0, 1), (1, 2), (1, 3), (1, 4), (0, 5)]), 5)
    network, channel = settled(graph, [2, 3, 4], rtrs="as1,as5")
    assert network.tree(channel) == {1: 0, 2: 1, 3: 1, 4: 1}
    network.restart(1)
    network.run(12)
    assert network.tree(channel) == {1: 0, 2: 1, 3: 1, 4: 1}
    for node in 2, 3, 4:
        network.leave(node, channel)
    network.run(5)
    assert network.forwarding(channel) == {}


@pytest.mark.parametrize("seed", range(4))
def test_together_they_survive_churn_crashes_and_lost_messages(seed):
    options = {"offers": 3, "leave": "unreachable", "view": "global", "rtrs": "as1,as2"}
    random, network = Random(seed), Network(PROTOCOL, random_graph(12, seed), fanout=2, **options)
    channel, network.loss = network.start_source(0), 0.1
    for _ in range(40):
        node = random.randrange(1, 12)
        if random.random() < 0.15:
            network.restart(node)
        else:
            network.join(node, channel, clients=random.choice((0, 1, 3)))
        network.run(random.uniform(0, 0.6))
    network.loss = 0
    network.run(20)
    tree = network.tree(channel)
    assert tree.keys() - (+network.clients[channel]).keys() <= {1, 2} & set(tree.values())
    assert_served(network, channel, relays=tree.keys() & {1, 2})


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"offers": 9}, "at most 8"),
        ({"leave": "quietly"}, "notify or unreachable"),
        ({"view": "global", "strategy": "lat"}, "needs strategy bgp"),
        ({"protect": "merge", "rtrs": "as1"}, "does not work with"),
    ],
)
def test_what_cannot_work_is_refused(settings, cause):
    with pytest.raises(ParameterError, match=cause):
        PROTOCOL.configure(settings=settings)
