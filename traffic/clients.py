"""Many IGMPv3 or MLDv2 clients on one host's interface, each with an address and no process."""

from __future__ import annotations

import heapq
import socket
from contextlib import suppress
from functools import cache
from random import Random
from typing import TYPE_CHECKING, Protocol

from controllers.wire import MalformedMessage
from controllers.wire.checksum import checksum
from controllers.wire.family import IPV4, IPV6, family_of, family_of_packet

if TYPE_CHECKING:
    from controllers.wire.igmp import Query

_IS_IN, _ALLOW, _BLOCK = 1, 5, 6
_ALL_ROUTERS = "224.0.0.22"
_CHECKSUM_FIELDS = {IPV4: slice(10, 12), IPV6: slice(50, 52)}
"""The checksum that covers a report's sender: IPv4's own, or MLD's."""


@cache
def _unsigned_report(record_type: int, source: str, group: str) -> bytes:
    """Build a report with no sender. That is all that differs, so scapy builds each kind once."""
    from controllers.wire import igmp, membership

    record = igmp.GroupRecord(igmp.RecordType(record_type), group, (source,))
    return membership.encode(igmp.V3Report((record,)), family_of(group).unspecified)


def report(record_type: int, sender: str, source: str, group: str) -> bytes:
    """Return the whole IP packet in which the client at `sender` reports one channel."""
    family, packet = family_of(group), bytearray(_unsigned_report(record_type, source, group))
    packet[family.source_field] = address = family.pack(family.on_link(sender))
    field = _CHECKSUM_FIELDS[family]
    total = int.from_bytes(packet[field], "big") + checksum(address)
    packet[field] = (total % 0xFFFF).to_bytes(2, "big")
    return bytes(packet)


def _query_in(packet: bytes) -> Query | None:
    from controllers.wire import igmp, membership

    try:
        message = membership.decode(packet, family_of_packet(packet)).message
    except MalformedMessage:
        return None
    return message if isinstance(message, igmp.Query) else None


class Link(Protocol):
    """A way to send and receive whole IGMP or MLD packets, from their IP headers on."""

    socket: socket.socket

    def send(self, packet: bytes) -> None: ...


class _RawIgmp:
    """A `Link` in the calling thread's namespace. IPv6's raw sockets receive no IP header."""

    def __init__(self) -> None:
        self.socket = socket.socket(socket.AF_INET, socket.SOCK_RAW, socket.IPPROTO_IGMP)
        self.socket.setsockopt(socket.IPPROTO_IP, socket.IP_HDRINCL, 1)
        self.socket.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_LOOP, 0)
        self.socket.setblocking(False)

    def send(self, packet: bytes) -> None:
        with suppress(OSError):  # The site has failed.
            self.socket.sendto(packet, (_ALL_ROUTERS, 0))


class IgmpClients:
    """The clients of a site, each of one channel. An IPv6 channel needs a `link`."""

    def __init__(self, source: str, group: str, random: Random, link: Link | None = None) -> None:
        self._sources: dict[str, str] = {}
        self._first_group = group
        self.add_channel(source, group)
        self._random = random
        self._joined: dict[str, str] = {}
        """Each client's group, by its address."""
        self._answers: list[tuple[float, str]] = []
        self._link = link or _RawIgmp()
        self.socket = self._link.socket

    def add_channel(self, source: str, group: str) -> None:
        self._sources[group] = source
        for kind in _IS_IN, _ALLOW, _BLOCK:  # The first join must not wait for scapy.
            _unsigned_report(kind, source, group)

    def join(self, address: str, group: str | None = None) -> None:
        self._joined[address] = group or self._first_group
        self._send(_ALLOW, address)

    def leave(self, address: str, silently: bool = False) -> None:
        if not silently:
            self._send(_BLOCK, address)
        del self._joined[address]

    def hear_query(self, now: float) -> None:
        """Call when `socket` is readable. Each client picks its own moment to answer."""
        try:
            packet = self.socket.recv(2048)
        except OSError:  # The interface has just gone down.
            return
        if not (query := _query_in(packet)):
            return
        is_general = query.group == family_of(query.group).unspecified
        for address, group in self._joined.items():
            if is_general or group == query.group:
                due_s = now + self._random.uniform(0, query.max_response_s)
                heapq.heappush(self._answers, (due_s, address))

    def answer(self, now: float) -> None:
        """Send the answers that are due."""
        while self._answers and self._answers[0][0] <= now:
            if (address := heapq.heappop(self._answers)[1]) in self._joined:
                self._send(_IS_IN, address)

    def _send(self, kind: int, address: str) -> None:
        group = self._joined[address]
        self._link.send(report(kind, address, self._sources[group], group))

    def close(self) -> None:
        self.socket.close()
