"""CIM in the simulator. Each AS is an island."""

from collections import Counter
from dataclasses import replace
from random import Random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from controllers.cim import PROTOCOL, messages
from controllers.cim.messages import Order, Probe, Register
from controllers.wire import MalformedMessage
from tests.support.peers import PeerNetwork, scatter


def world(seed, ases=12, hosts=3, **settings):
    source, *others = (replace(host, domain=None) for host in scatter(seed, ases, 1, hosts))
    return PeerNetwork(PROTOCOL, [source, *others], seed=seed, **settings), others


def bridges(network):
    return [host for host in network.peers() if network.state(host.address).get("bridge")]


def assert_settled(network):
    network.run(25)
    packets = network.stream(0.2)
    network.run(2)
    for host in network.members:
        assert network.copies(host, packets) == [1] * len(packets)
    islands = {host.node for host in (network.source, *network.members)}
    assert Counter(bridge.node for bridge in bridges(network)) == Counter(islands)
    assert (
        max(len(network.relay(b).children) for b in bridges(network)) <= network.parameters.fanout
    )
    assert len(network.processes) == len(network.members) + 2


def live_through_churn(network, hosts, random):
    network.loss, network.jitter_s = 0.05, 0.02
    for _ in range(60):
        host = random.choice(hosts)
        if host in network.members:
            random.choice([network.leave, network.crash])(host)
        elif host.address not in network.processes:
            network.join(host)
        network.run(random.expovariate(5))
    network.loss = 0


@pytest.mark.parametrize("seed", range(12))
def test_any_history_ends_with_every_member_served_once(seed):
    network, hosts = world(seed, fanout=1 + seed % 3)
    live_through_churn(network, hosts, Random(seed))
    assert_settled(network)


@pytest.mark.parametrize("seed", range(4))
def test_leaves_and_a_new_fanout_lose_nothing(seed):
    network, hosts = world(seed)
    for host in hosts:
        network.join(host)
    network.run(1)
    packets = network.stream(9)
    network.set(fanout=2)
    for host in Random(seed).sample(hosts, 24):
        network.run(0.3)
        network.leave(host)
    network.run(4)
    assert network.missed(packets) == {}
    assert_settled(network)


def test_a_killed_bridge_is_replaced_from_its_own_island():
    network, hosts = world(1)
    for host in hosts:
        network.join(host)
    network.run(5)
    victim = next(b for b in bridges(network) if network.relay(b).children and b in hosts)
    network.crash(victim)
    network.run(1.5)
    packets = network.stream(0.1)
    network.run(1)
    assert network.missed(packets[:1]) == {}
    assert victim.node in {bridge.node for bridge in bridges(network)}


def test_hosts_measure_five_peers_at_a_time_until_every_pair_of_islands_is_known():
    network, hosts = world(2)
    for host in hosts:
        network.join(host)
    network.run(10)
    probes = Counter((s.at_s, s.sender) for s in network.sent if s.message.kind == "probe")
    assert max(probes.values()) == 5
    controller = network.processes[network.coordinator].agent
    assert controller.state()["pairs_measured"] == 12 * 11 // 2
    network.sent.clear()
    network.run(10)
    assert "probe" not in {sent.message.kind for sent in network.sent}


def test_a_restarted_controller_relearns_the_overlay():
    network, hosts = world(3)
    for host in hosts:
        network.join(host)
    network.run(5)
    network.kill(network.coordinator)
    network.revive(network.coordinator)
    assert_settled(network)


@pytest.mark.parametrize(
    "message",
    [
        Register(7, 9, True, False, (("100.64.0.1", 12.5),)),
        Order(3, True, ("100.64.0.1", "100.64.0.2"), ("100.65.0.1",)),
        Probe(True, 1.25),
    ],
)
def test_messages_survive_the_wire(message):
    assert messages.decode(messages.encode(message)) == message
    with pytest.raises(MalformedMessage):
        messages.decode(messages.encode(message)[:-1])


@given(st.integers(0, 5), st.binary(max_size=40))
def test_any_bytes_are_a_message_or_malformed(kind, rest):
    try:
        assert isinstance(messages.decode(bytes([kind]) + rest), messages.Message)
    except MalformedMessage as error:
        assert "CIM" in str(error)


def copies_sent(network, host):
    relay = network.relay(host)
    return len(relay.children) + relay.to_island


def test_spreading_evens_out_the_copies_that_hosts_send_and_loses_nothing():
    network, hosts = world(3, ases=8)
    network.join(*hosts)
    network.run(5)
    assert max(copies_sent(network, host) for host in network.peers()) == 5
    packets = network.stream(6)
    network.set(spread=True)
    network.run(2)
    assert max(copies_sent(network, host) for host in network.peers()) == 2
    egresses = [host for host in bridges(network) if not network.relay(host).to_island]
    network.leave(egresses[0])
    network.run(2)
    network.set(spread=False)
    network.run(3)
    assert network.missed(packets) == {}
    assert_settled(network)


@pytest.mark.parametrize("seed", range(3))
def test_spread_bridges_serve_everyone_once_after_any_history(seed):
    network, hosts = world(seed, ases=8, spread=True)
    live_through_churn(network, hosts, Random(seed))
    network.run(25)
    packets = network.stream(0.1)
    network.run(1)
    for host in network.members:
        assert network.copies(host, packets) == [1] * len(packets)
        loads = [copies_sent(network, peer) for peer in network.peers() if peer.node == host.node]
        assert max(loads) - min(loads) <= 1


@pytest.mark.parametrize(("ases", "period_s"), [(6, 4), (10, 2.4), (16, 2)])
def test_the_period_of_measuring_falls_with_the_islands_to_its_bound(ases, period_s):
    timers = {"measure_scale_s": 24, "measure_interval_s": 2}
    network, hosts = world(1, ases, hosts=1, measured_peers=1, **timers)
    network.join(*hosts)
    network.run(9)
    probes = [sent for sent in network.sent if sent.message.kind == "probe"]
    rounds = ([probe.at_s for probe in probes if probe.sender == host.address] for host in hosts)
    gaps_s = [times[1] - times[0] for times in rounds if times[1:]]
    assert gaps_s and gaps_s == pytest.approx([period_s] * len(gaps_s))


@pytest.mark.parametrize("source_first", [True, False])
def test_the_first_peer_is_the_source_or_a_random_one(source_first):
    network, hosts = world(1, hosts=1, measured_peers=1, source_first=source_first)
    network.join(*hosts)
    network.run(0.9)
    pairs = [{s.sender, s.message.to} for s in network.sent if s.message.kind == "probe"]
    assert all({host.address, network.source.address} in pairs for host in hosts) == source_first


def test_hysteresis_holds_back_a_better_tree():
    def is_optimised(hysteresis):
        network, hosts = world(1, hosts=1, fanout=2, hysteresis=hysteresis)
        network.join(*hosts)
        network.run(5)
        return any(report.what == "tree-optimised" for report in network.reports)

    assert is_optimised(0) and not is_optimised(0.9)
