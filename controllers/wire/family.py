"""IPv4 and IPv6: how an address is packed, which addresses are groups, and who is given which."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache
from ipaddress import IPv4Network, IPv6Network, ip_network
from socket import AF_INET, AF_INET6, AddressFamily, inet_ntop, inet_pton

Network = IPv4Network | IPv6Network
"""A prefix of either family."""
_LINK_SCOPE = 2


@dataclass(frozen=True, eq=False)
class Family:
    """An address family. An address is text, in the one spelling that `unpack` gives it.

    Each router has a block of addresses. The first is the router's own, the second its xTR's, and
    its site's begin at `site_offset`.
    """

    version: int
    """The IP version, 4 or 6."""
    size: int
    """The size of an address, in bytes."""
    socket_family: AddressFamily
    ether_type: int
    afi: int
    """The Address Family Number, as PIM and LISP send it."""
    header_size: int
    """The size of an IP header with no options, in bytes.

    It ends with the source and the destination.
    """
    unspecified: str
    groups: Network
    source_specific: Network
    first_group: str
    """The group of a run's first channel."""
    first_block: Network
    site_offset: int
    site_length: int
    links: Network
    """Where the links between routers have their addresses, two to a link."""

    def __reduce__(self) -> str:
        """Have each family stay one object when it is copied or sent to another process."""
        return f"IPV{self.version}"

    @property
    def bits(self) -> int:
        """Return the size of an address, in bits."""
        return 8 * self.size

    @property
    def source_field(self) -> slice:
        """Return where an IP header holds the source address."""
        return slice(self.header_size - 2 * self.size, self.header_size - self.size)

    @property
    def destination_field(self) -> slice:
        """Return where an IP header holds the destination address."""
        return slice(self.header_size - self.size, self.header_size)

    def pack(self, address: str) -> bytes:
        """Return an address's bytes, or raise `ValueError` if it is none of this family."""
        try:
            return inet_pton(self.socket_family, address)
        except OSError:
            raise ValueError(f"{address!r} is not an IPv{self.version} address") from None

    def unpack(self, packed: bytes) -> str:
        """Return the text of an address that is given as bytes."""
        return inet_ntop(self.socket_family, packed)

    def number(self, address: str) -> int:
        """Return an address as an integer."""
        return int.from_bytes(self.pack(address), "big")

    def address(self, number: int) -> str:
        """Return the text of an address that is given as an integer."""
        return inet_ntop(self.socket_family, number.to_bytes(self.size, "big"))

    def group(self, place: int) -> str:
        """Return the group of a run's channel, counting from 0."""
        return self.address(self.number(self.first_group) + place)

    def is_routed(self, group: str) -> bool:
        """Say whether an address is a group whose packets may leave their link."""
        packed = self.pack(group)
        if self is IPV4:
            return packed[0] >> 4 == 0xE and packed[:3] != b"\xe0\0\0"
        return packed[0] == 0xFF and packed[1] & 0x0F > _LINK_SCOPE

    def is_source_specific(self, group: str) -> bool:
        """Say whether a group is in 232.0.0.0/8 or ff3x::/32, which have no shared trees."""
        packed = self.pack(group)
        return packed[0] == 232 if self is IPV4 else packed[1] >> 4 == 3 and not any(packed[2:4])

    def link_group(self, group: str) -> str:
        """Return this family's form of a group in 224.0.0.0/24: ff02::d for 224.0.0.13."""
        if self is IPV4:
            return group
        return self.unpack(b"\xff\x02".ljust(15, b"\0") + family_of(group).pack(group)[-1:])

    def on_link(self, address: str) -> str:
        """Return the address from which the interface that has `address` speaks on its own link.

        In IPv6 that is its link-local address, which ends with the same four bytes.
        """
        if self is IPV4:
            return address
        return self.unpack(b"\xfe\x80".ljust(12, b"\0") + self.pack(address)[-4:])

    def block(self, slot: int) -> int:
        """Return the number of the first address in a router's block."""
        return int(self.first_block.network_address) + slot * self.first_block.num_addresses

    def slot(self, number: int) -> int:
        """Return which router's block holds an address."""
        return (number - int(self.first_block.network_address)) // self.first_block.num_addresses

    def router_of(self, address: str) -> str:
        """Return the address of the router whose block holds a host's."""
        return self.address(self.block(self.slot(self.number(address))) + 1)

    def rloc_of(self, address: str) -> str:
        """Return the address of the xTR whose block holds a router's."""
        return self.address(self.block(self.slot(self.number(address))) + 2)


IPV4 = Family(
    version=4,
    size=4,
    socket_family=AF_INET,
    ether_type=0x0800,
    afi=1,
    header_size=20,
    unspecified="0.0.0.0",
    groups=ip_network("224.0.0.0/4"),
    source_specific=ip_network("232.0.0.0/8"),
    first_group="232.1.1.1",
    first_block=ip_network("10.0.0.0/24"),
    site_offset=128,
    site_length=25,
    links=ip_network("172.16.0.0/12"),
)
"""The IPv4 family."""
IPV6 = Family(
    version=6,
    size=16,
    socket_family=AF_INET6,
    ether_type=0x86DD,
    afi=2,
    header_size=40,
    unspecified="::",
    groups=ip_network("ff00::/8"),
    source_specific=ip_network("ff3e::/32"),
    first_group="ff3e::8000:1",
    first_block=ip_network("2001:db8::/48"),
    site_offset=1 << 64,
    site_length=64,
    links=ip_network("2001:db8::1000:0/100"),
)
"""The IPv6 family."""


def family_of(address: str) -> Family:
    """Return the family of an address, or of a prefix."""
    return IPV6 if ":" in address else IPV4


@lru_cache(maxsize=1 << 17)
def sort_key(address: str) -> str:
    """Return what to sort routers' or xTRs' addresses by, so that ties break alike in each family.

    IPv4 addresses sort as text, and an IPv6 address takes the place of its router's IPv4 block.
    """
    if family_of(address) is IPV4:
        return address
    block = IPV4.block(IPV6.slot(IPV6.number(address))) % (1 << IPV4.bits)
    return f"{IPV4.address(block)} {address}"


def family_of_packet(packet: bytes) -> Family:
    """Return the family of a packet that begins with its IP header."""
    return IPV6 if packet and packet[0] >> 4 == 6 else IPV4
