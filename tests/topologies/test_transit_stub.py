from collections import Counter

import networkx as nx
import pytest

from topologies import TopologyError, choose_endpoints, load, to_json


def test_the_papers_shape():
    topology = load("transit-stub:6x15,90x20")
    domain = {node.id: node.domain for node in topology.nodes.values()}
    assert Counter(domain.values()) == {None: 90} | dict.fromkeys(range(1, 91), 20)
    uplinks = [link for link in topology.links if domain[link.a] != domain[link.b]]
    assert sorted(link.a for link in uplinks) == list(range(1, 91))
    assert sorted(domain[link.b] for link in uplinks) == list(range(1, 91))
    assert all(link.delay_ms <= 3 for link in topology.links if domain[link.a])


@pytest.mark.parametrize("shape", ["", ":1x1,1x1", ":2x1,3x2", ":1x3,7x3", ":5x4,2x9"])
def test_the_whole_and_each_domain_are_connected(shape):
    for seed in range(5):
        topology = load(f"transit-stub{shape}", seed=seed)
        assert len(topology.components()) == 1
        for domain in {node.domain for node in topology.nodes.values()}:
            routers = [node.id for node in topology.nodes.values() if node.domain == domain]
            assert nx.is_connected(topology.graph.subgraph(routers))


def test_the_seed_fixes_it():
    assert load("transit-stub", seed=3) == load("transit-stub:2x4,12x8", seed=3)
    assert load("transit-stub", seed=3) != load("transit-stub", seed=4)


def test_domains_survive_an_export(read):
    topology = load("transit-stub")
    assert read(to_json(topology)) == topology


def test_a_dns_name_is_no_stub_domain(read):
    nodes = '[{"id": 1, "domain": "example.net"}, {"id": 2, "domain": 0}]'
    topology = read(f'{{"nodes": {nodes}, "edges": []}}')
    assert [node.domain for node in topology.nodes.values()] == [None, 0]


def test_endpoints_are_drawn_from_stubs_but_may_be_given_anywhere():
    topology = load("transit-stub:2x4,2x2")
    for seed in range(10):
        source, receivers = choose_endpoints(topology, seed, 3)
        assert {source, *receivers} == {9, 10, 11, 12}
    assert choose_endpoints(topology, 1, [2], source=1) == (1, (2,))
    with pytest.raises(TopologyError, match="room for 3 receivers"):
        choose_endpoints(topology, 1, 4)


@pytest.mark.parametrize("shape", ["", "100", "6x15", "0x1,2x2", "1x1,1x-1", "1x1,999x999"])
def test_a_bad_shape_is_refused(shape):
    with pytest.raises(TopologyError, match=r"four positive numbers|the limit is 500000"):
        load(f"transit-stub:{shape}")
