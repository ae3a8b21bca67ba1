"""The kernel's counts of what a namespace's programs did not read in time."""

from __future__ import annotations

import socket
import struct
from collections.abc import Container

from testbed.emulator.kernel import linux
from testbed.emulator.kernel.namespace import Namespace

_RTM_GETSTATS, _LINK_STATS = 94, 1
_STATS_HEADER = struct.Struct("4xII")
_NETLINK_SOCK_DIAG, _BY_FAMILY, _SHOW_MEMORY, _MEMORY = 4, 20, 0x10, 6


def at_taps(namespace: Namespace, indexes: Container[int]) -> int:
    """Return how many frames found the queue of one of these TAP devices full."""
    answers = linux.netlink_dump(namespace.control, _RTM_GETSTATS, _STATS_HEADER.pack(0, 1))
    return sum(
        struct.unpack_from("56xQ", linux.attributes(answer[_STATS_HEADER.size :])[_LINK_STATS])[0]
        for answer in answers
        if _STATS_HEADER.unpack_from(answer)[0] in indexes
    )


def at_packet_sockets(namespace: Namespace) -> int:
    question = struct.pack("B7xI8x", socket.AF_PACKET, _SHOW_MEMORY)
    with namespace.open_socket(socket.AF_NETLINK, socket.SOCK_RAW, _NETLINK_SOCK_DIAG) as line:
        try:
            answers = linux.netlink_dump(line, _BY_FAMILY, question)
        except FileNotFoundError:  # The kernel was built without CONFIG_PACKET_DIAG.
            return 0
    whole = (a for a in answers if a[1] == socket.SOCK_RAW)  # The others are our own taps.
    return sum(struct.unpack_from("32xI", linux.attributes(a[16:])[_MEMORY])[0] for a in whole)


def at_udp_sockets(namespace: Namespace) -> int:
    rows = (row.split() for row in namespace.read("snmp").splitlines() if row.startswith("Udp:"))
    return int(dict(zip(*rows, strict=True))["RcvbufErrors"])
