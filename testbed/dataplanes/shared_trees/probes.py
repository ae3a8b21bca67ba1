"""Sending one packet to each of some groups, and seeing which hosts' links it reaches."""

from __future__ import annotations

import socket
from collections import Counter
from collections.abc import Callable, Mapping
from contextlib import ExitStack

from testbed.emulator.kernel.interfaces import HOST_INTERFACE
from testbed.emulator.kernel.namespace import Namespace
from traffic.receiver import arrivals, stamp_arrivals

MARK = b"which hosts does this reach?"
_PORT, _IPV4 = 5008, 0x0800
_BURST = 20


def probe(
    hosts: Mapping[int, Namespace], senders: Mapping[str, int], let_pass: Callable[[float], object]
) -> dict[str, Counter[int]]:
    """Send each group a packet, and count the copies that each AS gets.

    `senders` has each group's sender. `let_pass` waits, given the share sent so far.
    """
    reached = {group: Counter[int]() for group in senders}
    with ExitStack() as sockets:
        taps, outlets = {}, {}
        for node, host in hosts.items():
            tap = taps[node] = host.open_socket(socket.AF_PACKET, socket.SOCK_DGRAM)
            stamp_arrivals(sockets.enter_context(tap))
            tap.bind((HOST_INTERFACE, _IPV4))
            outlets[node] = sockets.enter_context(
                host.open_socket(socket.AF_INET, socket.SOCK_DGRAM)
            )
            outlets[node].setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_TTL, 64)
            outlets[node].setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_LOOP, 0)
        for sent, (group, node) in enumerate(senders.items(), 1):
            outlets[node].sendto(MARK, (group, _PORT))
            if sent % _BURST == 0 or sent == len(senders):
                let_pass(sent / len(senders))
        for node, tap in taps.items():
            for packet, *_ in arrivals(tap, 128):
                if packet.endswith(MARK):
                    reached.setdefault(socket.inet_ntoa(packet[16:20]), Counter())[node] += 1
    return reached
