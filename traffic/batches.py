"""Reading many packets' RTP headers and arrival times in one system call.

Hundreds of receivers of a video get over 100,000 packets a second, which is more than Python can
read one by one. Its `socket` module has no `recvmmsg`.
"""

from __future__ import annotations

import ctypes
import socket
import struct
import threading

from traffic import rtp

_SLOTS = 64
_STAMP = struct.Struct("16xll")  # A cmsghdr and its timespec.
_VECTOR = struct.Struct("PN")
_MESSAGE = struct.Struct("PIPNPNi4xI4x")  # An mmsghdr.
_LENGTH = struct.Struct(f"{_MESSAGE.size - 8}xI4x")


class BatchReader(threading.local):
    """A reader of many packets at a time, for sockets that `stamp_arrivals` has prepared.

    Each thread has buffers of its own.
    """

    def __init__(self) -> None:
        self._recvmmsg = ctypes.CDLL(None).recvmmsg
        sizes = rtp.HEADER_BYTES, _STAMP.size, _VECTOR.size, _MESSAGE.size
        self._buffers = [ctypes.create_string_buffer(_SLOTS * size) for size in sizes]
        for slot in range(_SLOTS):
            header, stamp, vector, _ = (
                ctypes.addressof(buffer) + slot * size
                for buffer, size in zip(self._buffers, sizes, strict=True)
            )
            _VECTOR.pack_into(self._buffers[2], slot * _VECTOR.size, header, rtp.HEADER_BYTES)
            fields = 0, 0, vector, 1, stamp, _STAMP.size, 0, 0
            _MESSAGE.pack_into(self._buffers[3], slot * _MESSAGE.size, *fields)

    def read(self, sock: socket.socket, ssrc: int) -> tuple[list[tuple[int, int, int]], int]:
        """Return a stream's waiting packets, and how many others there were.

        Each packet is its number, send time and arrival, with times in ns.
        """
        headers, stamps, _, messages = self._buffers
        packets, count, total = [], _SLOTS, 0
        while count == _SLOTS:
            count = self._recvmmsg(sock.fileno(), messages, _SLOTS, int(socket.MSG_TRUNC), None)
            total += max(0, count)
            packets += [
                (number, sent_ns, seconds * 1_000_000_000 + nanoseconds)
                for _, (found, sent_ns, number), (seconds, nanoseconds), (length,) in zip(
                    range(count),
                    rtp.read_headers(headers),
                    _STAMP.iter_unpack(stamps),
                    _LENGTH.iter_unpack(messages),
                    strict=False,
                )
                if found == ssrc and length >= rtp.PACKET_BYTES
            ]
        return packets, total - len(packets)
