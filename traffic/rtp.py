"""RTP (RFC 3550) carrying MPEG-TS (RFC 2250), with what measurement needs in a header extension.

The extension (RFC 8285, one-byte form) holds the send time in nanoseconds since the epoch, and a
32-bit packet number that does not wrap as the 16-bit sequence number does. Players skip it.
Every packet has the same size, so its header is at a fixed distance from its end, whatever
encapsulation is put in front.
"""

from __future__ import annotations

import struct

from traffic.video import PAYLOAD_BYTES

STREAM_PORT = 5004
PROBE_PORT = 5006
"""Where the source sends unicast packets, as the yardstick for the stream's latency."""
FIRST_SSRC = 0x4D435400
"""The base of the streams' SSRCs. A stream's SSRC is this plus its number, which counts from 1."""

_HEADER = struct.Struct("!BBHII HH BQ BI xx")
_VERSION_2_WITH_EXTENSION, _MPEG_TS, _CLOCK_HZ = 0x90, 33, 90_000
_ONE_BYTE_FORM, _EXTENSION_WORDS = 0xBEDE, 4
_SEND_TIME, _NUMBER = 1 << 4 | 7, 2 << 4 | 3  # An element's id, and its length less one.

HEADER_BYTES = _HEADER.size
PACKET_BYTES = HEADER_BYTES + PAYLOAD_BYTES
SSRC_OFFSET, NUMBER_OFFSET = 8, 26

read_header = struct.Struct("!8xI5xQxI").unpack_from
"""A packet's SSRC, send time and number."""
read_headers = struct.Struct("!8xI5xQxI2x").iter_unpack
"""The function that unpacks what `read_header` does, from headers that lie end to end."""


def header(ssrc: int, number: int, sent_ns: int) -> bytes:
    ticks = sent_ns * _CLOCK_HZ // 10**9
    fixed = _VERSION_2_WITH_EXTENSION, _MPEG_TS, number % 2**16, ticks % 2**32, ssrc
    extension = _ONE_BYTE_FORM, _EXTENSION_WORDS, _SEND_TIME, sent_ns, _NUMBER, number
    return _HEADER.pack(*fixed, *extension)


def interval_s(rate_bps: float) -> float:
    """Return the time between packets of a stream whose payload has this rate."""
    return 8 * PAYLOAD_BYTES / rate_bps
