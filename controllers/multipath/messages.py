"""Multipath's messages. The paper has none: each is a letter, the channel, and its own fields."""

from __future__ import annotations

import math
import struct
from collections.abc import Mapping, Sequence
from functools import lru_cache
from ipaddress import IPv4Address
from typing import NamedTuple

from controllers.agent import WHOLE_SHARE, Channel
from controllers.wire import MalformedMessage

GONE = 0xFFFF


class Request(NamedTuple):
    """To a neighbour: send me this share under each label. If complete, send me nothing else."""

    shares: Mapping[int, int]
    is_complete: bool


class Subscription(NamedTuple):
    is_member: bool


class Order(NamedTuple):
    """To a receiver: its share of each path."""

    shares: Sequence[int]


class Measurement(NamedTuple):
    """To a source: what the links that its channel leaves this router by cost, in one period."""

    period: int
    cost: float


Message = Request | Subscription | Order | Measurement

_ENTRY, _SHARE, _MEASUREMENT = struct.Struct("!IH"), struct.Struct("!H"), struct.Struct("!Qd")


@lru_cache(maxsize=256)
def _packed(channel: Channel) -> bytes:
    return IPv4Address(channel.source).packed + IPv4Address(channel.group).packed


@lru_cache(maxsize=256)
def _unpacked(addresses: bytes) -> Channel:
    return Channel(str(IPv4Address(addresses[:4])), str(IPv4Address(addresses[4:])))


def encode(channel: Channel, message: Message) -> bytes:
    match message:
        case Request(shares, is_complete):
            letter = b"R" if is_complete else b"r"
            body = b"".join(map(_ENTRY.pack, shares, shares.values()))
        case Subscription(is_member):
            letter, body = b"J" if is_member else b"L", b""
        case Order(shares):
            letter, body = b"O", b"".join(map(_SHARE.pack, shares))
        case Measurement():
            letter, body = b"M", _MEASUREMENT.pack(*message)
    return letter + _packed(channel) + body


def decode(payload: bytes) -> tuple[Channel, Message]:
    letter, body = payload[:1], payload[9:]
    try:
        channel = _unpacked(payload[1:9])
        if letter in (b"R", b"r"):
            return channel, Request(dict(_ENTRY.iter_unpack(body)), letter == b"R")
        if letter in (b"J", b"L") and not body:
            return channel, Subscription(letter == b"J")
        if letter == b"O":
            return channel, Order(
                [min(share, WHOLE_SHARE) for (share,) in _SHARE.iter_unpack(body)]
            )
        if letter == b"M" and math.isfinite((seen := Measurement(*_MEASUREMENT.unpack(body))).cost):
            return channel, seen
    except (struct.error, ValueError):
        pass
    raise MalformedMessage("not a multipath message")
