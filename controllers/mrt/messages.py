"""MRT's messages. The RFCs leave a controller's protocol open, so the format is ours.

Each is a type letter and its fields in order. A number is an unsigned LEB128, since a map's AS
numbers may be of any size. A list is its length and its items. A channel is its two addresses.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple, TypeVar

from controllers.agent import Channel, Merge
from controllers.wire import MalformedMessage
from controllers.wire.channel import pack_channel, unpack_channel
from controllers.wire.family import IPV4, Family
from controllers.wire.reader import Reader

Table = tuple[Merge, ...]
"""A router's entries, in the order of their channels."""
_Item = TypeVar("_Item")
_MOST_BITS = 280


class Hello(NamedTuple):
    """A router's message to each neighbour, to show that the link works."""


class Status(NamedTuple):
    """A router's whole report to the controller. The one with the highest `stamp` holds."""

    route: tuple[int, ...]
    """The route of the `Install` that this answers, up to the sender.

    It is empty if it goes by unicast.
    """
    node: int
    stamp: int
    is_acknowledged: bool
    dead: tuple[int, ...]
    """The neighbours that the router has lost."""
    joined: tuple[Channel, ...]
    sourced: tuple[Channel, ...]
    table: Table


class Install(NamedTuple):
    """The controller's message that gives a router its whole table.

    The one with the highest `stamp` holds.
    """

    route: tuple[int, ...]
    """The ASes to pass through, from the controller's own to the one that it is for."""
    stamp: int
    acknowledges: int
    """The stamp of that router's latest `Status`, or 0 if the controller has had none."""
    table: Table


Message = Hello | Status | Install
_LETTERS = {Hello: b"H", Status: b"S", Install: b"I"}


def next_stamp(previous: int, now: float) -> int:
    """Return the next stamp, in microseconds so that a restarted sender's stamps still rise."""
    return max(previous + 1, round(now * 1e6))


def encode(message: Message) -> bytes:
    return _LETTERS[type(message)] + b"".join(map(_pack, message))


def _pack(field: object) -> bytes:
    match field:
        case Channel():
            return pack_channel(field)
        case Merge(channel, upstreams, downstream):
            return _pack(channel) + _pack(upstreams) + _pack(downstream)
        case tuple():
            return _pack(len(field)) + b"".join(map(_pack, field))
        case int() if field >= 0:
            rest, low = divmod(field, 0x80)
            return bytes([low | 0x80]) + _pack(rest) if rest else bytes([low])
    raise ValueError(f"an MRT message cannot hold {field!r}")


def decode(payload: bytes, family: Family = IPV4) -> Message:
    read = _Fields(payload, family)
    message: Message
    match read.take(1):
        case b"H":
            message = Hello()
        case b"S":
            start = read.numbers(), read.number(), read.number(), bool(read.number())
            message = Status(*start, read.numbers(), read.channels(), read.channels(), read.table())
        case b"I":
            message = Install(read.numbers(), read.number(), read.number(), read.table())
        case _:
            raise MalformedMessage("not an MRT message")
    if read.remaining:
        raise MalformedMessage(f"{read.remaining} bytes follow an MRT {type(message).__name__}")
    if not isinstance(message, Hello) and len(set(message.route)) < len(message.route):
        raise MalformedMessage("a route passes an AS twice")
    return message


class _Fields(Reader):
    def __init__(self, data: bytes, family: Family) -> None:
        super().__init__(data)
        self._family = family

    def number(self) -> int:
        value = 0
        for shift in range(0, _MOST_BITS, 7):
            byte = self.take(1)[0]
            value |= (byte & 0x7F) << shift
            if byte < 0x80:
                return value
        raise MalformedMessage("a number is too long")

    def channel(self) -> Channel:
        return unpack_channel(self.take(2 * self._family.size), self._family)

    def numbers(self) -> tuple[int, ...]:
        return self._list(self.number)

    def channels(self) -> tuple[Channel, ...]:
        return self._list(self.channel)

    def table(self) -> Table:
        return self._list(lambda: Merge(self.channel(), self.numbers(), self.numbers()))

    def _list(self, item: Callable[[], _Item]) -> tuple[_Item, ...]:
        return tuple(item() for _ in range(self.number()))
