"""BEAM's messages. The paper names them, and gives no format.

Each is a type byte and a list of 64-bit words. An address takes one. A tree is its core's address
and its own class D address, in one word, and 0 is no tree.
"""

from __future__ import annotations

import struct
from collections.abc import Collection, Sequence
from enum import IntEnum
from functools import lru_cache
from ipaddress import IPv4Address

from controllers.agent import Channel
from controllers.wire import MalformedMessage

NO_TREE = 0
WASTE_UNIT = 1e-6
ALL_CORES = 239 << 24
"""The class D address of the tree that joins the cores."""


class Kind(IntEnum):
    """The kinds of message, each with the words that follow it."""

    M_JOIN = 1  # tree
    M_LEAVE = 2  # tree
    M_REFRESH = 3  # every tree joined over this link
    B_JOIN = 4  # group, and the tree that B-CORE-CHANGE named, if any
    B_JOIN_ACK = 5  # group, tree
    B_LEAVE = 6  # group
    B_TREE_SWITCH = 7  # group, tree
    B_CORE_SWITCH_REQ = 8  # group, members
    B_CORE_SWITCH_ACK = 9  # group, tree, waste, the core's load
    B_CORE_CHANGE = 10  # group, tree
    B_SEND = 11  # group
    B_SEND_ACK = 12  # group, tree
    B_GUEST = 13  # group, tree, members
    B_REFRESH = 14  # for each of the edge's groups at this core: group, tree, is a member
    BOOTSTRAP = 15  # the bootstrap router, a serial number, the cores
    CORE_ADVERTISEMENT = 16
    ON_TREE = 17  # tree, hops left, the first sender, and a switch message's kind and words


NAMES = {kind: kind.name.lower().replace("_", "-") for kind in Kind}
_KINDS = {kind.value: kind for kind in Kind}
_FIXED_WORDS = {
    **dict.fromkeys((Kind.M_JOIN, Kind.M_LEAVE, Kind.B_LEAVE, Kind.B_SEND), 1),
    **dict.fromkeys((Kind.B_JOIN, Kind.B_JOIN_ACK, Kind.B_SEND_ACK), 2),
    **dict.fromkeys((Kind.B_TREE_SWITCH, Kind.B_CORE_CHANGE), 2),
    Kind.B_CORE_SWITCH_ACK: 4,
    Kind.CORE_ADVERTISEMENT: 0,
}
_LEAST_WORDS = {Kind.B_CORE_SWITCH_REQ: 2, Kind.B_GUEST: 2, Kind.BOOTSTRAP: 2, Kind.ON_TREE: 4}


def encode(kind: Kind, words: Collection[int]) -> bytes:
    return struct.pack(f"!B{len(words)}Q", kind, *words)


@lru_cache(maxsize=256)  # A group's members and cores are sent the same bytes.
def decode(payload: bytes) -> tuple[Kind, tuple[int, ...]]:
    count, spare = divmod(len(payload) - 1, 8)
    if spare or not payload or (kind := _KINDS.get(payload[0])) is None:
        raise MalformedMessage("not a BEAM message")
    is_uneven = kind is Kind.B_REFRESH and count % 3
    if _FIXED_WORDS.get(kind, count) != count or count < _LEAST_WORDS.get(kind, 0) or is_uneven:
        raise MalformedMessage(f"{NAMES[kind]} of {count} words")
    words = struct.unpack_from(f"!{count}Q", payload, 1)
    if kind is Kind.BOOTSTRAP and max((words[0], *words[2:])) >> 32:
        raise MalformedMessage("a bootstrap message with a core that is no address")
    if kind is Kind.ON_TREE:
        if words[3] not in (Kind.B_TREE_SWITCH, Kind.B_CORE_SWITCH_REQ):
            raise MalformedMessage("only switch messages go along a tree")
        decode(encode(Kind(words[3]), words[4:]))
    return kind, words


def name_of(kind: Kind, words: Sequence[int]) -> str:
    """Return the name that a message is counted under. One on a tree keeps its own."""
    return NAMES[Kind(words[3]) if kind is Kind.ON_TREE else kind]


@lru_cache(maxsize=1 << 15)
def number_of(address: str) -> int:
    return int(IPv4Address(address))


@lru_cache(maxsize=1 << 15)
def address_of(number: int) -> str:
    return str(IPv4Address(number & 0xFFFFFFFF))


def tree_at(core: int, address: int) -> int:
    return core << 32 | address


def core_of(tree: int) -> int:
    return tree >> 32


@lru_cache(maxsize=1 << 15)
def channel_of(tree: int) -> Channel:
    return Channel(address_of(core_of(tree)), address_of(tree))
