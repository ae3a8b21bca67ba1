"""The settled overlay, against independent calculations."""

from __future__ import annotations

import math
from itertools import combinations, product
from random import Random

import networkx as nx
import pytest

from controllers import im
from controllers.im import almi, sm, sm_mst
from controllers.protocol import Protocol
from tests.controllers.im.networks import (
    assert_sound,
    bridges,
    island_tree,
    islands,
    leaders,
    settled,
)
from tests.support.peers import Host, PeerNetwork, scatter


def closest(hosts: list[Host], point: tuple[float, ...]) -> Host:
    return min(hosts, key=lambda host: math.dist(host.position, point))


def centroid(hosts: list[Host]) -> tuple[float, ...]:
    return tuple(sum(host.position[axis] for host in hosts) / len(hosts) for axis in range(2))


def expected_pairs(network: PeerNetwork, a: int, b: int) -> dict[str, tuple[Host, Host]]:
    hosts, heads = islands(network), leaders(network)
    pairs = product(hosts[a], hosts[b])
    return {
        "cnc": (closest(hosts[a], centroid(hosts[b])), closest(hosts[b], centroid(hosts[a]))),
        "cnl": (closest(hosts[a], heads[b].position), closest(hosts[b], heads[a].position)),
        "cp": min(pairs, key=lambda pair: math.dist(pair[0].position, pair[1].position)),
        "leader": (heads[a], heads[b]),
    }


def test_each_rule_picks_its_bridges_and_changing_it_loses_nothing() -> None:
    network, outcomes = settled(scatter(4, domains=4, ases=6, hosts=1)), set()
    for rule in ("cnc", "cp", "leader", "cnl"):
        packets = network.stream(3, interval_s=0.05)
        network.run(0.2)
        network.set(bridges=rule)
        network.run(4)
        assert network.missed(packets) == {}
        for pair in bridges(network):
            assert pair == expected_pairs(network, *map(network.island, pair))[rule]
        outcomes.add(frozenset(bridges(network)))
    assert len(outcomes) == 4, "this layout does not tell the rules apart"


def detour_ms(a: Host, b: Host) -> float:
    """Delays that the positions estimate badly."""
    stretch = Random(str(sorted((a.node, b.node)))).uniform(0.3, 1.5)
    return stretch * math.dist(a.position, b.position)


def test_cnl_goes_by_measured_delay_and_its_variant_by_coordinates() -> None:
    def by_position(a: Host, b: Host) -> float:
        return math.dist(a.position, b.position)

    network, outcomes = settled(scatter(4, domains=4, ases=6, hosts=1), delay_ms=detour_ms), []
    for rule, away_ms in [("cnl-coordinates", by_position), ("cnl", detour_ms)]:
        packets = network.stream(3, interval_s=0.05)
        network.set(bridges=rule)
        network.run(4)
        assert network.missed(packets) == {}
        hosts, heads = islands(network), leaders(network)
        for pair in bridges(network):
            for bridge, far in pair, pair[::-1]:
                leader = heads[network.island(far)]
                nearest_ms = min(away_ms(host, leader) for host in hosts[network.island(bridge)])
                assert away_ms(bridge, leader) == nearest_ms
        outcomes.append(set(bridges(network)))
    assert outcomes[0] != outcomes[1], "this layout does not tell the rules apart"


def test_the_closest_pair_by_measured_delay_is_found_again_when_one_of_it_goes() -> None:
    def are_closest() -> bool:
        hosts = islands(network)
        return all(
            pair == min(product(*(hosts[network.island(end)] for end in pair)), key=apart_ms)
            for pair in bridges(network)
        )

    def apart_ms(pair: tuple[Host, ...]) -> float:
        return detour_ms(*pair)

    network = settled(scatter(4, domains=3, ases=5, hosts=1), delay_ms=detour_ms, bridges="cp")
    assert not are_closest()
    packets = network.stream(6, interval_s=0.05)
    network.set(bridges="cp-measured")
    network.run(3.5)
    assert are_closest()
    network.leave(next(egress for egress, _ in bridges(network) if egress in network.members))
    network.run(4)
    assert are_closest() and network.missed(packets) == {}
    network.crash(next(egress for egress, _ in bridges(network) if egress in network.members))
    network.run(7)
    assert_sound(network)
    assert are_closest()


def test_measured_bridges_settle_despite_jitter_and_loss_and_then_probing_stops() -> None:
    source, *hosts = scatter(4, domains=3, ases=4, hosts=1)
    network = PeerNetwork(im.PROTOCOL, [source, *hosts], misses=10)
    network.loss, network.jitter_s = 0.1, 0.005
    network.join(*hosts)
    network.run(15)
    settled_s = network.now
    network.run(5)
    probes = [sent for sent in network.sent if sent.message.kind == "probe"]
    assert {probe.sender for probe in probes} == {host.address for host in network.peers()}
    assert [probe for probe in probes if probe.sender == probe.message.to] == []
    assert max(probes[-1].at_s, network.forwarding_changed_at_s) < settled_s


def edges(graph: nx.Graph) -> set[frozenset[int]]:
    return {frozenset(edge) for edge in graph.edges()}


@pytest.mark.parametrize(
    ("protocol", "shape"),
    [(im.PROTOCOL, (8, 2, 1)), (sm_mst.PROTOCOL, (4, 2, 2)), (almi.PROTOCOL, (4, 2, 1))],
    ids=["im", "sm-mst", "almi"],
)
def test_the_tree_is_the_mst_of_the_real_rtts(protocol: Protocol, shape: tuple[int, ...]) -> None:
    network = settled(scatter(1, *shape), protocol, delay_ms=detour_ms, hysteresis=0)
    network.run(2)
    graph = nx.Graph()
    for (a, x), (b, y) in combinations(leaders(network).items(), 2):
        graph.add_edge(a, b, real=detour_ms(x, y), estimate=math.dist(x.position, y.position))
    assert edges(island_tree(network)) == edges(nx.minimum_spanning_tree(graph, "real"))
    assert edges(island_tree(network)) != edges(nx.minimum_spanning_tree(graph, "estimate"))
    assert network.state(network.coordinator)["pairs_measured"] >= math.comb(8, 2)


@pytest.mark.parametrize(("hysteresis", "moves"), [(0.05, False), (0, True)])
def test_a_slightly_shorter_edge_does_not_move_the_tree(hysteresis: float, moves: bool) -> None:
    source, first, second = Host(1, 130, (0, 0)), Host(2, 130, (50, 0)), Host(3, 130, (48, 8))
    network = settled([source, first, second], hysteresis=hysteresis)
    assert ((source, second) in bridges(network)) == moves


def test_subnet_multicast_is_a_star_of_one_tunnel_an_as() -> None:
    hosts = scatter(1, domains=2, ases=3, hosts=2)
    network = settled(hosts, sm.PROTOCOL)
    assert network.state(hosts[0].address) == {"leader": 1, "ingress": 0, "egress": 5}
    assert_sound(network)
