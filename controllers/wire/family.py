"""IPv4 and IPv6: how an address is packed, which addresses are groups, and who is given which."""

from __future__ import annotations

import socket
from dataclasses import dataclass
from ipaddress import IPv4Network, IPv6Network, ip_network

Network = IPv4Network | IPv6Network


@dataclass(frozen=True)
class Family:
    """An address family. An address is text, in the one spelling that `unpack` gives it.

    Each router has a block of addresses. The first is the router's own, the second its xTR's, and
    its site's begin at `site_offset`.
    """

    version: int
    size: int
    """Of an address, in bytes."""
    socket_family: socket.AddressFamily
    ether_type: int
    afi: int
    """Its Address Family Number, as PIM and LISP send it."""
    groups: Network
    source_specific: Network
    first_group: str
    """That of a run's first channel."""
    first_block: Network
    site_offset: int
    site_length: int
    links: Network
    """Where the links between routers have their addresses, two to a link."""

    @property
    def bits(self) -> int:
        return 8 * self.size

    def pack(self, address: str) -> bytes:
        """Return an address's bytes, or raise `ValueError` if it is none of this family."""
        try:
            return socket.inet_pton(self.socket_family, address)
        except OSError:
            raise ValueError(f"{address!r} is not an IPv{self.version} address") from None

    def unpack(self, packed: bytes) -> str:
        return socket.inet_ntop(self.socket_family, packed)

    def number(self, address: str) -> int:
        return int.from_bytes(self.pack(address), "big")

    def address(self, number: int) -> str:
        return socket.inet_ntop(self.socket_family, number.to_bytes(self.size, "big"))

    def group(self, place: int) -> str:
        """Return the group of a run's channel, counting from 0."""
        return self.address(self.number(self.first_group) + place)

    def block(self, slot: int) -> int:
        """Return the number of the first address in a router's block."""
        return int(self.first_block.network_address) + slot * self.first_block.num_addresses

    def slot(self, number: int) -> int:
        """Return which router's block holds an address."""
        return (number - int(self.first_block.network_address)) // self.first_block.num_addresses

    def router_of(self, address: str) -> str:
        """Return the address of the router whose block holds a host's."""
        return self.address(self.block(self.slot(self.number(address))) + 1)


IPV4 = Family(
    version=4,
    size=4,
    socket_family=socket.AF_INET,
    ether_type=0x0800,
    afi=1,
    groups=ip_network("224.0.0.0/4"),
    source_specific=ip_network("232.0.0.0/8"),
    first_group="232.1.1.1",
    first_block=ip_network("10.0.0.0/24"),
    site_offset=128,
    site_length=25,
    links=ip_network("172.16.0.0/12"),
)
IPV6 = Family(
    version=6,
    size=16,
    socket_family=socket.AF_INET6,
    ether_type=0x86DD,
    afi=2,
    groups=ip_network("ff00::/8"),
    source_specific=ip_network("ff3e::/32"),
    first_group="ff3e::8000:1",
    first_block=ip_network("2001:db8::/48"),
    site_offset=1 << 64,
    site_length=64,
    links=ip_network("2001:db8::1000:0/100"),
)


def family_of(address: str) -> Family:
    """Return the family of an address, or of a prefix."""
    return IPV6 if ":" in address else IPV4
