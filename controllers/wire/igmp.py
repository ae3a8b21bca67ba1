"""IGMP versions 1 to 3 (RFC 1112, RFC 2236, RFC 3376), to and from whole IPv4 packets.

scapy builds and dissects the messages. It forgives what a router must not, so lengths and
checksums are checked here first. Importing it takes about 0.4 s and reads the routing table:
a process that is in a hurry to start should import this module only when it needs it.
"""

from __future__ import annotations

from dataclasses import dataclass
from enum import IntEnum
from functools import lru_cache
from ipaddress import IPv4Address
from typing import TypeAlias

from scapy.config import conf
from scapy.layers import igmp as layers
from scapy.layers.inet import IP, IPOption_Router_Alert
from scapy.packet import Packet
from scapy.utils import checksum

from controllers.wire import MalformedMessage
from controllers.wire.reader import Reader

UNSPECIFIED = "0.0.0.0"
ALL_SYSTEMS = "224.0.0.1"
ALL_ROUTERS = "224.0.0.2"
ALL_IGMPV3_ROUTERS = "224.0.0.22"

_IGMP = 2
_INTERNETWORK_CONTROL = 0xC0
_IP_HEADER_BYTES = 20
_FRAGMENT_BITS = 0x3FFF
_SHORT_MESSAGE_BYTES = 8
_QUERY, _V1_REPORT, _V2_REPORT, _LEAVE, _V3_REPORT = 0x11, 0x12, 0x16, 0x17, 0x22

# scapy gives up on a list after 100 items, and a packet has room for this many sources.
conf.max_list_count = max(conf.max_list_count, 0xFFFF // 4)


class RecordType(IntEnum):
    IS_INCLUDE = 1
    IS_EXCLUDE = 2
    TO_INCLUDE = 3
    TO_EXCLUDE = 4
    ALLOW = 5
    BLOCK = 6


@dataclass(frozen=True)
class Query:
    """A general query, or one about `group`. Version 1 has no response time, and only version 3
    has the fields behind `version`. Long times are rounded down to what the wire can express."""

    group: str = UNSPECIFIED
    max_response_s: float = 10.0
    version: int = 3
    sources: tuple[str, ...] = ()
    suppress: bool = False
    robustness: int = 0
    interval_s: int = 0


@dataclass(frozen=True)
class GroupReport:
    """A report of version 1 or 2, which names a group and no sources."""

    group: str
    version: int = 2


@dataclass(frozen=True)
class Leave:
    """A Leave Group message of IGMP version 2."""

    group: str


@dataclass(frozen=True)
class GroupRecord:
    type: RecordType
    group: str
    sources: tuple[str, ...] = ()


@dataclass(frozen=True)
class V3Report:
    records: tuple[GroupRecord, ...]


Message: TypeAlias = Query | GroupReport | Leave | V3Report


@dataclass(frozen=True)
class IgmpPacket:
    source: str
    destination: str
    message: Message | None
    """The message, or `None` for uses of IGMP that routers ignore, such as router discovery."""


@lru_cache(maxsize=4096)  # A querier repeats itself, and scapy takes a millisecond.
def encode(message: Message, source: str) -> bytes:
    """Return the IPv4 packet in which `source` sends `message`, with Router Alert and TTL 1."""
    destination, body = _build(message)
    header = IP(
        src=_literal(source),
        dst=destination,
        ttl=1,
        tos=_INTERNETWORK_CONTROL,
        options=[IPOption_Router_Alert()],
    )
    return bytes(header / body)


def decode(packet: bytes) -> IgmpPacket:
    """Read an IPv4 packet, which link-layer padding may follow, or raise `MalformedMessage`.

    Router Alert is not required: version 1 predates it, and some queriers leave it out.
    """
    first, length, fragment, ttl, protocol, source, destination = Reader(packet).unpack(
        "!BxH2xHBB2x4s4s"
    )
    header_bytes = (first & 0x0F) * 4
    if first >> 4 != 4 or header_bytes < _IP_HEADER_BYTES or protocol != _IGMP:
        raise MalformedMessage("not an IGMP packet")
    if not header_bytes + _SHORT_MESSAGE_BYTES <= length <= len(packet):
        raise MalformedMessage("truncated IGMP packet")
    if checksum(packet[:header_bytes]):
        raise MalformedMessage("wrong IP checksum")
    if fragment & _FRAGMENT_BITS:
        raise MalformedMessage("fragmented IGMP packet")
    if ttl != 1:
        raise MalformedMessage(f"IGMP with a TTL of {ttl}, not 1")
    message = _dissect(packet[header_bytes:length])
    return IgmpPacket(str(IPv4Address(source)), str(IPv4Address(destination)), message)


def _literal(address: str) -> str:
    """Refuse anything but an address, which scapy would look up in the DNS."""
    return str(IPv4Address(address))


def _build(message: Message) -> tuple[str, Packet]:
    """Where `message` goes, and its layer."""
    if isinstance(message, V3Report):
        records = [
            layers.IGMPv3_MR_Group(
                rtype=int(record.type),
                maddr=_literal(record.group),
                srcaddrs=list(map(_literal, record.sources)),
            )
            for record in message.records
        ]
        return ALL_IGMPV3_ROUTERS, layers.IGMPv3_MR(records=records)
    group = _literal(message.group)
    match message:
        case Query():
            return ALL_SYSTEMS if group == UNSPECIFIED else group, _build_query(message)
        case Leave():
            return ALL_ROUTERS, layers.IGMPv2_LG(gaddr=group)
        case GroupReport(version=1):
            return group, layers.IGMP_MR(gaddr=group)
        case GroupReport(version=2):
            return group, layers.IGMPv2_MR(gaddr=group)
    raise ValueError(f"a report without records is of version 1 or 2, not {message.version}")


def _build_query(query: Query) -> Packet:
    tenths = round(query.max_response_s * 10)
    if query.version == 1:
        return layers.IGMP_MQ(gaddr=query.group, mrcode=0)
    if query.version == 2 and 1 <= tenths <= 0xFF:
        return layers.IGMP_MQ(gaddr=query.group, mrcode=tenths)
    if query.version == 3 and 0 <= tenths <= expand_time(0xFF) and 0 <= query.robustness <= 7:
        return layers.IGMPv3_MQ(
            gaddr=query.group,
            mrcode=tenths,
            s=query.suppress,
            qrv=query.robustness,
            qqic=max(code for code in range(0x100) if expand_time(code) <= query.interval_s),
            srcaddrs=list(map(_literal, query.sources)),
        )
    raise ValueError(f"IGMP cannot express {query}")


def expand_time(code: int, bits: int = 8) -> int:
    """Return the time that a code stands for. With its top bit set, it is floating-point."""
    mantissa_bits = bits - 4
    if not code >> bits - 1:
        return code
    mantissa = 1 << mantissa_bits | code % (1 << mantissa_bits)
    return mantissa << 3 + (code >> mantissa_bits & 0x07)


# The clients of a channel all send the same bytes, so scapy need only see them once.
@lru_cache(maxsize=1024)
def _dissect(body: bytes) -> Message | None:
    if checksum(body):
        raise MalformedMessage("wrong IGMP checksum")
    if body[0] == _QUERY:
        return _dissect_query(body)
    if body[0] == _V3_REPORT:
        return _dissect_v3_report(body)
    if body[0] not in (_V1_REPORT, _V2_REPORT, _LEAVE):
        return None
    group = layers.IGMP(body[:_SHORT_MESSAGE_BYTES]).gaddr
    if body[0] == _LEAVE:
        return Leave(group)
    return GroupReport(group, version=1 if body[0] == _V1_REPORT else 2)


def _dissect_query(body: bytes) -> Query:
    if len(body) == _SHORT_MESSAGE_BYTES:
        old = layers.IGMP_MQ(body)
        return Query(old.gaddr, old.mrcode / 10, 2) if old.mrcode else Query(old.gaddr, version=1)
    reader = Reader(body)
    response_code, source_count = reader.unpack("!xB8xH")
    reader.take(4 * source_count)
    query = layers.IGMPv3_MQ(body[: reader.offset])
    return Query(
        group=query.gaddr,
        max_response_s=expand_time(response_code) / 10,
        sources=tuple(query.srcaddrs),
        suppress=bool(query.s),
        robustness=query.qrv,
        interval_s=expand_time(query.qqic),
    )


def _dissect_v3_report(body: bytes) -> V3Report:
    """Records are cut apart here, since scapy would read auxiliary data as the next record."""
    reader = Reader(body)
    (record_count,) = reader.unpack("!6xH")
    records = []
    for _ in range(record_count):
        start = reader.offset
        record_type, auxiliary_words, source_count = reader.unpack("!BBH4x")
        reader.take(4 * source_count)
        if RecordType.IS_INCLUDE <= record_type <= RecordType.BLOCK:
            record = layers.IGMPv3_MR_Group(body[start : reader.offset])
            records.append(
                GroupRecord(RecordType(record_type), record.maddr, tuple(record.srcaddrs))
            )
        reader.take(4 * auxiliary_words)
    return V3Report(tuple(records))
