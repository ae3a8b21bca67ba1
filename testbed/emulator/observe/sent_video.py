"""Saving the MPEG-TS that a host sends, against which the players' pictures are scored.

It is found in plain UDP, and behind any header, such as RTP's, SRT's or RIST's.
"""

from __future__ import annotations

import errno
import socket
import zlib
from collections.abc import Callable
from dataclasses import dataclass, field

from testbed.emulator.kernel import linux
from testbed.emulator.kernel.interfaces import HOST_INTERFACE
from testbed.emulator.kernel.namespace import Namespace
from traffic.clock import Clock
from traffic.receiver import arrivals, stamp_arrivals
from traffic.tape import Tape
from traffic.video import PACKET_BYTES, SYNC

_REMEMBERED = 1 << 14
"""How many datagrams later a retransmission is still known."""
_STAMP = slice(-10, -4)
"""Where the headers of RTP, RIST and SRT all have a timestamp, which a retransmission keeps."""
_UDP_BYTES, _FRAGMENT_HEADER = 8, 44


@dataclass
class _Destination:
    tape: Tape
    is_plain: bool
    """Whether it has no header. Its datagrams may then end in the middle of a packet."""
    recent: dict[tuple[bytes, int], None] = field(default_factory=dict)

    def new_bytes(self, payload: bytes) -> bytes:
        if self.is_plain:
            return payload
        header, body = payload[: (size := len(payload) % PACKET_BYTES)], payload[size:]
        if not _is_video(body) or (name := (header[_STAMP], zlib.crc32(body))) in self.recent:
            return b""
        self.recent[name] = None
        if len(self.recent) > _REMEMBERED:
            del self.recent[next(iter(self.recent))]
        return body


class SentVideo:
    def __init__(self, host: Namespace, clock: Clock, new_tape: Callable[[str, int], Tape]) -> None:
        """`new_tape` is called with each address and port that video is sent to."""
        self._clock, self._new_tape = clock, new_tape
        self._destinations: dict[tuple[bytes, bytes], _Destination] = {}
        self._pieces = b""
        self.socket = host.open_socket(socket.AF_PACKET, socket.SOCK_DGRAM)
        stamp_arrivals(self.socket)
        self.socket.bind((HOST_INTERFACE, linux.ETH_P_ALL))

    def read(self) -> None:
        try:
            for packet, sent_ns, (_, _, kind, *_) in arrivals(self.socket, 0xFFFF):
                if kind == socket.PACKET_OUTGOING and (found := _udp_piece(packet)):
                    address, piece, is_first, is_last = found
                    if is_first or is_last or self._pieces:  # A host sends them in order.
                        self._pieces = piece if is_first else self._pieces + piece
                    if is_last:
                        self._add(address, self._pieces, self._clock.seconds(sent_ns))
        except OSError as error:
            if error.errno != errno.ENETDOWN:
                raise

    def _add(self, address: bytes, datagram: bytes, at_s: float) -> None:
        port, payload = datagram[2:4], datagram[_UDP_BYTES:]
        if not (destination := self._destinations.get((address, port))):
            is_plain = _is_video(payload)
            if not (is_plain or _is_video(payload[len(payload) % PACKET_BYTES :])):
                return
            family = socket.AF_INET if len(address) == 4 else socket.AF_INET6
            tape = self._new_tape(socket.inet_ntop(family, address), int.from_bytes(port, "big"))
            destination = self._destinations[address, port] = _Destination(tape, is_plain)
        for dts in destination.tape.add(destination.new_bytes(payload)):
            destination.tape.note(dts, at_s)

    def close(self) -> None:
        self.socket.close()
        for destination in self._destinations.values():
            destination.tape.close()


def _is_video(data: bytes) -> bool:
    return len(data) >= PACKET_BYTES and set(data[::PACKET_BYTES]) == {SYNC}


def _udp_piece(packet: bytes) -> tuple[bytes, bytes, bool, bool] | None:
    """Return a packet's destination, its piece of a UDP datagram, and if that is first and last."""
    if len(packet) > 28 and packet[0] >> 4 == 4 and packet[9] == socket.IPPROTO_UDP:
        place = int.from_bytes(packet[6:8], "big")
        return packet[16:20], packet[4 * (packet[0] & 15) :], not place & 0x1FFF, not place & 0x2000
    if len(packet) > 48 and packet[0] >> 4 == 6:
        if packet[6] == socket.IPPROTO_UDP:
            return packet[24:40], packet[40:], True, True
        if packet[6] == _FRAGMENT_HEADER and packet[40] == socket.IPPROTO_UDP:
            place = int.from_bytes(packet[42:44], "big")
            return packet[24:40], packet[48:], not place >> 3, not place & 1
    return None
