"""The sockets that agents act through. Each has `events`, for when its `socket` is readable."""

from __future__ import annotations

import socket
import struct
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass

from controllers.agent import (
    SITE,
    DatagramReceived,
    Event,
    NeighbourMessageReceived,
)
from controllers.igmp import IgmpReceived
from controllers.protocol import Protocol
from controllers.wire.ethernet import multicast_mac
from controllers.wire.family import IPV4, Family, family_of
from testbed.emulator.kernel import linux
from testbed.emulator.kernel.namespace import Namespace
from traffic.socket_options import OPTIONS, join

_NETWORK_CONTROL = 0xC0
_UNICAST_TTL = 255
_GROUPS_A_SOCKET = 200  # Each membership takes from a small allowance of the socket's.
_BATCH = 256
"""A hub or a coordinator hears from many, and would starve on one message a turn."""
_Way = tuple[list[tuple[int, int, bytes]], tuple[str, int]]
"""What `sendmsg` takes for a neighbour: the interface, and the address."""


@dataclass(frozen=True)
class Port:
    """An interface, and the addresses at the two ends of its link."""

    index: int
    remote_address: str
    local_address: str = ""


def _waiting(sock: socket.socket) -> Iterator[tuple[bytes, tuple[str, int]]]:
    for _ in range(_BATCH):
        try:
            yield sock.recvfrom(0xFFFF)
        except BlockingIOError:
            return


def open_for_control(
    home: Namespace, family: Family, kind: int, protocol: int = 0
) -> socket.socket:
    sock = home.open_socket(family.socket_family, kind, protocol)
    sock.setblocking(False)
    sock.setsockopt(socket.SOL_SOCKET, linux.SO_RCVBUFFORCE, 4 << 20)
    sock.setsockopt(*OPTIONS[family].tos, _NETWORK_CONTROL)
    return sock


class LinkSocket:
    """The socket for messages between neighbours, which over IPv6 use link-local addresses.

    A protocol that has a `link_group` and no `udp_port` sends its datagrams by this too.
    """

    def __init__(self, home: Namespace, protocol: Protocol, ports: Mapping[int, Port]) -> None:
        self._family = family = family_of(next(iter(ports.values())).remote_address)
        self.home, self.ports = home, ports
        self._group = family.link_group(protocol.link_group) if protocol.link_group else ""
        self._hears_unicast = bool(self._group) and not protocol.udp_port
        self._ways: dict[int, _Way] = {}
        self._neighbours = {family.on_link(port.remote_address): n for n, port in ports.items()}
        self.socket = raw = open_for_control(home, family, socket.SOCK_RAW, protocol.ip_protocol)
        raw.setsockopt(*OPTIONS[family].ttl, 1)
        raw.setsockopt(*OPTIONS[family].multicast_loop, 0)
        self._members: list[socket.socket] = []
        if self._group:
            self._join(home, self._group, [p.index for n, p in ports.items() if n != SITE])

    def _join(self, home: Namespace, group: str, indexes: list[int]) -> None:
        home.sysctl(
            {"ipv4/igmp_max_memberships": _GROUPS_A_SOCKET, "ipv4/igmp_link_local_mcast_reports": 0}
        )
        for count, index in enumerate(indexes):
            if count % _GROUPS_A_SOCKET == 0:
                self._members.append(
                    home.open_socket(self._family.socket_family, socket.SOCK_DGRAM)
                )
            join(self._members[-1], group, interface=index)

    def send(self, neighbour: int, payload: bytes) -> None:
        out_of, to = self._ways.get(neighbour) or self._way_to(neighbour)
        try:  # noqa: SIM105  `suppress` would take a tenth of a message's time.
            self.socket.sendmsg([payload], out_of, 0, to)
        except OSError:  # The link is down, and the message lost with it.
            pass

    def send_unicast(self, sender: str, to: str, payload: bytes) -> None:
        """Send a message along the unicast routes, from one of the router's addresses."""
        options, own = OPTIONS[self._family], self._family.pack(sender)
        is_ipv4 = self._family is IPV4
        info = bytes(4) + own + bytes(4) if is_ipv4 else own + bytes(4)
        ttl = options.ttl if is_ipv4 else (socket.IPPROTO_IPV6, socket.IPV6_HOPLIMIT)
        more = [(*options.packet_info, info), (*ttl, struct.pack("i", _UNICAST_TTL))]
        with suppress(OSError):  # With no route, it is lost like any other packet.
            self.socket.sendmsg([payload], more, 0, (to, 0))

    def _way_to(self, neighbour: int) -> _Way:
        port = self.ports[neighbour]
        is_to_group = self._group and neighbour != SITE
        to = self._group if is_to_group else self._family.on_link(port.remote_address)
        options = OPTIONS[self._family]
        out_of = *options.packet_info, options.interface_info.pack(port.index)
        return self._ways.setdefault(neighbour, ([out_of], (to, 0)))

    def events(self) -> Iterator[Event]:
        has_header = self._family is IPV4
        for packet, sender in _waiting(self.socket):
            payload = packet[4 * (packet[0] & 15) :] if has_header else packet
            if self._hears_unicast and (
                packet[16] < 224 if has_header else not sender[0].startswith("fe80:")
            ):
                yield DatagramReceived(sender[0], payload)
            elif sender[0] in self._neighbours:
                yield NeighbourMessageReceived(self._neighbours[sender[0]], payload)

    def close(self) -> None:
        for sock in (self.socket, *self._members):
            sock.close()


class IgmpSocket:
    """The socket for all the IGMP or MLD that reaches an interface, whatever its group."""

    def __init__(self, home: Namespace, interface: str, family: Family = IPV4) -> None:
        self._interface, self._family = interface, family
        self.socket = home.open_socket(socket.AF_PACKET, socket.SOCK_DGRAM)
        linux.attach_filter(
            self.socket, linux.igmp_filter(0, if_igmp=0xFFFF, otherwise=0, family=family)
        )
        self.socket.setsockopt(socket.SOL_SOCKET, linux.SO_RCVBUFFORCE, 4 << 20)
        self.socket.setblocking(False)
        self.socket.bind((interface, family.ether_type))

    def send(self, packet: bytes) -> None:
        mac = multicast_mac(packet[self._family.destination_field])
        with suppress(OSError):
            self.socket.sendto(packet, (self._interface, self._family.ether_type, 0, 0, mac))

    def events(self) -> Iterator[Event]:
        try:
            packet = self.socket.recv(0xFFFF)
        except OSError:  # The link has just gone down.
            return
        yield IgmpReceived(packet)

    def close(self) -> None:
        self.socket.close()


class DatagramSocket:
    """The socket for an agent's UDP, which follows the unicast routes."""

    def __init__(self, home: Namespace, address: str, port: int) -> None:
        self.address, self._port = address, port
        self.socket = open_for_control(home, family_of(address), socket.SOCK_DGRAM)
        self.socket.bind((address, port))

    def send(self, to: str, payload: bytes) -> None:
        with suppress(OSError):  # With no route, it is lost like any other packet.
            self.socket.sendto(payload, (to, self._port))

    def events(self) -> Iterator[Event]:
        return (DatagramReceived(sender[0], payload) for payload, sender in _waiting(self.socket))

    def close(self) -> None:
        self.socket.close()
