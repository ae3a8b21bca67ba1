"""Packet captures that carry on when their link fails and is repaired."""

from __future__ import annotations

import errno
import io
import socket
from collections.abc import Sequence
from typing import IO

from testbed.emulator.kernel import linux
from testbed.emulator.kernel.namespace import Namespace
from traffic.clock import Clock
from traffic.receiver import arrivals, stamp_arrivals


class Capture:
    """A capture of some interfaces' frames, in both directions, to one pcap file."""

    def __init__(
        self,
        file: IO[bytes],
        interfaces: Sequence[tuple[Namespace, str]],
        clock: Clock | None = None,
    ) -> None:
        from scapy.data import DLT_EN10MB  # Slow to import, and most runs capture nothing.
        from scapy.utils import RawPcapWriter

        self._clock = clock or Clock()
        self._file, self._records = file, io.BytesIO()
        self._writer = RawPcapWriter(self._records, linktype=DLT_EN10MB, nano=True)
        self._writer.write_header(None)
        self._save()
        self._taps = []
        for namespace, interface in interfaces:
            self._taps.append(tap := namespace.open_socket(socket.AF_PACKET, socket.SOCK_RAW))
            stamp_arrivals(tap)
            tap.bind((interface, linux.ETH_P_ALL))

    def read(self) -> None:
        frames = []
        for tap in self._taps:
            try:
                for frame, arrived_ns, _ in arrivals(tap, 0xFFFF):
                    frames.append((arrived_ns, frame))
            except OSError as error:
                if error.errno != errno.ENETDOWN:  # Said once, as the link goes down.
                    raise
        for arrived_ns, frame in sorted(frames):
            seconds, nanoseconds = divmod(self._clock.dated(arrived_ns), 10**9)
            self._writer.write_packet(frame, sec=seconds, usec=nanoseconds)
        self._save()

    def _save(self) -> None:
        """Write whole records in one piece, so that a full disk leaves a file that reads."""
        self._file.write(self._records.getvalue())
        self._records.seek(0)
        self._records.truncate()

    def close(self) -> None:
        try:
            self.read()
        finally:
            self._file.close()
            for tap in self._taps:
                tap.close()
