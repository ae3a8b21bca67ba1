"""Application-layer forwarding for the peers of one site."""

from __future__ import annotations

import socket
from dataclasses import dataclass, field

from traffic import rtp
from traffic.receiver import subscribe
from traffic.shared_socket import SharedSocket

RELAY_PORT, DATA_GROUP = 5010, "239.255.0.2"
PLAYER = "127.0.0.1"
"""A site's first copy of each packet goes to this address, at the stream's port."""

_REMEMBERED = 4096


@dataclass
class _Seen:
    numbers: dict[int, None] = field(default_factory=dict)

    def is_first(self, number: int) -> bool:
        if number in self.numbers:
            return False
        self.numbers[number] = None
        if len(self.numbers) > 2 * _REMEMBERED:
            self.numbers = dict.fromkeys(list(self.numbers)[_REMEMBERED:])
        return True


@dataclass
class _Peer:
    children: tuple[str, ...] = ()
    to_island: bool = False
    seen: _Seen = field(default_factory=_Seen)


class SiteRelay:
    """Made in the calling thread's network namespace. With a `multicast_ttl` of 0, none is sent."""

    def __init__(self, host: str, multicast_ttl: int) -> None:
        self._host, self._multicasts = host, multicast_ttl > 0
        self._shared = SharedSocket(host, RELAY_PORT, DATA_GROUP, multicast_ttl)
        self.socket = self._shared.socket
        self.socket.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_LOOP, 0)  # We tell ourselves.
        self._peers: dict[str, _Peer] = {}
        self._parents: dict[str, _Peer] = {}
        """The few peers that have anything to do with a packet from the island."""
        self._played = _Seen()

    def tap_source(self, group: str) -> socket.socket:
        """At the source's site: a socket with the application's packets, for `read_source`."""
        self._application = subscribe(self._host, self._host, group)
        return self._application

    def set_peer(self, address: str, children: tuple[str, ...], to_island: bool) -> None:
        peer = self._peers.setdefault(address, _Peer())
        peer.children, peer.to_island = children, to_island
        self._parents.pop(address, None)
        if children:
            self._parents[address] = peer

    def remove_peer(self, address: str) -> None:
        self._peers.pop(address, None)
        self._parents.pop(address, None)

    def read_source(self) -> None:
        self._arrived(self._host, self._application.recv(0xFFFF))

    def read(self) -> None:
        for _, to, packet in self._shared.receive():
            self._arrived(to, packet)

    def _arrived(self, to: str, packet: bytes) -> None:
        by_multicast = to == DATA_GROUP
        if len(packet) != rtp.PACKET_BYTES or not (
            self._peers if by_multicast else to in self._peers
        ):
            return
        _, _, number = rtp.read_header(packet)
        if self._played.is_first(number):
            self.socket.sendto(packet, (PLAYER, rtp.STREAM_PORT))
        for address, peer in self._parents.items() if by_multicast else [(to, self._peers[to])]:
            if peer.seen.is_first(number):
                for child in peer.children:
                    self._shared.send(address, child, packet)
                if peer.to_island and self._multicasts and not by_multicast:
                    self._shared.multicast(packet)
                    self._arrived(DATA_GROUP, packet)
