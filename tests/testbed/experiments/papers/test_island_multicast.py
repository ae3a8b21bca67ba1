"""The Island Multicast paper's algorithm and metrics, simulated on a small transit-stub graph."""

from __future__ import annotations

from collections import Counter
from itertools import pairwise
from pathlib import Path

import networkx as nx
import pytest

from testbed import BadInput, Testbed
from testbed.config.islands import find_islands
from testbed.experiments.island_multicast import evaluation as islands
from testbed.sweeps import Row
from topologies import load

COMMON = {
    "topology": "transit-stub",
    "seconds": 15,
    "options": {"engine": "simulate"},
    "parameters": islands.EXACT_TREE,
}


def measure(folder: Path, protocol: str, share: float = islands.SHARE, variant: str = "") -> Row:
    case = {"protocol": protocol, "variant": variant, "hosts": 40, "share": share, "seed": 1}
    row = islands.measure(COMMON, case, folder / protocol)
    assert row["ases_reached"] == row["ases"]
    return row


def simulated(folder: Path, protocol: str, **options: object) -> Testbed:
    return Testbed("transit-stub", protocol=protocol, engine="simulate", out=folder, **options)


def test_a_seeded_comparison_is_pinned(tmp_path: Path) -> None:
    """These are our own figures, kept to show a change. They are not the paper's."""
    rows = {protocol: measure(tmp_path, protocol) for protocol in ("im", "almi", "sm")}
    keys = "stress", "router_stress", "max_stress", "rdp"
    assert {protocol: [row[key] for key in keys] for protocol, row in rows.items()} == {
        "im": pytest.approx([1.4848, 1.3103, 5, 1.6536], abs=1e-3),
        "almi": pytest.approx([1.6122, 1.3684, 5, 1.5639], abs=1e-3),
        "sm": pytest.approx([2.4184, 2.7895, 33, 1.0049], abs=1e-3),
    }


@pytest.mark.parametrize("protocol", ["im", "almi", "sm"])
def test_a_hosts_link_carries_what_the_packet_brings_in_and_out(
    tmp_path: Path, protocol: str
) -> None:
    """With one host in each AS, its link is the one between the site and its router."""
    with simulated(tmp_path, protocol, receivers=20) as t:
        t.wait(10)
        hops = t.follow().hops
        copies = islands.host_link_copies(t.engine.plane.client_states(), t.experiment)
    seen = Counter(h.upstream or h.downstream for h in hops if not (h.upstream and h.downstream))
    assert len(copies) == 21
    assert sorted(copies) == sorted(seen.values())


@pytest.mark.parametrize(("protocol", "total"), [("almi", 2 * 12), ("sm", 2 * 4 + 12)])
def test_hosts_of_one_as_have_a_link_each(tmp_path: Path, protocol: str, total: int) -> None:
    """A tunnel crosses two hosts' links, and a LAN's multicast crosses that of each host on it."""
    with simulated(tmp_path, protocol, receivers=4, hosts=3) as t:
        t.wait(10)
        copies = islands.host_link_copies(t.engine.plane.client_states(), t.experiment)
    assert (len(copies), sum(copies)) == (13, total)


@pytest.mark.slow
@pytest.mark.parametrize(("variant", "is_nearest"), [("", True), ("coordinates", False)])
def test_the_papers_bridges_are_nearest_by_rtt(
    tmp_path: Path, variant: str, is_nearest: bool
) -> None:
    options = {"receivers": 40, "multicast_share": 1, "parameters": islands.VARIANTS[variant]}
    with simulated(tmp_path, "im", **options) as t:
        t.wait(15)
        island, owner = t.experiment.islands, t.experiment.addresses.owner
        states = {
            owner(address): state for address, state in t.engine.plane.client_states().items()
        }
        leaders = {island[node]: node for node, state in states.items() if state["leader"]}

        def rtt_ms(a: int, b: int) -> float:
            there_and_back = t.engine.unicast_path(a, b), t.engine.unicast_path(b, a)
            links = (ends for path in there_and_back for ends in pairwise(path))
            # The simulator adds 10 microseconds for each link.
            return sum(t.topology.link(*ends).delay_ms + 0.01 for ends in links)

        def excess_ms(bridge: int, far: int) -> float:
            leader = leaders[island[far]]
            rivals = (node for node in states if island[node] == island[bridge])
            return rtt_ms(bridge, leader) - min(rtt_ms(node, leader) for node in rivals)

        tunnels = {hop.tunnel for hop in t.follow().hops if hop.tunnel}
        excesses = [excess_ms(*ends) for tunnel in tunnels for ends in (tunnel, tunnel[::-1])]
    assert len(tunnels) == len(leaders) - 1
    assert (max(excesses) < 0.005) == is_nearest


def test_capable_routers_that_are_linked_form_an_island() -> None:
    topology, linked_before = load("transit-stub"), set()
    for share in 0, 0.3, 0.6, 1:
        names = find_islands(topology, share, 1, "routers")
        inside = {(k.a, k.b) for k in topology.links if names[k.a] == names[k.b]}
        shared = {node for link in inside for node in link}
        for component in nx.connected_components(nx.Graph(inside)):
            assert {node for node in names if names[node] == min(component)} == component
        assert all((k.a, k.b) in inside for k in topology.links if {k.a, k.b} <= shared)
        assert len(shared) <= round(share * len(names))
        assert linked_before < inside or share == 0
        linked_before = inside
    assert len(set(names.values())) == 1
    assert find_islands(topology, 0.5, 1, "routers") != find_islands(topology, 0.5, 2, "routers")


def test_with_every_router_capable_the_overlay_is_ip_multicast(tmp_path: Path) -> None:
    row = measure(tmp_path, "im", share=1, variant="routers")
    assert (row["stress"], row["max_stress"]) == (1, 1)
    assert row["rdp"] == pytest.approx(1, abs=0.05)


def test_a_choice_of_routers_that_cannot_take_effect_is_refused(tmp_path: Path) -> None:
    with pytest.raises(BadInput, match="capable is for im"):
        simulated(tmp_path, "almi", parameters={"capable": "routers"})
    with simulated(tmp_path, "im") as t, pytest.raises(BadInput, match="cannot change"):
        t.set(capable="routers")
