"""The CDN's messages, which are our own: a kind, the number of a search, and a channel."""

from __future__ import annotations

import struct
from enum import IntEnum
from typing import NamedTuple

from controllers.agent import Channel, SendDatagram
from controllers.wire import MalformedMessage
from controllers.wire.channel import pack_channel, unpack_channel
from controllers.wire.family import Family

_HEADER = struct.Struct("!BI")


class Kind(IntEnum):
    PING = 1
    PONG = 2
    PULL = 3
    """Asks for the stream, or for it to go on."""
    SERVING = 4
    """Answers a `PULL`, if the sender has the stream."""
    STOP = 5


class Message(NamedTuple):
    kind: Kind
    channel: Channel
    search: int = 0

    def to(self, address: str) -> SendDatagram:
        payload = _HEADER.pack(self.kind, self.search) + pack_channel(self.channel)
        return SendDatagram(address, payload, self.kind.name.lower())


def decode(payload: bytes, family: Family) -> Message:
    if len(payload) != _HEADER.size + 2 * family.size:
        raise MalformedMessage(f"no message has {len(payload)} bytes")
    kind, search = _HEADER.unpack_from(payload)
    if not min(Kind) <= kind <= max(Kind):
        raise MalformedMessage(f"no message is of kind {kind}")
    return Message(Kind(kind), unpack_channel(payload[_HEADER.size :], family), search)
