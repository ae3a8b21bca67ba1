"""Addresses: an address family identifier (AFI) and a value, which in an LCAF nests others."""

from __future__ import annotations

from dataclasses import dataclass
from enum import IntEnum
from functools import lru_cache
from ipaddress import ip_address
from struct import pack
from typing import TypeAlias

from controllers.wire import MalformedMessage
from controllers.wire.lisp.flags import pack_flags, unpack_flags
from controllers.wire.reader import Reader

_REMEMBERED = 1 << 15
"""The same few addresses come in message after message."""
MAX_NESTING = 8
"""The deepest nesting of LCAFs that is read, so that a datagram cannot exhaust the stack."""


class Afi(IntEnum):
    NONE = 0
    IPV4 = 1
    IPV6 = 2
    NAME = 17
    LCAF = 16387


class LcafType(IntEnum):
    AFI_LIST = 1
    INSTANCE_ID = 2
    MULTICAST_INFO = 9
    EXPLICIT_LOCATOR_PATH = 10
    REPLICATION_LIST = 13
    KEY_VALUE = 15


@dataclass(frozen=True)
class Name:
    """A distinguished name: any text without a NUL."""

    text: str


@dataclass(frozen=True)
class AfiList:
    """The AFI List LCAF, which holds several addresses."""

    addresses: tuple[Address, ...]


@dataclass(frozen=True)
class InstanceId:
    """An address within a virtual network. `mask_length` applies to the instance ID."""

    instance_id: int
    address: Address
    mask_length: int = 0


@dataclass(frozen=True)
class MulticastInfo:
    """The Multicast Info LCAF, which names a channel.

    As the EID of a Map-Request, `join` or `leave` makes that a Join-Request or a Leave-Request
    (draft-farinacci-lisp-mr-signaling).
    """

    source: Address
    group: Address
    join: bool = False
    leave: bool = False
    instance_id: int = 0
    source_mask_length: int = 32
    group_mask_length: int = 32


@dataclass(frozen=True)
class Hop:
    """One hop of an `ExplicitLocatorPath`."""

    address: Address
    lookup: bool = False
    probe: bool = False
    strict: bool = False


@dataclass(frozen=True)
class ExplicitLocatorPath:
    """The Explicit Locator Path LCAF, which lists the hops to a locator."""

    hops: tuple[Hop, ...]


@dataclass(frozen=True)
class ReplicationEntry:
    """One entry of a `ReplicationList`.

    `level` 0 is next to the ITR; RFC 8378 puts receivers at 128.
    """

    address: Address
    level: int = 128


@dataclass(frozen=True)
class ReplicationList:
    """The Replication List Entry LCAF, which lists where packets are copied to."""

    entries: tuple[ReplicationEntry, ...]


@dataclass(frozen=True)
class KeyValue:
    """One attribute, such as `KeyValue(Name("clients"), Name("3"))`. An `AfiList` holds several.

    Wireshark dissects this LCAF, unlike the JSON one, provided that neither part is `None`.
    """

    key: Address
    value: Address


@dataclass(frozen=True)
class OpaqueLcaf:
    """An LCAF of a type not known here. It is written back exactly as it was read."""

    lcaf_type: int
    body: bytes
    type_flags: int = 0
    flags: int = 0


Lcaf: TypeAlias = (
    AfiList
    | InstanceId
    | MulticastInfo
    | ExplicitLocatorPath
    | ReplicationList
    | KeyValue
    | OpaqueLcaf
)
Address: TypeAlias = str | Name | Lcaf | None
"""An address of any AFI. A `str` is an IPv4 or IPv6 address, and `None` is AFI 0."""

_MULTICAST_FLAGS = {"join": 0x01, "leave": 0x02}
_HOP_FLAGS = {"lookup": 0x04, "probe": 0x02, "strict": 0x01}


# Parsing addresses would otherwise be most of a message's cost, and the same ones recur.
@lru_cache(maxsize=1 << 16)
def pack_ip(address: str) -> bytes:
    return ip_address(address).packed


@lru_cache(maxsize=1 << 16)
def unpack_ip(packed: bytes) -> str:
    return str(ip_address(packed))


@lru_cache(maxsize=_REMEMBERED)
def write_address(address: Address) -> bytes:
    match address:
        case None:
            return pack("!H", Afi.NONE)
        case str():
            packed = pack_ip(address)
            return pack("!H", Afi.IPV4 if len(packed) == 4 else Afi.IPV6) + packed
        case Name(text):
            if "\0" in text:
                raise ValueError(f"a name cannot hold a NUL: {text!r}")
            return pack("!H", Afi.NAME) + text.encode() + b"\0"
    lcaf = _flatten(address)
    header = pack("!HxBBBH", Afi.LCAF, lcaf.flags, lcaf.lcaf_type, lcaf.type_flags, len(lcaf.body))
    return header + lcaf.body


def read_address(reader: Reader, depth: int = 0) -> Address:
    (afi,) = reader.unpack("!H")
    match afi:
        case Afi.NONE:
            return None
        case Afi.IPV4:
            return unpack_ip(reader.take(4))
        case Afi.IPV6:
            return unpack_ip(reader.take(16))
        case Afi.NAME:
            try:
                return Name(reader.take_until(b"\0").decode())
            except UnicodeDecodeError:
                raise MalformedMessage("a name is not UTF-8") from None
        case Afi.LCAF:
            if depth == MAX_NESTING:
                raise MalformedMessage(f"LCAFs nested more than {MAX_NESTING} deep")
            flags, lcaf_type, type_flags, length = reader.unpack("!xBBBH")
            return _read_lcaf(lcaf_type, reader.take(length), type_flags, flags, depth)
    raise MalformedMessage(f"unknown address family {afi}")


@lru_cache(maxsize=_REMEMBERED)
def _read_lcaf(lcaf_type: int, data: bytes, type_flags: int, flags: int, depth: int) -> Lcaf:
    body = Reader(data)
    lcaf = _interpret(OpaqueLcaf(lcaf_type, data, type_flags, flags), body, depth + 1)
    if body.remaining:
        raise MalformedMessage(f"{body.remaining} stray bytes in LCAF type {lcaf_type}")
    return lcaf


def _flatten(lcaf: Lcaf) -> OpaqueLcaf:
    match lcaf:
        case AfiList(addresses):
            return OpaqueLcaf(LcafType.AFI_LIST, b"".join(map(write_address, addresses)))
        case InstanceId(instance_id, address, mask_length):
            body = pack("!I", instance_id) + write_address(address)
            return OpaqueLcaf(LcafType.INSTANCE_ID, body, mask_length)
        case MulticastInfo(source, group):
            if lcaf.join and lcaf.leave:
                raise ValueError("a request cannot both join and leave")
            body = pack("!I2xBB", lcaf.instance_id, lcaf.source_mask_length, lcaf.group_mask_length)
            body += write_address(source) + write_address(group)
            return OpaqueLcaf(LcafType.MULTICAST_INFO, body, pack_flags(_MULTICAST_FLAGS, lcaf))
        case ExplicitLocatorPath(hops):
            body = b"".join(
                pack("!H", pack_flags(_HOP_FLAGS, hop)) + write_address(hop.address) for hop in hops
            )
            return OpaqueLcaf(LcafType.EXPLICIT_LOCATOR_PATH, body)
        case ReplicationList(entries):
            body = b"".join(
                pack("!3xB", entry.level) + write_address(entry.address) for entry in entries
            )
            return OpaqueLcaf(LcafType.REPLICATION_LIST, body)
        case KeyValue(key, value):
            return OpaqueLcaf(LcafType.KEY_VALUE, write_address(key) + write_address(value))
    return lcaf


def _interpret(lcaf: OpaqueLcaf, body: Reader, depth: int) -> Lcaf:
    match lcaf.lcaf_type:
        case LcafType.AFI_LIST:
            addresses = []
            while body.remaining:
                addresses.append(read_address(body, depth))
            return AfiList(tuple(addresses))
        case LcafType.INSTANCE_ID:
            (instance_id,) = body.unpack("!I")
            return InstanceId(instance_id, read_address(body, depth), lcaf.type_flags)
        case LcafType.MULTICAST_INFO:
            return _read_multicast_info(body, lcaf.type_flags, depth)
        case LcafType.EXPLICIT_LOCATOR_PATH:
            hops = []
            while body.remaining:
                (flags,) = body.unpack("!H")
                hops.append(Hop(read_address(body, depth), **unpack_flags(_HOP_FLAGS, flags)))
            return ExplicitLocatorPath(tuple(hops))
        case LcafType.REPLICATION_LIST:
            entries = []
            while body.remaining:
                (level,) = body.unpack("!3xB")
                entries.append(ReplicationEntry(read_address(body, depth), level))
            return ReplicationList(tuple(entries))
        case LcafType.KEY_VALUE:
            return KeyValue(read_address(body, depth), read_address(body, depth))
    body.take(body.remaining)
    return lcaf


def _read_multicast_info(body: Reader, flags: int, depth: int) -> MulticastInfo:
    instance_id, source_mask_length, group_mask_length = body.unpack("!I2xBB")
    info = MulticastInfo(
        source=read_address(body, depth),
        group=read_address(body, depth),
        instance_id=instance_id,
        source_mask_length=source_mask_length,
        group_mask_length=group_mask_length,
        **unpack_flags(_MULTICAST_FLAGS, flags),
    )
    if info.join and info.leave:
        raise MalformedMessage("a request both joins and leaves")
    return info
