"""The socket options that IPv4 and IPv6 both have, under different numbers."""

from __future__ import annotations

import socket
import struct
from typing import NamedTuple

from controllers.wire.family import IPV4, IPV6, family_of

_IP_PKTINFO, _MCAST_JOIN_GROUP, _MCAST_JOIN_SOURCE_GROUP = 8, 42, 46
_SOCKADDR_STORAGE_BYTES = 128
_V4, _V6 = socket.IPPROTO_IP, socket.IPPROTO_IPV6


class Options(NamedTuple):
    """One address family's socket options, each as a level and a name."""

    ttl: tuple[int, int]
    multicast_ttl: tuple[int, int]
    multicast_loop: tuple[int, int]
    tos: tuple[int, int]
    packet_info: tuple[int, int]
    interface_info: struct.Struct
    """The layout of a `packet_info` that names only an interface."""


OPTIONS = {
    IPV4: Options(
        ttl=(_V4, socket.IP_TTL),
        multicast_ttl=(_V4, socket.IP_MULTICAST_TTL),
        multicast_loop=(_V4, socket.IP_MULTICAST_LOOP),
        tos=(_V4, socket.IP_TOS),
        packet_info=(_V4, _IP_PKTINFO),
        interface_info=struct.Struct("i8x"),
    ),
    IPV6: Options(
        ttl=(_V6, socket.IPV6_UNICAST_HOPS),
        multicast_ttl=(_V6, socket.IPV6_MULTICAST_HOPS),
        multicast_loop=(_V6, socket.IPV6_MULTICAST_LOOP),
        tos=(_V6, socket.IPV6_TCLASS),
        packet_info=(_V6, socket.IPV6_PKTINFO),
        interface_info=struct.Struct("16xi"),
    ),
}


def join(sock: socket.socket, group: str, source: str | None = None, interface: int = 0) -> None:
    """Join a group as in RFC 3678, by default on the interface that the route to it leaves by."""
    family = family_of(group)
    level, head = (_V4, "H2x") if family is IPV4 else (_V6, "H6x")
    request = struct.pack("I0P", interface)
    for address in filter(None, (group, source)):
        sockaddr = struct.pack(head, family.socket_family) + family.pack(address)
        request += sockaddr.ljust(_SOCKADDR_STORAGE_BYTES, b"\0")
    sock.setsockopt(level, _MCAST_JOIN_SOURCE_GROUP if source else _MCAST_JOIN_GROUP, request)
