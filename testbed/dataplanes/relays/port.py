"""AMT's UDP port at a router, which hears and speaks at any of that router's addresses."""

from __future__ import annotations

import socket
from collections.abc import Iterator
from contextlib import suppress

from controllers.relaying import AmtReceived, SendAmt
from controllers.wire import amt
from controllers.wire.family import IPV4, Family
from testbed.emulator.agents.sockets import open_for_control
from testbed.emulator.kernel import linux
from testbed.emulator.kernel.namespace import Namespace
from traffic.socket_options import OPTIONS

_IP_FREEBIND, _UDP_HEADER_BYTES, _BATCH = 15, 8, 256


class AmtPort:
    def __init__(self, home: Namespace, family: Family) -> None:
        self._family, self._info = family, OPTIONS[family].packet_info
        self.socket = udp = open_for_control(home, family, socket.SOCK_DGRAM)
        asking = self._info if family is IPV4 else (socket.IPPROTO_IPV6, socket.IPV6_RECVPKTINFO)
        udp.setsockopt(*asking, 1)
        udp.setsockopt(socket.IPPROTO_IP, _IP_FREEBIND, 1)  # No interface has a client's address.
        data = {_UDP_HEADER_BYTES: bytes([amt.DATA])}
        linux.attach_filter(udp, linux.matching(data, if_all=0, otherwise=0xFFFF))
        udp.bind((family.unspecified, amt.PORT))

    def send(self, action: SendAmt) -> None:
        own = self._family.pack(action.local)
        info = bytes(4) + own + bytes(4) if self._family is IPV4 else own + bytes(4)
        with suppress(OSError):  # With no route, it is lost like any other packet.
            self.socket.sendmsg([action.payload], [(*self._info, info)], 0, tuple(action.to))

    def events(self) -> Iterator[AmtReceived]:
        field = slice(8, 12) if self._family is IPV4 else slice(0, 16)
        for _ in range(_BATCH):
            try:
                payload, [(_, _, info)], _, sender = self.socket.recvmsg(0xFFFF, 64)
            except BlockingIOError:
                return
            yield AmtReceived(self._family.unpack(info[field]), amt.Endpoint(*sender[:2]), payload)
