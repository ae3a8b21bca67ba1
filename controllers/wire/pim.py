"""PIM's Hello and Join/Prune (RFC 7761, section 4.9), without the IP header.

A message has its sender's family. IPv6's checksum also covers the sender's address and ff02::d.
One process sends and reads every router's Hellos, hundreds a second, which is too many for scapy.
"""

from __future__ import annotations

from dataclasses import dataclass
from enum import IntFlag
from functools import lru_cache
from ipaddress import ip_address
from struct import Struct, pack
from typing import TypeAlias

from controllers.wire import MalformedMessage
from controllers.wire.checksum import checksum, pseudo_header
from controllers.wire.family import IPV4, IPV6, Family, family_of
from controllers.wire.reader import Reader

IP_PROTOCOL = 103
ALL_PIM_ROUTERS = "224.0.0.13"
FOREVER = 0xFFFF
"""The holdtime that never runs out."""

_VERSION = 2
_HELLO, _JOIN_PRUNE = 0, 3
_NATIVE = 0
"""The encoding type of a plain address."""
_ADDRESS_LIST = 24
_REMEMBERED = 4096
"""Nearly every Join repeats the one that its link carried a period before."""
_OPTIONS = {1: ("holdtime_s", 2), 19: ("dr_priority", 4), 20: ("generation_id", 4)}
"""The field and the size of each type of Hello option that holds a number."""
_WHOLE_HELLO = Struct("!HHHHHIHHI")
"""Those three options in that order, which is how our own routers send them."""


@dataclass(frozen=True)
class Hello:
    """An option that is absent is `None`. Options of other types are skipped."""

    holdtime_s: int | None = None
    generation_id: int | None = None
    dr_priority: int | None = None
    addresses: tuple[str, ...] = ()
    """The interface's others, beside the one that it sends from. They may be of either family."""


class SourceFlags(IntFlag):
    RPT = 1
    WILDCARD = 2
    SPARSE = 4
    SECONDARY = 8
    """The flag for a Join that is only for a standby.

    It is our own, in a bit that other routers ignore.
    """


@dataclass(frozen=True)
class Source:
    address: str
    flags: SourceFlags = SourceFlags.SPARSE

    @property
    def is_source_specific(self) -> bool:
        """Return whether the entry stands for (S,G), and not for (*,G) or (S,G,rpt)."""
        return not self.flags & (SourceFlags.WILDCARD | SourceFlags.RPT)

    @property
    def is_wildcard(self) -> bool:
        """Return whether the entry stands for (*,G). Its address is then the RP's."""
        return SourceFlags.WILDCARD | SourceFlags.RPT in self.flags

    @property
    def is_rpt(self) -> bool:
        """Return whether the entry stands for (S,G,rpt)."""
        return SourceFlags.RPT in self.flags and not self.is_wildcard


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
def encode(message: Message, sender: str = IPV4.unspecified) -> bytes:
    if isinstance(message, Hello):
        kind, body = _HELLO, _encode_hello(message)
    else:
        kind, body = _JOIN_PRUNE, _encode_join_prune(message)
    start = bytes([_VERSION << 4 | kind, 0])
    return start + pack("!H", _checksum(start + bytes(2) + body, sender)) + body


@lru_cache(maxsize=_REMEMBERED)
def decode(data: bytes, sender: str = IPV4.unspecified) -> Message:
    reader = Reader(data)
    version, kind = divmod(reader.take(4)[0], 16)
    if version != _VERSION:
        raise MalformedMessage(f"PIM version {version}")
    if _checksum(data, sender):
        raise MalformedMessage("wrong PIM checksum")
    if kind == _HELLO:
        return _decode_hello(reader)
    if kind == _JOIN_PRUNE:
        return _decode_join_prune(reader, family_of(sender))
    raise MalformedMessage(f"PIM type {kind} is neither Hello nor Join/Prune")


def _checksum(data: bytes, sender: str) -> int:
    if family_of(sender) is IPV4:
        return checksum(data)
    ends = IPV6.pack(sender), IPV6.pack(IPV6.link_group(ALL_PIM_ROUTERS))
    return checksum(pseudo_header(*ends, IP_PROTOCOL, len(data)) + data)


def _encode_hello(hello: Hello) -> bytes:
    holdtime_s, priority, generation = hello.holdtime_s, hello.dr_priority, hello.generation_id
    if None not in (holdtime_s, priority, generation):
        numbers = _WHOLE_HELLO.pack(1, 2, holdtime_s, 19, 4, priority, 20, 4, generation)
    else:
        numbers = b"".join(
            pack("!HH", option, size) + value.to_bytes(size, "big")
            for option, (name, size) in _OPTIONS.items()
            if (value := getattr(hello, name)) is not None
        )
    if not hello.addresses:
        return numbers
    addresses = b"".join(map(encode_unicast, hello.addresses))
    return numbers + pack("!HH", _ADDRESS_LIST, len(addresses)) + addresses


def _decode_hello(reader: Reader) -> Hello:
    if reader.remaining == _WHOLE_HELLO.size:
        words = _WHOLE_HELLO.unpack_from(reader.data, reader.offset)
        if words[0::3] == (1, 19, 20) and words[1::3] == (2, 4, 4):
            return Hello(words[2], words[8], words[5])
    fields, addresses = {}, []
    while reader.remaining:
        option, length = reader.unpack("!HH")
        value = Reader(reader.take(length))
        if option in _OPTIONS:
            name, size = _OPTIONS[option]
            if length != size:
                raise MalformedMessage(f"Hello option {option} has {length} bytes, not {size}")
            fields[name] = int.from_bytes(value.data, "big")
        while option == _ADDRESS_LIST and value.remaining:
            addresses.append(
                decode_unicast(value, IPV6 if value.data[value.offset] == IPV6.afi else IPV4)
            )
    return Hello(**fields, addresses=tuple(addresses))


def _encode_join_prune(message: JoinPrune) -> bytes:
    parts = [encode_unicast(message.upstream_neighbour)]
    parts.append(pack("!xBH", len(message.groups), message.holdtime_s))
    for each in message.groups:
        parts += encode_masked(each.group, 0), pack("!HH", len(each.joined), len(each.pruned))
        parts += (encode_masked(s.address, s.flags) for s in each.joined + each.pruned)
    return b"".join(parts)


def _decode_join_prune(reader: Reader, family: Family) -> JoinPrune:
    upstream = decode_unicast(reader, family)
    group_count, holdtime_s = reader.unpack("!xBH")
    groups = tuple(_decode_group_set(reader, family) for _ in range(group_count))
    if reader.remaining:
        raise MalformedMessage(f"{reader.remaining} bytes follow the last group")
    return JoinPrune(upstream, holdtime_s, groups)


def _decode_group_set(reader: Reader, family: Family) -> GroupSet:
    group, _ = decode_masked(reader, family)
    if not ip_address(group).is_multicast:
        raise MalformedMessage(f"{group} is not a multicast group")
    joins, prunes = reader.unpack("!HH")
    entries = [decode_masked(reader, family) for _ in range(joins + prunes)]
    sources = tuple(Source(address, SourceFlags(flags & 15)) for address, flags in entries)
    return GroupSet(group, sources[:joins], sources[joins:])


def encode_unicast(address: str) -> bytes:
    family = family_of(address)
    return bytes([family.afi, _NATIVE]) + family.pack(address)


def decode_unicast(reader: Reader, family: Family) -> str:
    _expect(reader, family)
    return family.unpack(reader.take(family.size))


def encode_masked(address: str, flags: int) -> bytes:
    """Return an Encoded-Group or Encoded-Source address."""
    family = family_of(address)
    return bytes([family.afi, _NATIVE, flags, family.bits]) + family.pack(address)


def decode_masked(reader: Reader, family: Family) -> tuple[str, int]:
    _expect(reader, family)
    flags, mask_length = reader.take(2)
    if mask_length != family.bits:
        raise MalformedMessage(f"a mask of {mask_length} bits, not {family.bits}")
    return family.unpack(reader.take(family.size)), flags


def _expect(reader: Reader, family: Family) -> None:
    afi, encoding = reader.take(2)
    if (afi, encoding) != (family.afi, _NATIVE):
        raise MalformedMessage(
            f"address family {afi} with encoding {encoding} is not IPv{family.version}"
        )
