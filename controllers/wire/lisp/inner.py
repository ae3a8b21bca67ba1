"""The IP and UDP headers inside an Encapsulated Control Message.

They are packed here, not by scapy, which would cost every LISP agent its import and a millisecond
a message.
"""

from __future__ import annotations

from struct import pack
from typing import NamedTuple

from controllers.wire import MalformedMessage
from controllers.wire.checksum import checksum
from controllers.wire.lisp.addresses import pack_ip, unpack_ip
from controllers.wire.reader import Reader

_UDP = 17
_UDP_HEADER_BYTES = 8
_IPV4_HEADER_BYTES = 20
_TTL = 64


class Datagram(NamedTuple):
    source: str
    destination: str
    source_port: int
    destination_port: int
    payload: bytes


def write_datagram(datagram: Datagram) -> bytes:
    source, destination = pack_ip(datagram.source), pack_ip(datagram.destination)
    if len(source) != len(destination):
        raise ValueError(f"{datagram.source} and {datagram.destination} differ in IP version")
    addresses = source + destination
    length = _UDP_HEADER_BYTES + len(datagram.payload)
    udp = pack("!HHH", datagram.source_port, datagram.destination_port, length)
    udp += _checksum(addresses + pack("!HH", _UDP, length) + udp + datagram.payload)
    if len(source) == 4:
        ip = pack("!BxH4xBB", 0x45, _IPV4_HEADER_BYTES + length, _TTL, _UDP)
        ip += _checksum(ip + addresses)
    else:
        ip = pack("!B3xHBB", 0x60, length, _UDP, _TTL)
    return ip + addresses + udp + datagram.payload


def read_datagram(reader: Reader) -> Datagram:
    """Read the IP and UDP datagram inside an Encapsulated Control Message.

    The checksums are not checked: the outer UDP checksum covers the same bytes.
    """
    (first,) = reader.unpack("!B")
    version, header_bytes = first >> 4, (first & 0x0F) * 4
    if version == 4 and header_bytes >= _IPV4_HEADER_BYTES:
        protocol, source, destination = reader.unpack("!8xB2x4s4s")
        reader.take(header_bytes - _IPV4_HEADER_BYTES)
    elif version == 6:
        protocol, source, destination = reader.unpack("!5xBx16s16s")
    else:
        raise MalformedMessage("an ECM holds no IP header")
    source_port, destination_port, length = reader.unpack("!HHH2x")
    if protocol != _UDP or length < _UDP_HEADER_BYTES:
        raise MalformedMessage("an ECM holds no UDP datagram")
    payload = reader.take(length - _UDP_HEADER_BYTES)
    return Datagram(
        unpack_ip(source), unpack_ip(destination), source_port, destination_port, payload
    )


def _checksum(data: bytes) -> bytes:
    """To UDP, zero would mean that there is none."""
    return pack("!H", checksum(data) or 0xFFFF)
