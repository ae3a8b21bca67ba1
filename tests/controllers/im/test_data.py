"""Data in place of the bridges' heartbeats, and the packets of further senders."""

from __future__ import annotations

from pathlib import Path

import pytest

from testbed import Testbed
from testbed.errors import BadInput
from tests.controllers.im.networks import assert_sound, bridges, leaders, settled
from tests.support.peers import Host, PeerNetwork, scatter

ALIVE = "egress-alive", "ingress-alive"
ISLANDS = {"topology": "transit-stub:1x2,4x3", "receivers": 6, "multicast_share": 1, "seed": 1}


def bridged(**settings: object) -> PeerNetwork:
    return settled(scatter(4, domains=4, ases=4, hosts=1), **settings)


def plain_bridges(network: PeerNetwork, end: int) -> list[Host]:
    """Return the egress (0) or ingress (1) bridges that do not lead."""
    return [pair[end] for pair in bridges(network) if pair[end] not in leaders(network).values()]


def test_bridges_send_no_heartbeats_while_data_flows() -> None:
    network = bridged()
    for data_heartbeats in False, True:
        network.set(data_heartbeats=data_heartbeats)
        network.sent.clear()
        network.run(3)
        assert [kind in network.counts() for kind in ALIVE] == [not data_heartbeats] * 2
    assert "bridge-lost" not in {report.what for report in network.reports}


@pytest.mark.parametrize("end", [0, 1], ids=["egress", "ingress"])
def test_a_bridge_that_stops_the_data_is_replaced_and_those_below_it_are_not(end: int) -> None:
    network = bridged(data_heartbeats=True)
    victim = plain_bridges(network, end)[0]
    network.reports.clear()
    network.crash(victim)
    network.run(1.6)
    packets = network.stream(0.1)
    network.run(4)
    assert network.missed(packets) == {}
    assert [r.detail for r in network.reports if r.what == "bridge-lost"] == [victim.address]
    assert_sound(network)


@pytest.mark.parametrize("protocol", ["im", "almi"])
def test_every_member_gets_a_further_sender_over_the_one_tree(
    protocol: str, tmp_path: Path
) -> None:
    options = {"protocol": protocol, "parameters": {"senders": "any"}, "hosts": 2, **ISLANDS}
    with Testbed(engine="simulate", out=tmp_path, **options) as t:
        leaver, *stayers, sender = t.experiment.receivers
        assert t.add_channel(sender) == 2
        t.wait(8)
        first, second = (t.engine.trace(stream) for stream in t.streams)
        assert second.reached == {leaver, *stayers}
        tunnels = [{hop.tunnel for hop in trace.hops if hop.tunnel} for trace in (first, second)]
        assert tunnels[0] != tunnels[1] and len(tunnels[0]) == len(tunnels[1])
        assert set(map(frozenset, tunnels[0])) == set(map(frozenset, tunnels[1]))
        with pytest.raises(BadInput, match="leave out the channel"):
            t.leave(leaver, channel=2)
        t.leave(leaver)
        t.wait(5)
        assert set(t.streams[1].members) == set(stayers)
        assert not any(
            reception.gaps(t.engine.measured_until()) for reception in t.streams[1].members.values()
        )
        t.node(f"as{sender}", "down")
        t.wait(3)
        t.node(f"as{sender}", "up")
        t.join(leaver)
        t.wait(10)
        assert t.engine.trace(t.streams[1]).reached == {leaver, *stayers}


def test_a_second_sender_needs_the_parameter(tmp_path: Path) -> None:
    with (
        Testbed("tiny", protocol="im", engine="simulate", receivers=1, out=tmp_path) as t,
        pytest.raises(BadInput, match="senders=any"),
    ):
        t.add_channel("as5")
