"""Receivers' packets, logged by `arrivals.bpf.c` and counted in bulk.

Hundreds of receivers of a video get over 100,000 packets a second. With the log, none of those is
queued at a socket, wakes a thread or is handled singly in Python.
"""

from __future__ import annotations

import socket
from collections.abc import Collection
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from testbed.emulator.kernel import bpf
from testbed.emulator.kernel.ring import (
    SO_ATTACH_BPF,
    SO_DETACH_BPF,
    Ring,
    cookie_of,
    epoch_offset_ns,
)
from testbed.emulator.sites.socket_reading import SocketReading
from traffic import rtp
from traffic.clock import Clock
from traffic.receiver import Receiver

_BYTES = 1 << 24
"""Over two seconds of 200 receivers at 8 Mbit/s."""
_FEWEST_IN_BULK = 64
"""Fewer are quicker without numpy. A replay reads the log whenever an AS joins or leaves."""
_FIELDS = [("socket", "u8"), ("ssrc", "u4"), ("number", "u4"), ("sent", "i8"), ("arrived", "i8")]


class ArrivalLog(SocketReading):
    """The kernel's log of arrivals, for all the receivers of a run.

    Making it raises `RunFailed` or `OSError` without eBPF.
    """

    def __init__(self, origin_ns: int, slow: int = 1) -> None:
        source = Path(__file__).with_suffix(".bpf.c")
        self._object = bpf.Object(source, {"PACKET_BYTES": rtp.PACKET_BYTES}, {"arrivals": _BYTES})
        self._clock = Clock(origin_ns, slow)
        self._receivers: dict[int, Receiver] = {}
        self._ring = Ring(self._object.map("arrivals"), _BYTES, _FIELDS)

    def add(self, receiver: Receiver) -> None:
        self._receivers[cookie_of(receiver.stream_socket)] = receiver
        receiver.stream_socket.setsockopt(
            socket.SOL_SOCKET, SO_ATTACH_BPF, self._object.program("note")
        )

    def remove(self, receiver: Receiver) -> None:
        """Stop logging for a receiver, whose socket gets the packets from now on.

        Nothing happens if it was not added.
        """
        if (cookie := cookie_of(receiver.stream_socket)) in self._receivers:
            receiver.stream_socket.setsockopt(socket.SOL_SOCKET, SO_DETACH_BPF, 0)
            self.read()
            del self._receivers[cookie]

    def read(self) -> None:
        """Hand each receiver what has arrived for it."""
        records = self._ring.take()
        if not (len(records) and self._receivers):
            return
        if len(records) < _FEWEST_IN_BULK:
            self._hand_over_singly(records)
            return
        records = records.take(np.argsort(records["socket"], kind="stable"))
        sockets, ssrcs, numbers = records["socket"], records["ssrc"], records["number"]
        origin_ns = self._clock.origin_ns
        arrived = self._clock.dated(records["arrived"] + epoch_offset_ns()) - origin_ns
        sent, seconds = records["sent"] - origin_ns, arrived // 10**9
        is_first = np.ones(len(records), bool)
        is_first[1:] = (
            (sockets[1:] != sockets[:-1])
            | (ssrcs[1:] != ssrcs[:-1])
            | (numbers[1:] - numbers[:-1] != 1)
            | (seconds[1:] != seconds[:-1])
        )
        starts = np.flatnonzero(is_first)
        ends = np.append(starts[1:], len(records))
        latencies, sent_s = (arrived - sent) / 1e9, sent / 1e9
        interval_s = next(iter(self._receivers.values())).interval_s  # All streams have one rate.
        lags = arrived / 1e9 - numbers * interval_s
        batches = (
            sent_s[ends - 1],
            np.add.reduceat(latencies, starts),
            np.maximum.reduceat(latencies, starts),
            lags[ends - 1] - np.minimum.reduceat(lags, starts),
            np.maximum.reduceat(lags, starts) - lags[ends - 1],
        )
        latencies_s, times_s = latencies.tolist(), sent_s.data
        runs = starts, ends, sockets[starts], ssrcs[starts], numbers[starts], np.array(batches).T
        for start, end, cookie, ssrc, first, batch in zip(*(r.tolist() for r in runs), strict=True):
            if receiver := self._receivers.get(cookie):
                receiver.add_logged(ssrc, first, times_s[start:end], latencies_s[start:end], batch)

    def _hand_over_singly(self, records: NDArray[np.void]) -> None:
        offset_ns, origin_ns = epoch_offset_ns(), self._clock.origin_ns
        for *_, cookie, ssrc, number, sent_ns, arrived_ns in records.tolist():
            if receiver := self._receivers.get(cookie):
                latency_s = (self._clock.dated(arrived_ns + offset_ns) - sent_ns) / 1e9
                receiver.add_logged(ssrc, number, [(sent_ns - origin_ns) / 1e9], [latency_s])

    def drops(self, receivers: Collection[Receiver]) -> int:
        """Return how many packets the receivers' sockets had no room for.

        The kernel counts a logged packet as dropped, just after it logs it. So the log is read
        after those counts, and a packet that comes between the two is never taken for a drop.
        """
        discarded = [receiver.drops for receiver in receivers]
        self.read()
        return sum(max(0, n - r.logged) for n, r in zip(discarded, receivers, strict=True))

    def close(self) -> None:
        self._ring.close()
        self._object.close()
