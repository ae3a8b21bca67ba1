from __future__ import annotations

import pytest

from testbed import BadInput
from testbed.experiments.island_multicast.networks import network_for

GRAPH = "transit-stub:2x4,16x12"


def test_host_links_hang_each_host_from_its_router() -> None:
    plain, linked = network_for(GRAPH, 60, 1), network_for(GRAPH, 60, 1, "host-links")
    graph, hosts = linked.topology, (linked.source, *linked.hosts)
    assert [graph.neighbours(host) for host in hosts] == [
        (router,) for router in (plain.source, *plain.hosts)
    ]
    for host in hosts:
        (router,) = graph.neighbours(host)
        assert graph.nodes[host].domain == graph.nodes[router].domain
        assert 0.1 <= graph.link(host, router).delay_ms <= 3


def test_changes_combine() -> None:
    network = network_for(GRAPH, 200, 1, "short-links+ten-domains+dense-stubs")
    graph = network.topology
    assert len({graph.nodes[host].domain for host in network.hosts}) == 10
    assert max(link.delay_ms for link in graph.links) <= 3
    inside = [k for k in graph.links if graph.nodes[k.a].domain == graph.nodes[k.b].domain == 1]
    assert len(inside) == round(0.42 * 12 * 11 / 2)


def test_a_change_needs_stub_domains() -> None:
    with pytest.raises(BadInput, match="needs stub domains"):
        network_for("tiny", 3, 1, "ten-domains")
