"""CIM's messages. No paper gives a format: each is a type byte, fixed fields, and a list."""

from __future__ import annotations

import struct
from dataclasses import dataclass
from functools import lru_cache
from typing import TypeVar

from controllers.wire import MalformedMessage
from controllers.wire.family import IPV4

Number = TypeVar("Number", int, float)

_REGISTER, _ORDER, _PING, _PONG = 1, 2, 3, 4
_IS_SOURCE, _IS_LEAVING, _IS_BRIDGE, _IS_EGRESS = 1, 2, 4, 8
_REGISTER_HEAD, _RTT = struct.Struct("!BBIQ"), struct.Struct("!4sf")
_ORDER_HEAD, _ADDRESS = struct.Struct("!BBQH"), struct.Struct("4s")
_PROBE = struct.Struct("!Bd")
_MOST_VERSIONS = 2**63
"""The controller counts on from any version that it hears, so there must be room above."""
_LATEST_S = 1e12
_ADDRESSES_KEPT = 1 << 16


@dataclass(unsafe_hash=True)
class Register:
    """A host's whole story, to the controller: its join, heartbeat, acknowledgement and leave."""

    island: int
    version: int
    """The version of the latest order that the host has."""
    is_source: bool = False
    is_leaving: bool = False
    rtts_ms: tuple[tuple[str, float], ...] = ()


@dataclass(unsafe_hash=True)
class Order:
    """A host's whole duty, from the controller."""

    version: int
    is_bridge: bool = False
    children: tuple[str, ...] = ()
    to_measure: tuple[str, ...] = ()
    is_egress: bool = False
    """Whether the bridge takes the stream from its island's multicast, and only sends it on."""


@dataclass(unsafe_hash=True)
class Probe:
    is_answer: bool
    sent_s: float


Message = Register | Order | Probe


_packed = lru_cache(maxsize=_ADDRESSES_KEPT)(IPV4.pack)
_dotted = lru_cache(maxsize=_ADDRESSES_KEPT)(IPV4.unpack)


def answer_to(probe: bytes) -> bytes:
    return _PONG.to_bytes(1, "big") + probe[1:]


def encode(message: Message) -> bytes:
    match message:
        case Register(island, version, is_source, is_leaving, rtts_ms):
            flags = _IS_SOURCE * is_source | _IS_LEAVING * is_leaving
            rtts = (_RTT.pack(_packed(peer), rtt_ms) for peer, rtt_ms in rtts_ms)
            return _REGISTER_HEAD.pack(_REGISTER, flags, island % 2**32, version) + b"".join(rtts)
        case Order(version, is_bridge, children, to_measure, is_egress):
            flags = _IS_BRIDGE * is_bridge | _IS_EGRESS * is_egress
            head = _ORDER_HEAD.pack(_ORDER, flags, version, len(children))
            return head + b"".join(map(_packed, children + to_measure))
        case Probe(is_answer, sent_s):
            return _PROBE.pack(_PONG if is_answer else _PING, sent_s)


def decode(payload: bytes) -> Message:
    kind = payload[0] if payload else None
    try:
        if kind in (_PING, _PONG):
            return Probe(kind == _PONG, _below(_LATEST_S, _PROBE.unpack(payload)[1]))
        if kind == _REGISTER:
            _, flags, island, version = _REGISTER_HEAD.unpack_from(payload)
            rtts = _RTT.iter_unpack(payload[_REGISTER_HEAD.size :])
            rtts_ms = tuple([(_dotted(peer), ms) for peer, ms in rtts if 0 <= ms < 1e6])
            is_source, is_leaving = bool(flags & _IS_SOURCE), bool(flags & _IS_LEAVING)
            return Register(island, _below(_MOST_VERSIONS, version), is_source, is_leaving, rtts_ms)
        if kind == _ORDER:
            _, flags, version, count = _ORDER_HEAD.unpack_from(payload)
            listed = _ADDRESS.iter_unpack(payload[_ORDER_HEAD.size :])
            hosts = tuple([_dotted(host) for (host,) in listed])
            if count > len(hosts):
                raise MalformedMessage(f"a CIM order lists {len(hosts)} of {count} children")
            is_bridge, is_egress = bool(flags & _IS_BRIDGE), bool(flags & _IS_EGRESS)
            version = _below(_MOST_VERSIONS, version)
            return Order(version, is_bridge, hosts[:count], hosts[count:], is_egress)
    except struct.error:
        raise MalformedMessage("a CIM message of the wrong length") from None
    raise MalformedMessage("not a CIM message")


def _below(limit: float, value: Number) -> Number:
    if not 0 <= value < limit:
        raise MalformedMessage(f"a CIM message has a number out of range: {value}")
    return value
