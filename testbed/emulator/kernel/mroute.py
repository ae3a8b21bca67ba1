"""Reading the kernel's IPv4 multicast routing table, which a daemon fills."""

from __future__ import annotations

import socket
import struct
from collections.abc import Iterator
from pathlib import Path

from controllers.agent import Channel
from testbed.emulator.kernel.namespace import Namespace


def is_supported() -> bool:
    return Path("/proc/net/ip_mr_vif").exists()


def interfaces(router: Namespace) -> dict[int, str]:
    """Return the names of the interfaces that a daemon has claimed, by their numbers."""
    rows = map(str.split, router.read("ip_mr_vif").splitlines()[1:])
    return {int(number): name for number, name, *_ in rows}


def routes(router: Namespace) -> Iterator[tuple[Channel, str, list[str]]]:
    """Yield each resolved route's channel, its input interface and its outputs."""
    names = interfaces(router)
    for row in router.read("ip_mr_cache").splitlines()[1:]:
        group, source, way_in, _packets, _bytes, _wrong, *outputs = row.split()
        if int(way_in) in names:
            numbers = (int(output.partition(":")[0]) for output in outputs)
            ways_out = [names[number] for number in numbers if number in names]
            yield Channel(_address(source), _address(group)), names[int(way_in)], ways_out


def _address(word: str) -> str:
    return socket.inet_ntoa(struct.pack("=I", int(word, 16)))
