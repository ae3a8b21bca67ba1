"""The packet sockets on hosts and links, and what `packets.bpf.c` records at them."""

from __future__ import annotations

import socket
import struct
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from controllers.agent import Channel
from controllers.wire.family import IPV4, IPV6, family_of
from testbed.emulator.kernel import bpf, linux
from testbed.emulator.kernel.namespace import Namespace
from testbed.emulator.kernel.parallel import in_parallel
from testbed.emulator.kernel.ring import SO_ATTACH_BPF, Ring, epoch_offset_ns
from testbed.emulator.sites.hosts import FIRST_SSRC
from traffic import rtp
from traffic.clock import Clock
from traffic.flows.sendings import PACKET

SENT, ARRIVED, REPORTED = range(3)
"""The values of a record's `kind`. The last is of an IGMP or MLD message that the host sent."""
MOST_FLOWS = 1024
_BYTES = 1 << 24
"""Room for 190,000 records."""
_SOL_PACKET, _PACKET_IGNORE_OUTGOING = 263, 23
_FIELDS = [
    *((name, "i8") for name in ("interface", "flow", "fingerprint", "time")),
    *(("bytes", "u2"), ("kind", "u1"), ("flags", "u1")),
    *((name, PACKET[name]) for name in ("rtp", "marks")),
]
_FLOW, _CROSSING = struct.Struct("16s16sHBB4x"), struct.Struct("qq16s16s")
_OF_OUR_STREAM = "PACKET_BYTES", "SSRC_OFFSET", "STREAM_PORT", "PROBE_PORT"
_SHORTAGES = (
    "{:,} records of flows' packets were not read in time, so their counts are wrong:"
    " lower the rate",
    f"{{:,}} packets were not measured, since a run has room for {MOST_FLOWS:,} flows",
    "{:,} packets on links are missing from the flows' link_bytes, for lack of room",
)


class PacketLog:
    """The kernel's log of the packets of users' flows.

    Making it raises `RunFailed` or `OSError` without eBPF. Interfaces have unique indexes.
    """

    def __init__(self, clock: Clock, has_multicast: bool) -> None:
        defines = {
            "CARRIES_MULTICAST": int(has_multicast),
            "MOST_FLOWS": MOST_FLOWS,
            "FIRST_SSRC": FIRST_SSRC,
            **{key: getattr(rtp, key) for key in _OF_OUR_STREAM},
        }
        source = Path(__file__).with_suffix(".bpf.c")
        self._object = bpf.Object(source, defines, {"records": _BYTES})
        self._ring = Ring(self._object.map("records"), _BYTES, _FIELDS)
        self._clock = clock
        self._sockets: list[socket.socket] = []

    def tap(self, place: Namespace, interface: str, is_link: bool = False) -> int:
        """Begin to record at an interface, and return its index."""
        self._sockets.append(tap := place.open_socket(socket.AF_PACKET, socket.SOCK_RAW))
        program = self._object.program("on_link" if is_link else "at_host")
        tap.setsockopt(socket.SOL_SOCKET, SO_ATTACH_BPF, program)
        with suppress(OSError):  # It only saves time, and some kernels lack it.
            tap.setsockopt(_SOL_PACKET, _PACKET_IGNORE_OUTGOING, is_link)
        tap.bind((interface, linux.ETH_P_ALL))
        return linux.interface_index(place.control, interface)

    def watch(self, source: str, destination: str) -> None:
        """Have the unicast from one address to another count as flows."""
        ends = (family_of(end).pack(end).ljust(16, b"\0") for end in (source, destination))
        self._object.map("watched").put(b"".join(ends), b"\1")

    def take(self) -> Iterator[tuple[int, int, int, NDArray[np.void], NDArray[np.float64]]]:
        """Yield each kind, flow and interface that has new records, with those and their times.

        The kinds come in order, so a packet's sending comes before its arrival.
        """
        if not len(records := self._ring.take()):
            return
        records = records.take(np.lexsort([records[key] for key in ("interface", "flow", "kind")]))
        keys = np.array([records[key] for key in ("kind", "flow", "interface")])
        starts = [0, *(np.flatnonzero((keys[:, 1:] != keys[:, :-1]).any(axis=0)) + 1).tolist()]
        origin_ns = self._clock.origin_ns
        times_s = (self._clock.dated(records["time"] + epoch_offset_ns()) - origin_ns) / 1e9
        for start, end in zip(starts, [*starts[1:], len(records)], strict=True):
            kind, flow, interface = keys[:, start].tolist()
            yield kind, flow, interface, records[start:end], times_s[start:end]

    def describe(self, flow: int) -> tuple[Channel, int, int]:
        """Return a flow's addresses, its IP protocol and its destination port."""
        entry = self._object.map("flows").get(struct.pack("q", flow))
        assert entry
        *ends, port, protocol, version = _FLOW.unpack(entry)
        family = IPV4 if version == 4 else IPV6
        return Channel(*(family.unpack(end[: family.bits // 8]) for end in ends)), protocol, port

    def crossings(self) -> Iterator[tuple[int, int, list[bytes], int, float]]:
        """Yield each flow, link's interface and tunnel's ends, with its bytes and latest time."""
        offset_ns = epoch_offset_ns()
        for key, value in self._object.map("crossings").items():
            flow, interface, *tunnel = _CROSSING.unpack(key)
            size, time_ns = struct.unpack("QQ", value)
            yield flow, interface, tunnel, size, self._clock.seconds(time_ns + offset_ns)

    def warnings(self) -> list[str]:
        """Return a sentence for each kind of record that the kernel had no room for."""
        counts = (struct.unpack("Q", n)[0] for _, n in self._object.map("shortages").items())
        return [text.format(n) for text, n in zip(_SHORTAGES, counts, strict=True) if n]

    def close(self) -> None:
        # A packet socket takes milliseconds to close, but the waits can overlap.
        list(in_parallel(socket.socket.close, self._sockets, threads=128))
        self._ring.close()
        self._object.close()
