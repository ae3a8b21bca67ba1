"""GCMR's messages. The paper names them, and gives no format.

Each is a type letter, the channel's source and group, and its own fixed fields.
"""

from __future__ import annotations

import struct
from functools import lru_cache
from typing import Any, NamedTuple

from controllers.agent import Channel
from controllers.wire import MalformedMessage
from controllers.wire.channel import pack_channel, unpack_channel
from controllers.wire.family import IPV4, Family

INFINITE = 2**32 - 1


class Request(NamedTuple):
    """The R message, which asks whether the tree is within `budget` of the joining node.

    Getting here has cost `cost`.
    """

    search: int
    cost: int
    budget: int
    patience_ms: int


class Answer(NamedTuple):
    """A, to one request: the cheapest branch found beyond, and whether the budget cut it short."""

    search: int
    cost: int
    budget: int
    is_edge: bool


class Offer(NamedTuple):
    """A, unasked: the tree is `cost` away. It is flooded for a repair, or for the source ball."""

    search: int
    cost: int
    budget: int
    is_ball: bool


class RepairRequest(NamedTuple):
    """The R message that asks routers above a failure to offer themselves in this flood too."""

    search: int
    budget: int


class Join(NamedTuple):
    """The J message, which asks for the channel by the way that `search` found.

    A refresh answers S.
    """

    search: int
    is_refresh: bool = False


class Detach(NamedTuple):
    """The D message, which ends a branch.

    Upwards it asks that the channel stop, and downwards it says that it cannot be sent.
    """

    is_refusal: bool


class Status(NamedTuple):
    """The S message, with the source's latest serial number and whether the way is broken."""

    serial: int
    is_broken: bool


class Review(NamedTuple):
    """The message down the tree that has `search` look for a better key path.

    The present path has cost `cost` so far.
    """

    round: int
    search: int
    cost: int


class Probe(NamedTuple):
    """The R message for a better path, in which only routers final in `round` count as the tree."""

    search: int
    cost: int
    budget: int
    patience_ms: int
    round: int


class Move(NamedTuple):
    """The message that asks for the path that `search` chose, which may be the present one."""

    round: int
    search: int


class Grant(NamedTuple):
    """The answer to a `Move`: its sender is final in `round`, and sends the channel."""

    round: int
    search: int


Message = (
    Request
    | Answer
    | Offer
    | RepairRequest
    | Join
    | Detach
    | Status
    | Review
    | Probe
    | Move
    | Grant
)

_FORMATS: dict[Any, tuple[bytes, struct.Struct]] = {
    Request: (b"R", struct.Struct("!QIII")),
    Answer: (b"A", struct.Struct("!QII?")),
    Offer: (b"a", struct.Struct("!QII?")),
    RepairRequest: (b"r", struct.Struct("!QI")),
    Join: (b"J", struct.Struct("!Q?")),
    Detach: (b"D", struct.Struct("!?")),
    Status: (b"S", struct.Struct("!Q?")),
    Review: (b"V", struct.Struct("!QQI")),
    Probe: (b"P", struct.Struct("!QIIIQ")),
    Move: (b"M", struct.Struct("!QQ")),
    Grant: (b"G", struct.Struct("!QQ")),
}
_BY_LETTER = {letter: (kind, fields) for kind, (letter, fields) in _FORMATS.items()}


def encode(channel: Channel, message: Message) -> bytes:
    return encode_packed(pack_channel(channel), message)


def encode_packed(channel: bytes, message: Message) -> bytes:
    letter, fields = _FORMATS[type(message)]
    return letter + channel + fields.pack(*message)


@lru_cache(maxsize=4096)  # A flood, or a round of S messages, repeats a few payloads.
def decode(payload: bytes, family: Family = IPV4) -> tuple[Channel, Message]:
    if payload[:1] not in _BY_LETTER:
        raise MalformedMessage("not a GCMR message")
    kind, fields = _BY_LETTER[payload[:1]]
    start = 1 + 2 * family.size
    if len(payload) != start + fields.size:
        raise MalformedMessage(f"a GCMR {kind.__name__} of {len(payload)} bytes")
    return unpack_channel(payload[1:start], family), kind(*fields.unpack_from(payload, start))
