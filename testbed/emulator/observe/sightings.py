"""Watching for a channel's packets at some hosts and routers, to see how far they come."""

from __future__ import annotations

import selectors
import socket
import struct
import time
from collections.abc import Collection, Iterable
from contextlib import ExitStack, suppress
from typing import NamedTuple

from controllers.agent import Channel
from controllers.wire.channel import pack_channel
from controllers.wire.family import IPV4, IPV6
from testbed.emulator.kernel import linux
from testbed.emulator.kernel.namespace import Namespace


class Sighting(NamedTuple):
    """The first packet that was seen somewhere."""

    size: int
    ttl: int


def _only(channel: Channel) -> list[linux.Instruction]:
    addresses = {channel.family.source_field.start: pack_channel(channel)}
    return linux.matching(addresses, if_all=channel.family.header_size, otherwise=0)


def _sighting(header: bytes, channel: Channel) -> Sighting:
    if channel.family is IPV4:
        return Sighting(*struct.unpack_from("!2xH4xB", header))
    payload_bytes, hop_limit = struct.unpack_from("!4xHxB", header)
    return Sighting(IPV6.header_size + payload_bytes, hop_limit)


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
                    seen[place] = _sighting(tap.recv(IPV6.header_size), channel)
    return seen
