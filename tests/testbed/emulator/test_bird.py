import re

from testbed.config.addressing import AddressPlan
from testbed.config.timers import BGP_TIMERS
from testbed.emulator.routing.bird import configuration, parse_as_paths
from testbed.emulator.routing.speakers import start_order
from topologies import Link, Node, Relationship, Topology, load

TOPOLOGY = Topology(
    "test",
    [Node(1), Node(2, label="Zürich"), Node(3), Node(4)],
    [
        Link(1, 2, 1, relationship=Relationship.PROVIDER),
        Link(2, 3, 1, relationship=Relationship.PEER),
        Link(2, 4, 1, relationship=Relationship.PROVIDER),
    ],
)

LISTING = """\
1007-Table master4:
 10.0.2.0/24          unreachable [static1 12:00:00.000] * (200)
1008-\tType: static univ
1007-10.0.1.0/24          unicast [peer1 12:00:01.000] * (100) [AS1i]
 \tvia 172.16.0.0 on to-as1
1008-\tType: BGP univ
1012-\tBGP.origin: IGP
 \tBGP.as_path: 1
 \tBGP.next_hop: 172.16.0.0
1007-10.0.9.0/24          unicast [peer3 12:00:01.000] * (100) [AS9i]
1012-\tBGP.origin: IGP
 \tBGP.as_path: 3 4200000000 9
 \tBGP.local_pref: 100
"""


def configured(node, policy="shortest", timers="fast"):
    return configuration(TOPOLOGY, AddressPlan(TOPOLOGY), node, policy, BGP_TIMERS[timers])


def sessions(node, policy="shortest"):
    found = re.findall(r"protocol bgp peer(\d+) (.*?)\n}", configured(node, policy), re.DOTALL)
    return {int(asn): text for asn, text in found}


def test_each_end_of_a_link_names_the_other_and_only_one_calls():
    assert "neighbor 172.16.0.1 as 2;\n    passive on;" in sessions(1)[2]
    assert "neighbor 172.16.0.0 as 1;\n    passive off;" in sessions(2)[1]


def test_every_router_starts_once_and_the_last_half_need_not_call():
    topology = load("topo207")
    order = list(start_order(topology))
    assert sorted(order) == sorted(topology.nodes)
    late = set(order[len(order) // 2 :])
    assert not any({link.a, link.b} <= late for link in topology.links)


def test_valley_free_prefers_customers_and_tells_only_them_everything():
    provider, peer, customer = sessions(2, "valley-free").values()
    low, middle, high = (
        int(re.search(r"import filter { bgp_local_pref = (\d+)", session)[1])
        for session in (provider, peer, customer)
    )
    assert low < middle < high
    assert "export all;" in customer
    for session in provider, peer:
        own = "source = RTS_STATIC || source = RTS_DEVICE"  # The second is an anycast address.
        assert f"export where {own} || bgp_local_pref = {high};" in session


def test_the_timers_reach_the_configuration_and_labels_do_not():
    text = configured(2, timers="paper")
    assert "hold time 180;\n    keepalive time 60;" in text
    assert "Zürich" not in text


def test_as_paths_start_at_the_router_itself():
    assert parse_as_paths(LISTING, own_asn=2) == {
        "10.0.2.0/24": (2,),
        "10.0.1.0/24": (2, 1),
        "10.0.9.0/24": (2, 3, 4_200_000_000, 9),
    }
