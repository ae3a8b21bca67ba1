"""A host's receiving sockets. Its kernel sends the IGMP or MLD reports and stamps each arrival.

Since the kernel does the timing, the sockets can be read late and in batches without harm.
"""

from __future__ import annotations

import socket
import struct
from collections.abc import Iterator, Sequence
from functools import cache
from ipaddress import ip_address
from itertools import count
from operator import sub
from typing import IO, Any

from controllers.wire.family import IPV4, family_of
from traffic import rtp
from traffic.batches import BatchReader
from traffic.clock import Clock
from traffic.reception import Batch, Reception
from traffic.recording import Recorder
from traffic.socket_options import join

_SO_RCVBUFFORCE, _SO_TIMESTAMPNS, _SO_MEMINFO, _IP_ADD_SOURCE_MEMBERSHIP = 33, 35, 55, 39
_BUFFER_BYTES = 8 << 20
_TIMESPEC = struct.Struct("ll")
_STAMP_BYTES = socket.CMSG_SPACE(_TIMESPEC.size)
_batch_reader = cache(BatchReader)
"""One serves all receivers, of which a replay may have thousands."""


def stamp_arrivals(sock: socket.socket) -> None:
    """Prepare a socket for `arrivals`."""
    sock.setsockopt(socket.SOL_SOCKET, _SO_RCVBUFFORCE, _BUFFER_BYTES)
    sock.setsockopt(socket.SOL_SOCKET, _SO_TIMESTAMPNS, 1)
    sock.setblocking(False)


def arrivals(sock: socket.socket, size: int) -> Iterator[tuple[bytes, int, Any]]:
    """Yield each waiting packet up to `size`, its arrival in ns since the epoch, and its sender."""
    while True:
        try:
            packet, stamps, _, origin = sock.recvmsg(size, _STAMP_BYTES)
        except BlockingIOError:
            return
        seconds, nanoseconds = _TIMESPEC.unpack(stamps[0][2])
        yield packet, seconds * 1_000_000_000 + nanoseconds, origin


def overflow_drops(sock: socket.socket) -> int:
    """Return how many packets the kernel discarded because we read too slowly."""
    return int(struct.unpack("9I", sock.getsockopt(socket.SOL_SOCKET, _SO_MEMINFO, 36))[8])


def _listen(address: str, port: int) -> socket.socket:
    sock = socket.socket(family_of(address).socket_family, socket.SOCK_DGRAM)
    sock.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)  # A player may listen too.
    stamp_arrivals(sock)
    sock.bind((address, port))
    return sock


def subscribe(host: str, source: str, group: str) -> socket.socket:
    """Return a socket that has joined a channel, through the interface with the address `host`."""
    sock = _listen(group, rtp.STREAM_PORT)
    if family_of(group) is IPV4:  # This needs no route to the group, which a user may remove.
        membership = b"".join(map(IPV4.pack, (group, host, source)))
        sock.setsockopt(socket.IPPROTO_IP, _IP_ADD_SOURCE_MEMBERSHIP, membership)
    else:
        join(sock, group, source)
    return sock


class Receiver:
    """A receiver that joins a channel in the calling thread's network namespace, until closed.

    If `group` is a local address instead, it takes what a relay on this host sends there.
    """

    def __init__(
        self,
        host: str,
        source: str,
        group: str,
        ssrc: int,
        reception: Reception,
        origin_ns: int,
        slow: int = 1,
        is_probed: bool = True,
    ) -> None:
        self._ssrc, self._reception, self._clock = ssrc, reception, Clock(origin_ns, slow)
        self.recorder = Recorder(reception)
        self.interval_s = reception.interval_s
        self.logged = 0
        """The packets that came by `add_logged`."""
        is_relayed = not ip_address(group).is_multicast
        self._stream = (
            _listen(group, rtp.STREAM_PORT) if is_relayed else subscribe(host, source, group)
        )
        self.readers = {self._stream: self._read_stream}
        """The function to call when each socket is readable."""
        if is_probed:
            self._probes = _listen(host, rtp.PROBE_PORT)
            self._probes.connect((source, 0))
            self.readers[self._probes] = self._read_probes

    def read(self) -> None:
        """Account for all that has arrived."""
        for read in self.readers.values():
            read()

    @property
    def stream_socket(self) -> socket.socket:
        return self._stream

    @property
    def recording(self) -> IO[bytes] | None:
        return self.recorder.video

    @recording.setter
    def recording(self, file: IO[bytes] | None) -> None:
        self.recorder.video = file

    def add_logged(
        self,
        ssrc: int,
        first: int,
        sent_s: Sequence[float],
        latencies_s: Sequence[float],
        batch: Batch | None = None,
    ) -> None:
        """Account for consecutive packets that a filter on the socket noted, and discarded."""
        self.logged += len(sent_s)
        if ssrc != self._ssrc:
            self._reception.malformed += len(sent_s)
        elif not (batch and self._reception.add_batch(first, latencies_s, batch)):
            for number, (went_s, latency_s) in enumerate(zip(sent_s, latencies_s, strict=True)):
                self._reception.add(first + number, went_s, went_s + latency_s)

    def _read_stream(self) -> None:
        if self.recording:
            self._record_stream()
            return
        origin, reception = self._clock.origin_ns, self._reception
        packets, others = _batch_reader().read(self._stream, self._ssrc)
        reception.malformed += others
        if not packets:
            return
        numbers, sent, stamps = zip(*packets, strict=True)
        arrived = list(map(self._clock.dated, stamps))
        is_run = numbers == tuple(range(numbers[0], numbers[0] + len(numbers)))
        if is_run and (arrived[0] - origin) // 10**9 == (arrived[-1] - origin) // 10**9:
            latencies_s = [(came - went) / 1e9 for went, came in zip(sent, arrived, strict=True)]
            lags = list(map(sub, arrived, count(0, round(self.interval_s * 1e9))))
            unevenness_s = (lags[-1] - min(lags)) / 1e9, (max(lags) - lags[-1]) / 1e9
            batch = (sent[-1] - origin) / 1e9, sum(latencies_s), max(latencies_s), *unevenness_s
            if reception.add_batch(numbers[0], latencies_s, batch):
                return
        for number, sent_ns, arrived_ns in packets:
            reception.add(number, *self._times_s(sent_ns, arrived_ns))

    def _times_s(self, sent_ns: int, arrived_ns: int) -> tuple[float, float]:
        """The source's stamp is in the network's time already, and the kernel's is not."""
        return (sent_ns - self._clock.origin_ns) / 1e9, self._clock.seconds(arrived_ns)

    def _record_stream(self) -> None:
        for packet, arrived_ns, _ in arrivals(self._stream, rtp.PACKET_BYTES):
            if len(packet) < rtp.PACKET_BYTES or rtp.read_header(packet)[0] != self._ssrc:
                self._reception.malformed += 1
                continue
            _, sent_ns, number = rtp.read_header(packet)
            times_s = self._times_s(sent_ns, arrived_ns)
            if self._reception.add(number, *times_s):
                self.recorder.add(number, *times_s, packet[rtp.HEADER_BYTES :])

    def _read_probes(self) -> None:
        for packet, arrived_ns, _ in arrivals(self._probes, rtp.PACKET_BYTES):
            if len(packet) == rtp.PACKET_BYTES:
                _, sent_ns, _ = rtp.read_header(packet)
                self._reception.add_probe(*self._times_s(sent_ns, arrived_ns))

    @property
    def drops(self) -> int:
        """Return the kernel's count of drops, which includes the `logged` packets."""
        return overflow_drops(self._stream)

    def close(self) -> None:
        for sock in self.readers:
            sock.close()
        self.recorder.close()
