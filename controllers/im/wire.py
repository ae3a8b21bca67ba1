"""A message is its type in one byte, then its fields in order, in network byte order."""

from __future__ import annotations

import math
import struct
from collections.abc import Callable
from functools import lru_cache
from typing import Any, NamedTuple

from controllers.im import messages as m
from controllers.wire import MalformedMessage
from controllers.wire.family import IPV4
from controllers.wire.reader import Reader


class Codec(NamedTuple):
    write: Callable[[Any], bytes]
    read: Callable[[Reader], Any]


def _number(layout: str, least: float = 0, most: float = math.inf) -> Codec:
    def read(reader: Reader) -> Any:
        (value,) = reader.unpack(layout)
        if not least <= value <= most:
            raise MalformedMessage(f"a number is out of range: {value}")
        return value

    return Codec(struct.Struct(layout).pack, read)


def _optional(codec: Codec) -> Codec:
    return Codec(
        lambda value: FLAG.write(False) if value is None else FLAG.write(True) + codec.write(value),
        lambda reader: codec.read(reader) if FLAG.read(reader) else None,
    )


def _many(codec: Codec) -> Codec:
    return Codec(
        lambda values: COUNT.write(len(values)) + b"".join(map(codec.write, values)),
        lambda reader: tuple(codec.read(reader) for _ in range(COUNT.read(reader))),
    )


def _record(*codecs: Codec, build: Callable[..., Any] = lambda *values: values) -> Codec:
    return Codec(
        lambda values: b"".join(c.write(v) for c, v in zip(codecs, values, strict=True)),
        lambda reader: build(*(codec.read(reader) for codec in codecs)),
    )


FLAG = _number("!?")
COUNT = _number("!H")
NONCE = _number("!I")
MILLISECONDS = _number("!f", most=1e12)
ADDRESS = Codec(IPV4.pack, lambda reader: IPV4.unpack(reader.take(IPV4.size)))
ADDRESS_OR_NONE = _optional(ADDRESS)
POSITION = _many(_number("!f", least=-1e9, most=1e9))
OUTLINE = _many(POSITION)
NEIGHBOUR = _record(OUTLINE, MILLISECONDS, ADDRESS_OR_NONE, build=m.Neighbour)
TIMES = _many(_record(ADDRESS, MILLISECONDS))

LAYOUTS: dict[type[m.Message], tuple[Codec, ...]] = {
    m.Join: (POSITION,),
    m.Heartbeat: (ADDRESS_OR_NONE, ADDRESS_OR_NONE, ADDRESS_OR_NONE, FLAG, _many(NEIGHBOUR)),
    m.Leave: (),
    m.Candidate: (POSITION, TIMES),
    m.Error: (ADDRESS,),
    m.Attach: (OUTLINE,),
    m.Bridge: (ADDRESS, OUTLINE),
    m.Subscribe: (),
    m.Unsubscribe: (),
    m.EgressAlive: (),
    m.IngressAlive: (FLAG,),
    m.Register: (FLAG, POSITION, ADDRESS_OR_NONE, TIMES),
    m.Place: (ADDRESS_OR_NONE, _many(ADDRESS)),
    m.Probe: (NONCE,),
    m.ProbeReply: (NONCE,),
    m.Roster: (_many(ADDRESS),),
}
"""The codecs of each message's fields. The types are numbered from 1 in this order."""

_CODES = {kind: code for code, kind in enumerate(LAYOUTS, start=1)}
_BODIES = {code: _record(*LAYOUTS[kind], build=kind) for kind, code in _CODES.items()}


# Nearly every message is a repeat of a recent one, so both directions remember their results.
@lru_cache(maxsize=4096)
def encode(message: m.Message) -> bytes:
    code = _CODES[type(message)]
    return bytes([code]) + _BODIES[code].write(vars(message).values())


@lru_cache(maxsize=4096)
def decode(payload: bytes) -> m.Message:
    reader = Reader(payload)
    (code,) = reader.take(1)
    if code not in _BODIES:
        raise MalformedMessage(f"unknown type {code}")
    message: m.Message = _BODIES[code].read(reader)
    if reader.remaining:
        raise MalformedMessage(f"{reader.remaining} bytes after the end")
    return message
