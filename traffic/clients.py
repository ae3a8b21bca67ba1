"""Many IGMPv3 clients on one host's interface, each with its own address and no process."""

from __future__ import annotations

import heapq
import socket
from contextlib import suppress
from functools import cache
from random import Random

_IS_IN, _ALLOW, _BLOCK = 1, 5, 6
_QUERY, _ALL_ROUTERS = 0x11, "224.0.0.22"
_SHORTEST_MESSAGE = 8
_SOURCE_FIELD = slice(12, 16)


@cache
def _report(record_type: int, source: str, group: str) -> bytes:
    """Clients' reports differ only in the sender's address, so scapy builds each kind once."""
    from scapy.layers.igmp import IGMPv3_MR, IGMPv3_MR_Group
    from scapy.layers.inet import IP, IPOption_Router_Alert

    header = IP(src="0.0.0.0", dst=_ALL_ROUTERS, ttl=1, tos=0xC0, options=[IPOption_Router_Alert()])
    record = IGMPv3_MR_Group(rtype=record_type, maddr=group, srcaddrs=[source])
    return bytes(header / IGMPv3_MR(records=[record]))


class IgmpClients:
    """The clients of one channel, in the calling thread's network namespace."""

    def __init__(self, source: str, group: str, random: Random) -> None:
        self._reports = {kind: _report(kind, source, group) for kind in (_IS_IN, _ALLOW, _BLOCK)}
        self._random = random
        self._joined: dict[str, None] = {}
        self._answers: list[tuple[float, str]] = []
        self.socket = socket.socket(socket.AF_INET, socket.SOCK_RAW, socket.IPPROTO_IGMP)
        self.socket.setsockopt(socket.IPPROTO_IP, socket.IP_HDRINCL, 1)
        self.socket.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_LOOP, 0)
        self.socket.setblocking(False)

    def join(self, address: str) -> None:
        self._joined[address] = None
        self._send(_ALLOW, address)

    def leave(self, address: str, silently: bool = False) -> None:
        del self._joined[address]
        if not silently:
            self._send(_BLOCK, address)

    def hear_query(self, now: float) -> None:
        """Call when `socket` is readable. Each client picks its own moment to answer."""
        packet = self.socket.recv(2048)
        message = packet[4 * (packet[0] & 15) :]  # A raw socket gets it before the kernel's checks.
        if len(message) >= _SHORTEST_MESSAGE and message[0] == _QUERY:
            code = message[1]
            tenths = code if code < 128 else (16 | code & 15) << (3 + (code >> 4 & 7))
            for address in self._joined:
                heapq.heappush(self._answers, (now + self._random.uniform(0, tenths / 10), address))

    def answer(self, now: float) -> None:
        """Send the answers that are due."""
        while self._answers and self._answers[0][0] <= now:
            if (address := heapq.heappop(self._answers)[1]) in self._joined:
                self._send(_IS_IN, address)

    def _send(self, kind: int, address: str) -> None:
        packet = bytearray(self._reports[kind])
        packet[_SOURCE_FIELD] = socket.inet_aton(address)  # The kernel mends the IP checksum.
        with suppress(OSError):  # The site has failed.
            self.socket.sendto(packet, (_ALL_ROUTERS, 0))

    def close(self) -> None:
        self.socket.close()
