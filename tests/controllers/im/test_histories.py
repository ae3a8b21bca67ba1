"""Seeded random histories, with one-way delays of up to 150 ms."""

from __future__ import annotations

from random import Random

import pytest

from controllers import im
from controllers.im import almi, sm, sm_mst
from controllers.im.parameters import RULES
from controllers.protocol import Protocol
from tests.controllers.im.networks import assert_sound, settled
from tests.support.peers import Host, PeerNetwork, scatter

SCHEMES = [
    *((im.PROTOCOL, rule) for rule in RULES),
    *((baseline.PROTOCOL, "leader") for baseline in (almi, sm, sm_mst)),
]
each_scheme = pytest.mark.parametrize(
    ("protocol", "rule"), SCHEMES, ids=[f"{protocol.name}-{rule}" for protocol, rule in SCHEMES]
)


def start(protocol: Protocol, rule: str, seed: int) -> tuple[PeerNetwork, list[Host], Random]:
    random, hosts = Random(seed), scatter(seed, domains=4, ases=2, hosts=2, span_ms=105)
    random.shuffle(hosts)
    return settled(hosts[:10], protocol, hosts[10:], seed=seed, bridges=rule), hosts[1:], random


@each_scheme
@pytest.mark.parametrize("seed", range(2))
def test_joins_and_leaves_cost_nobody_a_packet(protocol: Protocol, rule: str, seed: int) -> None:
    network, hosts, random = start(protocol, rule, seed)
    owed_from = dict.fromkeys(network.members, 0)
    packets, began_s = network.stream(12, interval_s=0.04), network.now

    def packet_at(offset_s: float) -> int:
        return max(0, int((network.now - began_s + offset_s) / 0.04))

    while network.now < began_s + 9:
        host = random.choice(hosts)
        if host in network.members:
            assert 0 not in network.copies(host, packets[owed_from[host] : packet_at(-0.6)])
            network.leave(host)
        elif host not in network.peers():
            network.join(host)
            owed_from[host] = packet_at(1.5)
        network.run(random.expovariate(4))
    network.run(7)
    for host in network.members:
        assert 0 not in network.copies(host, packets[owed_from[host] :])
    assert_sound(network)


@each_scheme
@pytest.mark.parametrize("seed", range(2, 4))
def test_any_history_heals_and_leaves_no_state(protocol: Protocol, rule: str, seed: int) -> None:
    network, hosts, random = start(protocol, rule, seed)
    network.loss, network.jitter_s = 0.15, 0.05
    for host in random.choices(hosts, k=30):
        if host in network.members:
            random.choice([network.leave, network.crash])(host)
        elif host not in network.peers():
            network.join(host)
        network.run(random.expovariate(4))
    network.loss = network.jitter_s = 0
    network.run(10)
    assert_sound(network)

    network.leave(*(host for host in hosts if host in network.members))
    network.run(8)
    assert network.peers() == [network.source]
    relay = network.relay(network.source)
    assert not relay.children and not relay.to_island
    assert list(network.processes[network.coordinator].agent.leaders) == [network.source.address]
