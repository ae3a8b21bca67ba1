"""The line between the xTRs' agents and the Ryu app that programs their switches.

It is a datagram socket pair that outlives the Ryu process, so a new one takes up where the old one
left off, and a death never leaves half a message.
"""

from __future__ import annotations

import pickle
import socket
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from controllers.agent import Channel, Replicate

_SO_SNDBUFFORCE = 32
_BUFFER_BYTES = 64 << 20
_LONGEST = 1 << 18


def open_line() -> tuple[socket.socket, socket.socket]:
    ends = socket.socketpair(type=socket.SOCK_DGRAM)
    for end in ends:
        end.setsockopt(socket.SOL_SOCKET, _SO_SNDBUFFORCE, _BUFFER_BYTES)
    return ends


class LineEnd:
    def __init__(self, descriptor: int) -> None:
        self.socket = socket.socket(fileno=descriptor)
        self.socket.setblocking(False)

    def send(self, *message: object) -> None:
        with suppress(BlockingIOError):  # The far end is dead, and its successor is told all again.
            self.socket.send(pickle.dumps(message))

    def messages(self) -> Iterator[tuple[Any, ...]]:
        with suppress(BlockingIOError):
            while True:
                yield pickle.loads(self.socket.recv(_LONGEST))


class RemoteSwitches(LineEnd):
    """The agents' end. It has `XtrApp`'s methods, and remembers what each switch should hold."""

    def __init__(self, descriptor: int) -> None:
        super().__init__(descriptor)
        self._states: defaultdict[int, dict[Channel, Replicate]] = defaultdict(dict)

    def replicate(self, dpid: int, state: Replicate) -> None:
        self._states[dpid][state.channel] = state
        self.send("replicate", dpid, state)

    def clear(self, dpid: int) -> None:
        self._states.pop(dpid, None)
        self.send("clear", dpid)

    def send_igmp(self, dpid: int, packet: bytes) -> None:
        self.send("send_igmp", dpid, packet)

    def repeat(self) -> None:
        for dpid, states in self._states.items():
            for state in states.values():
                self.send("replicate", dpid, state)
