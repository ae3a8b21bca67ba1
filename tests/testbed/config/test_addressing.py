from ipaddress import ip_address, ip_interface, ip_network

import pytest

from testbed.config.addressing import Addresses, AddressPlan, mac_for
from tests.support.fakes import network


def test_an_as_s_addresses_show_its_number():
    own = AddressPlan(network((40, 300)))[40]
    prefix, site = "10.0.40.0/24", "10.0.40.128/25"
    assert own == Addresses(
        40, prefix, "10.0.40.1", "10.0.40.2", site, "10.0.40.129", "10.0.40.130", 40, "10.0.40.1"
    )
    assert mac_for(own.host) == "02:00:0a:00:28:82"


def test_no_two_ipv6_interfaces_share_an_ethernet_address():
    plan = AddressPlan(network((40, 300)), ip="6")
    addresses = [*plan.link_addresses(40, 300)]
    for own in plan[40], plan[300]:
        addresses += own.router, own.rloc, own.gateway, *own.hosts(3)
    assert len(set(map(mac_for, addresses))) == len(addresses)
    assert mac_for(plan[40].host) == "02:01:00:28:00:02"


@pytest.mark.parametrize("largest", [300, 2**16 - 1, 2**16, 2**32 - 2, 2**32 - 1, 10**17])
def test_any_as_number_gets_addresses_that_linux_and_bgp_accept(largest):
    nodes = [1, 256, largest]
    plan = AddressPlan(network((1, 256), (256, largest)))
    routers = [ip_address(plan[node].router) for node in nodes]
    assert routers == sorted(routers)
    assert all(router in ip_network("10.0.0.0/8") for router in routers)
    assert [plan.owner(plan[node].host) for node in nodes] == nodes
    assert len({plan.interface(node) for node in nodes}) == 3
    assert len(plan.interface(largest)) <= 15
    assert plan[largest].asn == (largest if largest < 2**32 - 1 else 3)


def test_each_link_has_a_subnet_of_its_own():
    pairs = (1, 2), (1, 3), (2, 3)
    plan = AddressPlan(network(*pairs))
    ends = [(plan.link_address(a, b), plan.link_address(b, a)) for a, b in pairs]
    assert len({address for pair in ends for address in pair}) == 6
    for near, far in ends:
        assert ip_address(far) in ip_interface(f"{near}/31").network


@pytest.mark.parametrize("address", ["9.255.255.255", "10.0.3.1", "172.16.0.1", "232.1.1.1"])
def test_other_addresses_have_no_owner(address):
    assert AddressPlan(network((1, 2))).owner(address) is None
