"""Hearing of changes to the links or routes of many namespaces, on one socket.

A socket in each would take a descriptor each. It would also slow every route's announcement, which
the kernel offers to all of the machine's listening sockets.
"""

from __future__ import annotations

import errno
import socket
import struct
from collections.abc import Iterator
from typing import Generic, NamedTuple, TypeVar

from testbed.emulator.kernel import linux
from testbed.emulator.kernel.namespace import Namespace

LINKS, ROUTES = 0x1, 0x40 | 0x400
"""rtnetlink's groups, as bits. Routes have one for each address family."""
_RTM_NEWLINK, _RTM_NEWNSID, _ACK = 16, 88, 0x4
_NETNSA_NSID, _NETNSA_FD = 1, 3
_SOL_NETLINK, _NETLINK_LISTEN_ALL_NSID = 270, 8
_HEAD = struct.Struct("4xH14xiII")
_ORIGIN = struct.Struct("i")

Key = TypeVar("Key")


class Announcement(NamedTuple):
    kind: int
    interface: int
    """The link's interface.

    This and the later fields apply only to a link: its flags, and those of them that have changed.
    """
    flags: int
    changed: int

    @property
    def is_of_link(self) -> bool:
        return self.kind == _RTM_NEWLINK


class Announcements(Generic[Key]):
    def __init__(self, home: Namespace, group: int) -> None:
        """`home` must have no other use, since the socket hears of all that have a number there."""
        self._home = home
        self._keys: list[Key] = []
        self._known: set[Key] = set()
        self.has_lost_some = False
        """Whether the kernel has dropped any announcements because we were slow.

        The reader clears it.
        """
        self.socket = home.open_socket(socket.AF_NETLINK, socket.SOCK_RAW)
        self.socket.setsockopt(socket.SOL_SOCKET, linux.SO_RCVBUFFORCE, 16 << 20)
        self.socket.setsockopt(_SOL_NETLINK, _NETLINK_LISTEN_ALL_NSID, 1)
        self.socket.bind((0, group))
        self.socket.setblocking(False)

    def add(self, key: Key, namespace: Namespace) -> None:
        """Listen to a namespace's announcements, unless its key is known already."""
        if key in self._known:
            return
        with namespace.opened() as descriptor:
            body = linux.attribute(_NETNSA_FD, struct.pack("I", descriptor))
            body += linux.attribute(_NETNSA_NSID, _ORIGIN.pack(len(self._keys)))
            self._keys.append(key)
            linux.netlink_ask(self._home.control, _RTM_NEWNSID, bytes(4) + body, _ACK)
        self._known.add(key)

    def read(self) -> Iterator[tuple[Key, Announcement]]:
        """Yield the announcements that are waiting, each with its namespace's key."""
        while True:
            try:
                head, origins, *_ = self.socket.recvmsg(_HEAD.size, socket.CMSG_SPACE(4))
            except BlockingIOError:
                return
            except OSError as error:
                if error.errno != errno.ENOBUFS:
                    raise
                self.has_lost_some = True
            else:
                for _, _, origin in origins:
                    yield self._keys[_ORIGIN.unpack(origin)[0]], Announcement(*_HEAD.unpack(head))

    def close(self) -> None:
        self.socket.close()
