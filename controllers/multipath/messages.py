"""Multipath's messages. The paper has none: each is a letter, the channel, and its own fields."""

from __future__ import annotations

import struct
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from controllers.agent import WHOLE_SHARE, Channel
from controllers.wire import MalformedMessage
from controllers.wire.channel import pack_channel, unpack_channel

GONE = 0xFFFF
_LEAST_COST, _MOST_COST = 1e-100, 1e100
"""A source adds costs up and divides them by each other, which must not overflow."""


class Request(NamedTuple):
    """A request that a neighbour send this share under each label, and if complete no other."""

    shares: Mapping[int, int]
    is_complete: bool


class Subscription(NamedTuple):
    is_member: bool


class Order(NamedTuple):
    """A source's message that gives a receiver its share of each path."""

    shares: Sequence[int]


class Measurement(NamedTuple):
    """A router's report to a source of what the channel's outgoing links cost in one period."""

    period: int
    cost: float


Message = Request | Subscription | Order | Measurement

_ENTRY, _SHARE, _MEASUREMENT = struct.Struct("!IH"), struct.Struct("!H"), struct.Struct("!Qd")


def encode(channel: Channel, message: Message) -> bytes:
    match message:
        case Request():
            letter = b"R" if message.is_complete else b"r"
            body = b"".join(map(_ENTRY.pack, message.shares, message.shares.values()))
        case Subscription(is_member):
            letter, body = b"J" if is_member else b"L", b""
        case Order(shares):
            letter, body = b"O", b"".join(map(_SHARE.pack, shares))
        case Measurement():
            letter, body = b"M", _MEASUREMENT.pack(*message)
    return letter + pack_channel(channel) + body


def decode(payload: bytes) -> tuple[Channel, Message]:
    letter, body = payload[:1], payload[9:]
    try:
        channel = unpack_channel(payload[1:9])
        if letter in (b"R", b"r"):
            return channel, Request(dict(_ENTRY.iter_unpack(body)), letter == b"R")
        if letter in (b"J", b"L") and not body:
            return channel, Subscription(letter == b"J")
        if letter == b"O":
            return channel, Order(
                [min(share, WHOLE_SHARE) for (share,) in _SHARE.iter_unpack(body)]
            )
        if letter == b"M":
            seen = Measurement(*_MEASUREMENT.unpack(body))
            if seen.cost == 0 or _LEAST_COST < seen.cost < _MOST_COST:
                return channel, seen
    except (struct.error, ValueError):
        pass
    raise MalformedMessage("not a multipath message")
