"""Application-layer forwarding for the peers of one site."""

from __future__ import annotations

import math
import socket
import time
from collections import defaultdict
from dataclasses import dataclass, field
from functools import cache
from ipaddress import IPv4Address

from traffic import rtp
from traffic.receiver import subscribe
from traffic.shared_socket import SharedSocket

RELAY_PORT, DATA_GROUP = 5010, "239.255.0.2"
PLAYER = "127.0.0.1"
"""A site's first copy of each packet goes to this address, at the stream's port."""

_REMEMBERED = 4096
_FURTHER_STREAMS = range(2, 1 << 16)


@cache
def player_of(stream: int, first: str = PLAYER) -> str:
    """Return the address at which a stream is played. Each has its own, since they share a port."""
    return str(IPv4Address(first) + stream - 1)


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
    seen: defaultdict[int, _Seen] = field(default_factory=lambda: defaultdict(_Seen))
    """By stream."""
    heard_at: dict[str, float] = field(default_factory=dict)
    """When each peer's latest packet came by unicast."""


@dataclass
class _Table:
    peers: dict[str, _Peer] = field(default_factory=dict)
    parents: dict[str, _Peer] = field(default_factory=dict)
    """The few peers that have anything to do with a packet from the island."""
    island_heard_at: float = -math.inf


class SiteRelay:
    """The relay for a site's peers, made in the calling thread's network namespace.

    With a `multicast_ttl` of 0, none is sent.
    """

    def __init__(self, host: str, multicast_ttl: int) -> None:
        self._host, self._multicasts = host, multicast_ttl > 0
        self._shared = SharedSocket(host, RELAY_PORT, DATA_GROUP, multicast_ttl)
        self.socket = self._shared.socket
        self.socket.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_LOOP, 0)  # We tell ourselves.
        self._first, self._further = _Table(), _Table()
        """For the first source's packets, and for those of all further senders."""
        self._played: defaultdict[int, _Seen] = defaultdict(_Seen)

    def tap_source(self, group: str) -> socket.socket:
        """Return a socket with a sender's application's packets, for `read_source`."""
        self._application = subscribe(self._host, self._host, group)
        return self._application

    def set_peer(
        self, address: str, children: tuple[str, ...], to_island: bool, any_source: bool = False
    ) -> None:
        table = self._further if any_source else self._first
        peer = table.peers.setdefault(address, _Peer())
        peer.children, peer.to_island = children, to_island
        table.parents.pop(address, None)
        if children:
            table.parents[address] = peer

    def remove_peer(self, address: str) -> None:
        for table in self._first, self._further:
            table.peers.pop(address, None)
            table.parents.pop(address, None)

    def ages_s(self, address: str) -> tuple[dict[str, float], float]:
        """Return how long ago the first source's packets came from each peer, and by multicast."""
        now, heard_at = time.monotonic(), self._first.peers[address].heard_at
        return {peer: now - at for peer, at in heard_at.items()}, now - self._first.island_heard_at

    def read_source(self, tap: socket.socket | None = None) -> None:
        self._arrived(self._host, self._host, (tap or self._application).recv(0xFFFF))

    def read(self) -> None:
        for sender, to, packet in self._shared.receive():
            self._arrived(sender, to, packet)

    def _arrived(self, sender: str, to: str, packet: bytes) -> None:
        if len(packet) != rtp.PACKET_BYTES:
            return
        ssrc, _, number = rtp.read_header(packet)
        is_further = ssrc - rtp.FIRST_SSRC in _FURTHER_STREAMS
        stream, table = (ssrc - rtp.FIRST_SSRC, self._further) if is_further else (1, self._first)
        if by_multicast := to == DATA_GROUP:
            if not table.peers:
                return
            table.island_heard_at = time.monotonic()
        elif to in table.peers:
            table.peers[to].heard_at[sender] = time.monotonic()
        else:
            return
        if self._played[stream].is_first(number):
            self.socket.sendto(packet, (player_of(stream), rtp.STREAM_PORT))
        for address, peer in table.parents.items() if by_multicast else [(to, table.peers[to])]:
            if peer.seen[stream].is_first(number):
                for child in peer.children:
                    if child != sender or not is_further:
                        self._shared.send(address, child, packet)
                if peer.to_island and self._multicasts and not by_multicast:
                    self._shared.multicast(packet)
                    self._arrived(address, DATA_GROUP, packet)
