"""One UDP socket for all the hosts of a site, which sends from and listens at any of them."""

from __future__ import annotations

import socket
import struct
from collections.abc import Iterator
from contextlib import suppress

_IP_PKTINFO, _SO_RCVBUFFORCE = 8, 33
_INFO_BYTES = socket.CMSG_SPACE(12)


class SharedSocket:
    """A socket that a site's peers share, made in the calling thread's network namespace.

    It is in `group`, through `host`.
    """

    def __init__(self, host: str, port: int, group: str, multicast_ttl: int) -> None:
        self._host, self._port, self.group = host, port, group
        self.socket = udp = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        udp.setsockopt(socket.SOL_SOCKET, _SO_RCVBUFFORCE, 4 << 20)
        udp.setsockopt(socket.IPPROTO_IP, _IP_PKTINFO, 1)
        udp.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_TTL, multicast_ttl)
        membership = socket.inet_aton(group) + socket.inet_aton(host)
        udp.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, membership)
        udp.setblocking(False)
        udp.bind(("", port))

    def send(self, sender: str, to: str, payload: bytes) -> None:
        info = socket.IPPROTO_IP, _IP_PKTINFO, struct.pack("4x4s4x", socket.inet_aton(sender))
        with suppress(OSError):  # With no route, it is lost like any other packet.
            self.socket.sendmsg([payload], [info], 0, (to, self._port))

    def multicast(self, payload: bytes) -> None:
        """Send to the group from the site's one address, for which the routers have state."""
        self.send(self._host, self.group, payload)

    def receive(self, most: int = 32) -> Iterator[tuple[str, str, bytes]]:
        """Yield each waiting packet's sender, the address that it was sent to, and its payload."""
        for _ in range(most):
            try:
                payload, info, _, (sender, _) = self.socket.recvmsg(0xFFFF, _INFO_BYTES)
            except BlockingIOError:
                return
            yield sender, socket.inet_ntoa(info[0][2][8:12]), payload
