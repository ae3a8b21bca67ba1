"""EID prefixes, and the mapping records that tie one to its locators (RFC 9301, section 5.4)."""

from __future__ import annotations

from dataclasses import dataclass
from enum import IntEnum
from struct import pack

from controllers.wire import MalformedMessage
from controllers.wire.lisp.addresses import Address, read_address, write_address
from controllers.wire.lisp.flags import pack_flags, unpack_flags
from controllers.wire.reader import Reader

_LOCATOR_FLAGS = {"local": 0x04, "probed": 0x02, "reachable": 0x01}
_AUTHORITATIVE = 0x1000
_ACTION_SHIFT = 13
_VERSION_MASK = 0x0FFF


class MappingAction(IntEnum):
    """What to do with packets that match a record with no locators."""

    NO_ACTION = 0
    NATIVELY_FORWARD = 1
    SEND_MAP_REQUEST = 2
    DROP = 3
    DROP_POLICY_DENIED = 4
    DROP_AUTHENTICATION_FAILURE = 5


@dataclass(frozen=True)
class EidPrefix:
    """The EID prefix that a mapping is for."""

    address: Address
    mask_length: int = 32


@dataclass(frozen=True)
class Locator:
    """The lowest priority wins, and 255 means unusable."""

    address: Address
    priority: int = 1
    weight: int = 100
    multicast_priority: int = 1
    multicast_weight: int = 100
    local: bool = False
    probed: bool = False
    reachable: bool = True


@dataclass(frozen=True)
class MappingRecord:
    """The mapping of an EID prefix to its locators.

    With no locators the record is negative; with a TTL of 0 it is withdrawn.
    """

    eid: EidPrefix
    locators: tuple[Locator, ...] = ()
    ttl_minutes: int = 1440
    action: MappingAction = MappingAction.NO_ACTION
    authoritative: bool = False
    version: int = 0


def write_eid_prefix(eid: EidPrefix) -> bytes:
    return pack("!xB", eid.mask_length) + write_address(eid.address)


def read_eid_prefix(reader: Reader) -> EidPrefix:
    (mask_length,) = reader.unpack("!xB")
    return EidPrefix(read_address(reader), mask_length)


def write_record(record: MappingRecord) -> bytes:
    if record.version & ~_VERSION_MASK:
        raise ValueError(f"map version {record.version} does not fit in 12 bits")
    header = pack(
        "!IBBHH",
        record.ttl_minutes,
        len(record.locators),
        record.eid.mask_length,
        record.action << _ACTION_SHIFT | record.authoritative * _AUTHORITATIVE,
        record.version,
    )
    locators = b"".join(map(_write_locator, record.locators))
    return header + write_address(record.eid.address) + locators


def read_record(reader: Reader) -> MappingRecord:
    ttl_minutes, locator_count, mask_length, flags, version = reader.unpack("!IBBHH")
    try:
        action = MappingAction(flags >> _ACTION_SHIFT)
    except ValueError:
        raise MalformedMessage(f"unknown mapping action {flags >> _ACTION_SHIFT}") from None
    return MappingRecord(
        eid=EidPrefix(read_address(reader), mask_length),
        locators=tuple(_read_locator(reader) for _ in range(locator_count)),
        ttl_minutes=ttl_minutes,
        action=action,
        authoritative=bool(flags & _AUTHORITATIVE),
        version=version & _VERSION_MASK,
    )


def _write_locator(locator: Locator) -> bytes:
    header = pack(
        "!BBBBH",
        locator.priority,
        locator.weight,
        locator.multicast_priority,
        locator.multicast_weight,
        pack_flags(_LOCATOR_FLAGS, locator),
    )
    return header + write_address(locator.address)


def _read_locator(reader: Reader) -> Locator:
    *preferences, flags = reader.unpack("!BBBBH")
    return Locator(read_address(reader), *preferences, **unpack_flags(_LOCATOR_FLAGS, flags))
