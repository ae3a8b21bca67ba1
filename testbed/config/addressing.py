"""The address plan. Each router announces one block. These are as40's:

                      IPv4              IPv6
    the block         10.0.40.0/24      2001:db8:28::/48
    the router        10.0.40.1         2001:db8:28::1
    the xTR's RLOC    10.0.40.2         2001:db8:28::2
    the gateway       10.0.40.129       2001:db8:28:1::1
    the host          10.0.40.130       2001:db8:28:1::2

Links between routers have two addresses each, which nobody announces. Where a site has many
clients, their IPv4 addresses are its equal share of 100.64.0.0/10, or in the simulator of
240.0.0.0/4. Their IPv6 addresses are in its own block.
"""

from __future__ import annotations

from dataclasses import dataclass
from ipaddress import IPv4Network, IPv6Network, ip_address, ip_network

from controllers.agent import SITE
from controllers.wire.family import IPV4, IPV6, Family, Network, family_of
from topologies import Topology

LARGEST_ASN = 2**32 - 2
MOST_HOSTS = 125
"""A site's hosts have the IPv4 addresses from .130 to .254."""
FAMILIES = {"4": (IPV4, IPV4), "6": (IPV6, IPV6), "6-over-4": (IPV4, IPV6)}
"""The family between the routers and that of the sites, for each value of `--ip`."""
SITE_INTERFACE = "site"
_SLOTS = 2**16
_FIRST_INDEX = 100
_CLIENTS, _MANY_CLIENTS = IPv4Network("100.64.0.0/10"), IPv4Network("240.0.0.0/4")
_IPV6_CLIENTS_OFFSET, _IPV6_CLIENTS_LENGTH = (2 << 64) + (1 << 24), 104


@dataclass(frozen=True)
class Addresses:
    """The addresses of one router and its site."""

    asn: int
    prefix: str
    router: str
    rloc: str
    site_prefix: str
    gateway: str
    host: str
    number: int = 0
    """What names the router in 32 bits: its id, or its rank if some id needs more."""
    router_id: str = ""
    """The router id of BGP and OSPF, which looks like an IPv4 address in either family."""

    def hosts(self, count: int) -> list[str]:
        """Return the addresses of the site's first hosts, as far as there is room."""
        family = family_of(self.host)
        return [family.address(family.number(self.host) + n) for n in range(min(count, MOST_HOSTS))]


class AddressPlan:
    """The addresses of a run's routers, links and sites.

    Addresses rise with the router's id, so the last tie-break prefers the lowest id.
    """

    def __init__(self, topology: Topology, many_clients: bool = False, ip: str = "4") -> None:
        self.family, self.site_family = FAMILIES[ip]
        """The family of the links, routers and RLOCs, and that of the hosts and channels."""
        self._nodes = sorted(topology.nodes)
        self._ranks = ranks = {node: rank for rank, node in enumerate(self._nodes, 1)}
        ids = {node: node for node in self._nodes}
        self._slots = ids if self._nodes[-1] < _SLOTS else ranks
        self._numbers = ids if self._nodes[-1] <= LARGEST_ASN else ranks
        self._asns = {node.id: node.asn for node in topology.nodes.values() if node.asn}
        clients = _MANY_CLIENTS if many_clients else _CLIENTS
        self._first_client = int(clients.network_address)
        self._block_bits = max(2, 32 - clients.prefixlen - (len(self._nodes) - 1).bit_length())
        self._first_link = int(self.family.links.network_address)
        self._known_owners: dict[str | int, int | None] = {}
        self._addresses: dict[int, Addresses] = {}
        self._owners = {slot: node for node, slot in self._slots.items()}
        self._links = {(link.a, link.b): index for index, link in enumerate(topology.links)}

    def __getitem__(self, node: int) -> Addresses:
        if node not in self._addresses:
            self._addresses[node] = self._addresses_of(node)
        return self._addresses[node]

    def _addresses_of(self, node: int) -> Addresses:
        core, sites, slot = self.family, self.site_family, self._slots[node]
        block, site = core.block(slot), sites.block(slot) + sites.site_offset
        router = core.address(block + 1)
        return Addresses(
            asn=self._asns.get(node) or self._numbers[node],
            prefix=f"{core.address(block)}/{core.first_block.prefixlen}",
            router=router,
            rloc=core.address(block + 2),
            site_prefix=f"{sites.address(site)}/{sites.site_length}",
            gateway=sites.address(site + 1),
            host=sites.address(site + 2),
            number=self._numbers[node],
            router_id=router if core is IPV4 else IPV4.address(IPV4.block(slot) + 1),
        )

    def owner(self, address: str | int) -> int | None:
        """Return the router whose block holds an address of either family."""
        if (owner := self._known_owners.get(address)) is None:
            number = family_of(address).number(address) if isinstance(address, str) else address
            family = IPV6 if number >> 32 else IPV4
            owner = self._known_owners[address] = self._owner_of(family, number)
        return owner

    def site_of(self, address: str) -> int | None:
        """Return the router on whose site's LAN an address is."""
        node = self.owner(address)
        return node if node and ip_address(address) in ip_network(self[node].site_prefix) else None

    def _owner_of(self, family: Family, number: int) -> int | None:
        if family is not self.family and family is not self.site_family:
            return None
        if 0 <= (block := (number - self._first_client) >> self._block_bits) < len(self._nodes):
            return self._nodes[block]
        return self._owners.get(family.slot(number))

    def clients(self, node: int) -> Network:
        if self.site_family is IPV6:
            first = IPV6.block(self._slots[node]) + _IPV6_CLIENTS_OFFSET
            return IPv6Network((first, _IPV6_CLIENTS_LENGTH))
        first = self._first_client + ((self._ranks[node] - 1) << self._block_bits)
        return IPv4Network((first, 32 - self._block_bits))

    def link_address(self, node: int, neighbour: int) -> str:
        """Return `node`'s end of its link to `neighbour`."""
        return self.family.address(self._link_number(node, neighbour))

    def link_addresses(self, node: int, neighbour: int) -> tuple[str, str]:
        """Return both ends of a link, `node`'s first."""
        own, address = self._link_number(node, neighbour), self.family.address
        return address(own), address(own ^ 1)

    def _link_number(self, node: int, neighbour: int) -> int:
        is_higher = node > neighbour
        link = self._links[(neighbour, node) if is_higher else (node, neighbour)]
        return self._first_link + 2 * link + is_higher

    def index(self, node: int, neighbour: int) -> int:
        """Return the index, unique in the run, of a router's interface to a neighbour or `SITE`.

        Of the two ends of a link, the higher router's or the site's has the next index. Behind an
        xTR, the xTR's own interface towards the hosts has the third after it.
        """
        if neighbour == SITE:
            return _FIRST_INDEX + 2 * len(self._links) + 4 * self._ranks[node]
        link = self._links[min(node, neighbour), max(node, neighbour)]
        return _FIRST_INDEX + 2 * link + (node > neighbour)

    def interface(self, neighbour: int) -> str:
        """Return what a router calls its interface towards `neighbour`: at most 15 characters."""
        return f"to-as{self._numbers[neighbour]}"


def packed_mac_for(address: str) -> bytes:
    """Return the Ethernet address of the interface that has this IP address.

    It is 02:00 and the address's last four bytes. Every site's IPv6 addresses end alike, and
    multicast keeps its sender's Ethernet address, so their block and subnet are mixed in.
    """
    packed = family_of(address).pack(address)
    site = (packed[7:8] + packed[4:6]).ljust(5, b"\0")
    return b"\x02" + bytes(a ^ b for a, b in zip(site, b"\0" + packed[-4:], strict=True))


def mac_for(address: str) -> str:
    return packed_mac_for(address).hex(":")
