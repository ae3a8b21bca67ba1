"""Watching for a channel's packets at some hosts and routers, to see how far they come."""

from __future__ import annotations

import selectors
import socket
import struct
import time
from collections.abc import Collection, Iterable
from contextlib import ExitStack, suppress
from ipaddress import IPv4Address
from typing import NamedTuple

from controllers.agent import Channel
from testbed.emulator.kernel import linux
from testbed.emulator.kernel.namespace import Namespace

_HEADER = struct.Struct("!2xH4xB11x")


class Sighting(NamedTuple):
    """The first packet that was seen somewhere."""

    size: int
    ttl: int


def _only(channel: Channel) -> list[linux.Instruction]:
    load_word, if_equal, verdict = 0x20, 0x15, 0x06
    return [
        (load_word, 0, 0, 12),
        (if_equal, 0, 3, int(IPv4Address(channel.source))),
        (load_word, 0, 0, 16),
        (if_equal, 0, 1, int(IPv4Address(channel.group))),
        (verdict, 0, 0, _HEADER.size),
        (verdict, 0, 0, 0),
    ]


def watch(
    channel: Channel, places: Iterable[Namespace], goals: Collection[Namespace], timeout_s: float
) -> dict[Namespace, Sighting]:
    """Listen at `places` until a packet is at one of the `goals`. A wrapped one is not seen."""
    seen: dict[Namespace, Sighting] = {}
    with ExitStack() as stack:
        taps = stack.enter_context(selectors.DefaultSelector())
        for place in dict.fromkeys((*goals, *places)):  # So that none misses what a later one sees.
            tap = stack.enter_context(place.open_socket(socket.AF_PACKET, socket.SOCK_DGRAM))
            linux.attach_filter(tap, _only(channel))
            linux.listen_everywhere(tap)
            taps.register(tap, selectors.EVENT_READ, (place, tap))
        deadline = time.monotonic() + timeout_s
        while seen.keys().isdisjoint(goals) and (left_s := deadline - time.monotonic()) > 0:
            for key, _ in taps.select(left_s):
                place, tap = key.data
                taps.unregister(tap)
                with suppress(OSError):  # The user has taken the interface down.
                    seen[place] = Sighting(*_HEADER.unpack(tap.recv(_HEADER.size)))
    return seen
