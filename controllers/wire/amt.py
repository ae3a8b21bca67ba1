"""AMT's control messages (RFC 7450, section 5.1). The data plane writes Multicast Data."""

from __future__ import annotations

import struct
from dataclasses import dataclass
from typing import NamedTuple

from controllers.wire import MalformedMessage
from controllers.wire.family import IPV4, IPV6, family_of
from controllers.wire.reader import Reader

PORT = 2268
ANYCAST = {IPV4: "192.52.193.1", IPV6: "2001:3::1"}
ANYCAST_PREFIX = {IPV4: "192.52.193.0/24", IPV6: "2001:3::/32"}
"""The Relay Discovery Address and its prefix, as IANA has assigned them (section 7.1)."""
MAC_BYTES = 6

_DISCOVERY, _ADVERTISEMENT, _REQUEST, _QUERY, _UPDATE, DATA, _TEARDOWN = range(1, 8)
_WANTS_MLD, _HAS_GATEWAY, _IS_LIMITED = 1, 1, 2
_PLAIN, _SIGNED, _ENDPOINT = "!BB2xI", "!BB6sI", "!H16s"
_ENDPOINT_BYTES = struct.calcsize(_ENDPOINT)


class Endpoint(NamedTuple):
    address: str
    port: int = PORT


@dataclass(frozen=True)
class Discovery:
    nonce: int


@dataclass(frozen=True)
class Advertisement:
    nonce: int
    relay: str


@dataclass(frozen=True)
class Request:
    nonce: int
    wants_mld: bool = False


@dataclass(frozen=True)
class Query:
    """A Membership Query. `packet` is an IP packet with an IGMPv3 or MLDv2 General Query."""

    mac: bytes
    nonce: int
    packet: bytes
    gateway: Endpoint | None = None
    """Where the Request came from, if the relay takes Teardowns."""
    is_limited: bool = False
    """Whether the relay takes no new gateway."""


@dataclass(frozen=True)
class Update:
    """A Membership Update. `packet` is an IP packet with an IGMP or MLD report."""

    mac: bytes
    nonce: int
    packet: bytes


@dataclass(frozen=True)
class Teardown:
    mac: bytes
    nonce: int
    gateway: Endpoint


Message = Discovery | Advertisement | Request | Query | Update | Teardown


def encode(message: Message) -> bytes:
    match message:
        case Discovery(nonce):
            return struct.pack(_PLAIN, _DISCOVERY, 0, nonce)
        case Advertisement(nonce, relay):
            return struct.pack(_PLAIN, _ADVERTISEMENT, 0, nonce) + family_of(relay).pack(relay)
        case Request(nonce, wants_mld):
            return struct.pack(_PLAIN, _REQUEST, _WANTS_MLD * wants_mld, nonce)
        case Query(mac, nonce, packet, gateway, is_limited):
            flags = _HAS_GATEWAY * bool(gateway) | _IS_LIMITED * is_limited
            fields = pack_endpoint(gateway) if gateway else b""
            return struct.pack(_SIGNED, _QUERY, flags, mac, nonce) + packet + fields
        case Update(mac, nonce, packet):
            return struct.pack(_SIGNED, _UPDATE, 0, mac, nonce) + packet
        case Teardown(mac, nonce, gateway):
            return struct.pack(_SIGNED, _TEARDOWN, 0, mac, nonce) + pack_endpoint(gateway)


def decode(payload: bytes) -> Message:
    """Read a control message, or raise `MalformedMessage`. Reserved bits are ignored."""
    reader = Reader(payload)
    if payload and payload[0] in (_QUERY, _UPDATE, _TEARDOWN):
        return _decode_signed(reader)
    kind, flags, nonce = reader.unpack(_PLAIN)
    if kind == _DISCOVERY:
        return Discovery(nonce)
    if kind == _REQUEST:
        return Request(nonce, bool(flags & _WANTS_MLD))
    if kind != _ADVERTISEMENT:
        raise MalformedMessage(f"version {kind >> 4} has no control message of type {kind & 15}")
    for family in IPV4, IPV6:
        if reader.remaining == family.size:
            return Advertisement(nonce, family.unpack(reader.take(family.size)))
    raise MalformedMessage(f"a relay's address of {reader.remaining} bytes")


def _decode_signed(reader: Reader) -> Message:
    kind, flags, mac, nonce = reader.unpack(_SIGNED)
    if kind == _TEARDOWN:
        return Teardown(mac, nonce, _read_endpoint(reader))
    if kind == _UPDATE:
        return Update(mac, nonce, reader.take(reader.remaining))
    has_gateway = bool(flags & _HAS_GATEWAY)
    packet = reader.take(max(0, reader.remaining - _ENDPOINT_BYTES * has_gateway))
    gateway = _read_endpoint(reader) if has_gateway else None
    return Query(mac, nonce, packet, gateway, bool(flags & _IS_LIMITED))


def pack_endpoint(endpoint: Endpoint) -> bytes:
    """Return a port and an address, with an IPv4 address behind 96 zero bits."""
    packed = family_of(endpoint.address).pack(endpoint.address)
    return struct.pack(_ENDPOINT, endpoint.port, packed.rjust(IPV6.size, b"\0"))


def _read_endpoint(reader: Reader) -> Endpoint:
    port, packed = reader.unpack(_ENDPOINT)
    family = IPV6 if any(packed[: -IPV4.size]) else IPV4
    return Endpoint(family.unpack(packed[-family.size :]), port)
