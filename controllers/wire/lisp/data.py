"""The header between the outer UDP header and an encapsulated packet (RFC 9300 and RFC 9305)."""

from __future__ import annotations

from dataclasses import dataclass
from enum import IntEnum
from struct import pack
from typing import ClassVar

from controllers.wire import MalformedMessage
from controllers.wire.reader import Reader

DATA_PORT = 4341
"""The UDP port of LISP's data packets."""

_NONCE = 0x80
_STATUS_BITS = 0x40
_ECHO = 0x20
_VERSIONS = 0x10
_INSTANCE = 0x08
_GPE = 0x04
_ENCRYPTED = 0x03


class NextProtocol(IntEnum):
    """The kinds of packet that a data header can say that it carries."""

    IPV4 = 1
    IPV6 = 2
    ETHERNET = 3
    NSH = 4


@dataclass(frozen=True)
class DataHeader:
    """A field that is `None` is absent. With `next_protocol`, the header is LISP-GPE.

    `nonce`, `map_versions` and `next_protocol` share their bits, so at most one may be present.
    """

    SIZE: ClassVar[int] = 8

    instance_id: int | None = None
    next_protocol: int | None = None
    nonce: int | None = None
    echo_nonce: bool = False
    map_versions: tuple[int, int] | None = None
    """The source's and the destination's."""
    locator_status_bits: int | None = None
    """The locator status bits: 32 of them, or 8 beside an instance ID."""

    def encode(self) -> bytes:
        if [self.next_protocol, self.nonce, self.map_versions].count(None) < 2:
            raise ValueError("a data header holds one of nonce, map versions and next protocol")
        flags = first = second = 0
        if self.next_protocol is not None:
            flags, first = _GPE, _fit(self.next_protocol, 8)
        elif self.nonce is not None:
            flags, first = _NONCE | self.echo_nonce * _ECHO, _fit(self.nonce, 24)
        elif self.map_versions is not None:
            source, destination = self.map_versions
            flags, first = _VERSIONS, _fit(source, 12) << 12 | _fit(destination, 12)
        if self.instance_id is not None:
            flags |= _INSTANCE
            second = _fit(self.instance_id, 24) << 8
        if self.locator_status_bits is not None:
            flags |= _STATUS_BITS
            second |= _fit(self.locator_status_bits, 8 if flags & _INSTANCE else 32)
        return pack("!II", flags << 24 | first, second)

    @classmethod
    def decode(cls, payload: bytes) -> DataHeader:
        """Return the header of a UDP payload. The inner packet is `payload[DataHeader.SIZE:]`."""
        word, second = Reader(payload).unpack("!II")
        flags, first = divmod(word, 1 << 24)
        if flags & _ENCRYPTED:
            raise MalformedMessage("an encrypted LISP packet is not supported")
        # Where flags contend for the same bits, P wins over N, and N over V.
        holds = next((flag for flag in (_GPE, _NONCE, _VERSIONS) if flags & flag), None)
        instance_id, status_bits = divmod(second, 1 << 8) if flags & _INSTANCE else (None, second)
        return cls(
            instance_id=instance_id,
            next_protocol=first & 0xFF if holds == _GPE else None,
            nonce=first if holds == _NONCE else None,
            echo_nonce=holds == _NONCE and bool(flags & _ECHO),
            map_versions=divmod(first, 1 << 12) if holds == _VERSIONS else None,
            locator_status_bits=status_bits if flags & _STATUS_BITS else None,
        )


def _fit(value: int, bits: int) -> int:
    if not 0 <= value < 1 << bits:
        raise ValueError(f"{value} does not fit in {bits} bits")
    return value
