"""PIM's Hello and Join/Prune for IPv4 (RFC 7761, section 4.9), without the IP header.

One process sends and reads every router's Hellos, hundreds a second, which is too many for scapy.
"""

from __future__ import annotations

from dataclasses import dataclass
from enum import IntFlag
from functools import lru_cache
from ipaddress import IPv4Address
from struct import Struct, pack
from typing import TypeAlias

from controllers.wire import MalformedMessage
from controllers.wire.checksum import checksum
from controllers.wire.reader import Reader

IP_PROTOCOL = 103
ALL_PIM_ROUTERS = "224.0.0.13"
FOREVER = 0xFFFF
"""The holdtime that never runs out."""

_VERSION = 2
_HELLO, _JOIN_PRUNE = 0, 3
_NATIVE_IPV4 = bytes([1, 0])  # Address family and encoding type.
_MASK_LENGTH = 32
_REMEMBERED = 4096
"""Nearly every Join repeats the one that its link carried a period before."""
_OPTIONS = {1: ("holdtime_s", 2), 19: ("dr_priority", 4), 20: ("generation_id", 4)}
"""The field and the size of each type of Hello option that we know."""
_WHOLE_HELLO = Struct("!HHHHHIHHI")
"""Those three options in that order, which is how our own routers send them."""


@dataclass(frozen=True)
class Hello:
    """An option that is absent is `None`. Options of other types are skipped."""

    holdtime_s: int | None = None
    generation_id: int | None = None
    dr_priority: int | None = None


class SourceFlags(IntFlag):
    RPT = 1
    WILDCARD = 2
    SPARSE = 4
    SECONDARY = 8
    """Our own, in a bit that other routers ignore: the Join is only for a standby's sake."""


@dataclass(frozen=True)
class Source:
    address: str
    flags: SourceFlags = SourceFlags.SPARSE

    @property
    def is_source_specific(self) -> bool:
        """Whether it stands for (S,G), and not for (*,G) or (S,G,rpt)."""
        return not self.flags & (SourceFlags.WILDCARD | SourceFlags.RPT)


@dataclass(frozen=True)
class GroupSet:
    group: str
    joined: tuple[Source, ...] = ()
    pruned: tuple[Source, ...] = ()


@dataclass(frozen=True)
class JoinPrune:
    upstream_neighbour: str
    holdtime_s: int
    groups: tuple[GroupSet, ...]


Message: TypeAlias = Hello | JoinPrune


@lru_cache(maxsize=_REMEMBERED)
def encode(message: Message) -> bytes:
    if isinstance(message, Hello):
        kind, body = _HELLO, _encode_hello(message)
    else:
        kind, body = _JOIN_PRUNE, _encode_join_prune(message)
    start = bytes([_VERSION << 4 | kind, 0])
    return start + pack("!H", checksum(start + body)) + body


@lru_cache(maxsize=_REMEMBERED)
def decode(data: bytes) -> Message:
    reader = Reader(data)
    version, kind = divmod(reader.take(4)[0], 16)
    if version != _VERSION:
        raise MalformedMessage(f"PIM version {version}")
    if checksum(data):
        raise MalformedMessage("wrong PIM checksum")
    if kind == _HELLO:
        return _decode_hello(reader)
    if kind == _JOIN_PRUNE:
        return _decode_join_prune(reader)
    raise MalformedMessage(f"PIM type {kind} is neither Hello nor Join/Prune")


def _encode_hello(hello: Hello) -> bytes:
    holdtime_s, priority, generation = hello.holdtime_s, hello.dr_priority, hello.generation_id
    if None not in (holdtime_s, priority, generation):
        return _WHOLE_HELLO.pack(1, 2, holdtime_s, 19, 4, priority, 20, 4, generation)
    return b"".join(
        pack("!HH", option, size) + value.to_bytes(size, "big")
        for option, (name, size) in _OPTIONS.items()
        if (value := getattr(hello, name)) is not None
    )


def _decode_hello(reader: Reader) -> Hello:
    if reader.remaining == _WHOLE_HELLO.size:
        words = _WHOLE_HELLO.unpack_from(reader.data, reader.offset)
        if words[0::3] == (1, 19, 20) and words[1::3] == (2, 4, 4):
            return Hello(words[2], words[8], words[5])
    fields = {}
    while reader.remaining:
        option, length = reader.unpack("!HH")
        value = reader.take(length)
        if option in _OPTIONS:
            name, size = _OPTIONS[option]
            if length != size:
                raise MalformedMessage(f"Hello option {option} has {length} bytes, not {size}")
            fields[name] = int.from_bytes(value, "big")
    return Hello(**fields)


def _encode_join_prune(message: JoinPrune) -> bytes:
    parts = [_NATIVE_IPV4, IPv4Address(message.upstream_neighbour).packed]
    parts.append(pack("!xBH", len(message.groups), message.holdtime_s))
    for each in message.groups:
        parts += _encode_masked(each.group, 0), pack("!HH", len(each.joined), len(each.pruned))
        parts += (_encode_masked(s.address, s.flags) for s in each.joined + each.pruned)
    return b"".join(parts)


def _decode_join_prune(reader: Reader) -> JoinPrune:
    _expect_ipv4(reader)
    upstream, group_count, holdtime_s = reader.unpack("!4sxBH")
    groups = tuple(_decode_group_set(reader) for _ in range(group_count))
    if reader.remaining:
        raise MalformedMessage(f"{reader.remaining} bytes follow the last group")
    return JoinPrune(str(IPv4Address(upstream)), holdtime_s, groups)


def _decode_group_set(reader: Reader) -> GroupSet:
    group, _ = _decode_masked(reader)
    if not group.is_multicast:
        raise MalformedMessage(f"{group} is not a multicast group")
    joins, prunes = reader.unpack("!HH")
    entries = [_decode_masked(reader) for _ in range(joins + prunes)]
    sources = tuple(Source(str(address), SourceFlags(flags & 15)) for address, flags in entries)
    return GroupSet(str(group), sources[:joins], sources[joins:])


def _encode_masked(address: str, flags: int) -> bytes:
    """An Encoded-Group or Encoded-Source address."""
    return _NATIVE_IPV4 + pack("!BB4s", flags, _MASK_LENGTH, IPv4Address(address).packed)


def _decode_masked(reader: Reader) -> tuple[IPv4Address, int]:
    _expect_ipv4(reader)
    flags, mask_length, address = reader.unpack("!BB4s")
    if mask_length != _MASK_LENGTH:
        raise MalformedMessage(f"a mask of {mask_length} bits, not {_MASK_LENGTH}")
    return IPv4Address(address), flags


def _expect_ipv4(reader: Reader) -> None:
    if (found := reader.take(2)) != _NATIVE_IPV4:
        raise MalformedMessage(f"address family {found[0]} with encoding {found[1]} is not IPv4")
