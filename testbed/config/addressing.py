"""The address plan. Each AS announces one /24; as40's is 10.0.40.0/24:

    .1 the router    .2 the xTR's RLOC    .129 the hosts' gateway    .130 the host

Links between ASes are /31s from 172.16.0.0/12, which nobody announces. Where an AS has many
clients, their addresses are its equal share of 100.64.0.0/10, or in the simulator of 240.0.0.0/4.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache
from ipaddress import IPv4Address, IPv4Network
from socket import inet_aton

from controllers.agent import SITE
from topologies import Topology

LARGEST_ASN = 2**32 - 2
MOST_HOSTS = 125
"""A site's hosts have the addresses from .130 to .254."""
_SLOTS = 2**16
_FIRST_NUMBER = int(IPv4Address("10.0.0.0"))
_FIRST_INDEX = 100
_FIRST_LINK = int(IPv4Address("172.16.0.0"))
_CLIENTS, _MANY_CLIENTS = IPv4Network("100.64.0.0/10"), IPv4Network("240.0.0.0/4")
_LAST_BYTES = [str(byte) for byte in range(256)]


@cache
def _first_bytes(block: int) -> str:
    """Such as `10.0.40.`. `IPv4Address` is too slow for a map of the whole Internet."""
    return f"{block >> 16}.{block >> 8 & 255}.{block & 255}."


@dataclass(frozen=True)
class Addresses:
    """One AS's addresses."""

    asn: int
    prefix: str
    router: str
    rloc: str
    site_prefix: str
    gateway: str
    host: str

    def hosts(self, count: int) -> list[str]:
        """Return the addresses of the site's first hosts, as far as there is room."""
        return [str(IPv4Address(self.host) + place) for place in range(min(count, MOST_HOSTS))]


class AddressPlan:
    """Addresses rise with the node's id, so BGP's last tie-break prefers the lowest id."""

    def __init__(self, topology: Topology, many_clients: bool = False) -> None:
        self._nodes = sorted(topology.nodes)
        self._ranks = ranks = {node: rank for rank, node in enumerate(self._nodes, 1)}
        ids = {node: node for node in self._nodes}
        self._slots = ids if self._nodes[-1] < _SLOTS else ranks
        self._asns = ids if self._nodes[-1] <= LARGEST_ASN else ranks
        clients = _MANY_CLIENTS if many_clients else _CLIENTS
        self._first_client = int(clients.network_address)
        self._block_bits = max(2, 32 - clients.prefixlen - (len(self._nodes) - 1).bit_length())
        self._known_owners: dict[str | int, int | None] = {}
        self._addresses: dict[int, Addresses] = {}
        self._owners = {slot: node for node, slot in self._slots.items()}
        self._links = {(link.a, link.b): index for index, link in enumerate(topology.links)}

    def __getitem__(self, node: int) -> Addresses:
        if node not in self._addresses:
            self._addresses[node] = self._addresses_of(node)
        return self._addresses[node]

    def _addresses_of(self, node: int) -> Addresses:
        block = _first_bytes((_FIRST_NUMBER >> 8) + self._slots[node])
        return Addresses(
            asn=self._asns[node],
            prefix=block + "0/24",
            router=block + "1",
            rloc=block + "2",
            site_prefix=block + "128/25",
            gateway=block + "129",
            host=block + "130",
        )

    def owner(self, address: str | int) -> int | None:
        """The AS whose prefix holds `address`."""
        if (owner := self._known_owners.get(address)) is None:
            owner = self._known_owners[address] = self._owner_of(int(IPv4Address(address)))
        return owner

    def _owner_of(self, number: int) -> int | None:
        if 0 <= (block := (number - self._first_client) >> self._block_bits) < len(self._nodes):
            return self._nodes[block]
        return self._owners.get((number - _FIRST_NUMBER) // 256)

    def clients(self, node: int) -> IPv4Network:
        first = self._first_client + ((self._ranks[node] - 1) << self._block_bits)
        return IPv4Network((first, 32 - self._block_bits))

    def link_address(self, node: int, neighbour: int) -> str:
        """`node`'s end of its link to `neighbour`."""
        return self.link_addresses(node, neighbour)[0]

    def link_addresses(self, node: int, neighbour: int) -> tuple[str, str]:
        """Both ends of a link, `node`'s first."""
        is_higher = node > neighbour
        lower = _FIRST_LINK + 2 * self._links[(neighbour, node) if is_higher else (node, neighbour)]
        block, own = _first_bytes(lower >> 8), (lower & 255) + is_higher
        return block + _LAST_BYTES[own], block + _LAST_BYTES[own ^ 1]

    def index(self, node: int, neighbour: int) -> int:
        """The index of a router's interface towards a neighbour or `SITE`: unique in the run.

        Of the two ends of a link, the higher AS's or the site's has the next index. Behind an xTR,
        the xTR's own interface towards the hosts has the third after it.
        """
        if neighbour == SITE:
            return _FIRST_INDEX + 2 * len(self._links) + 4 * self._ranks[node]
        link = self._links[min(node, neighbour), max(node, neighbour)]
        return _FIRST_INDEX + 2 * link + (node > neighbour)

    def interface(self, neighbour: int) -> str:
        """What a router calls its interface towards `neighbour`: at most 15 characters."""
        return f"to-as{self._asns[neighbour]}"


def packed_mac_for(address: str) -> bytes:
    """The Ethernet address of the interface that has this IP address."""
    return b"\x02\x00" + inet_aton(address)


def mac_for(address: str) -> str:
    return packed_mac_for(address).hex(":")
