"""MLD versions 1 and 2 (RFC 2710, RFC 3810), to and from whole IPv6 packets.

MLD is IGMP for IPv6, so its messages are those of `igmp`, with IGMP's version numbers: MLDv2 is
version 3, and MLDv1 is version 2. scapy builds them. They are read here, because a checksum that
covers the sender makes every client's report differ, and scapy takes a millisecond for each.
"""

from __future__ import annotations

from bisect import bisect_right
from functools import lru_cache

from scapy.layers import inet6
from scapy.packet import Packet

from controllers.wire import MalformedMessage
from controllers.wire.checksum import checksum, pseudo_header
from controllers.wire.family import IPV6
from controllers.wire.igmp import (
    GroupRecord,
    GroupReport,
    IgmpPacket,
    Leave,
    Message,
    Query,
    RecordType,
    V3Report,
    expand_time,
)
from controllers.wire.reader import Reader

ALL_NODES = "ff02::1"
ALL_ROUTERS = "ff02::2"
ALL_MLDV2_ROUTERS = "ff02::16"

_HOP_BY_HOP, _ICMPV6 = 0, 58
_PAD1, _ROUTER_ALERT = 0, 5
_QUERY, _V1_REPORT, _DONE, _V2_REPORT = 130, 131, 132, 143
_RESPONSE_BITS = 16


@lru_cache(maxsize=4096)
def encode(message: Message, source: str) -> bytes:
    """Return the packet in which `source` sends `message`, with Router Alert and one hop."""
    destination, body = _build(message)
    header = inet6.IPv6(src=_literal(source), dst=destination, hlim=1, nh=_HOP_BY_HOP)
    options = inet6.IPv6ExtHdrHopByHop(nh=_ICMPV6, options=[inet6.RouterAlert(value=0)])
    return bytes(header / options / body)


def decode(packet: bytes) -> IgmpPacket:
    """Read an IPv6 packet, which link-layer padding may follow, or raise `MalformedMessage`.

    A host that has no address yet reports from `::`. Routers ignore that, so it has no message.
    """
    outer = Reader(packet)
    first, length, next_header, hop_limit, source, destination = outer.unpack("!B3xHBB16s16s")
    if first >> 4 != 6 or next_header != _HOP_BY_HOP:
        raise MalformedMessage("not an MLD packet")
    reader = Reader(outer.take(length))
    next_header, more_words = reader.unpack("!BB")
    if next_header != _ICMPV6:
        raise MalformedMessage("not an MLD packet")
    if not _has_router_alert(Reader(reader.take(6 + 8 * more_words))):
        raise MalformedMessage("MLD without Router Alert")
    if hop_limit != 1:
        raise MalformedMessage(f"MLD with a hop limit of {hop_limit}, not 1")
    body = reader.take(reader.remaining)
    if checksum(pseudo_header(source, destination, _ICMPV6, len(body)) + body):
        raise MalformedMessage("wrong MLD checksum")
    sender, is_unspecified = IPV6.unpack(source), not any(source)
    if not (is_unspecified or (source[0] == 0xFE and source[1] >> 6 == 2)):
        raise MalformedMessage(f"MLD from {sender}, which is not link-local")
    message = None if is_unspecified else _read(Reader(body))
    return IgmpPacket(sender, IPV6.unpack(destination), message)


def _literal(address: str) -> str:
    """Refuse anything but an address, which scapy would look up in the DNS."""
    return IPV6.unpack(IPV6.pack(address))


def _build(message: Message) -> tuple[str, Packet]:
    """Return where `message` goes, and its layer."""
    if isinstance(message, V3Report):
        records = [
            inet6.ICMPv6MLDMultAddrRec(
                rtype=int(record.type),
                dst=_literal(record.group),
                sources=list(map(_literal, record.sources)),
            )
            for record in message.records
        ]
        return ALL_MLDV2_ROUTERS, inet6.ICMPv6MLReport2(records=records)
    group = _literal(message.group)
    match message:
        case Query():
            return ALL_NODES if group == IPV6.unspecified else group, _build_query(message)
        case Leave():
            return ALL_ROUTERS, inet6.ICMPv6MLDone(mladdr=group)
        case GroupReport(version=2):
            return group, inet6.ICMPv6MLReport(mladdr=group)
    raise ValueError(f"MLD cannot express {message}")


def _build_query(query: Query) -> Packet:
    response_ms = round(query.max_response_s * 1000)
    if query.version == 2 and 0 <= response_ms <= 0xFFFF:
        return inet6.ICMPv6MLQuery(mladdr=query.group, mrd=response_ms)
    longest_ms = expand_time(0xFFFF, _RESPONSE_BITS)
    if query.version == 3 and 0 <= response_ms <= longest_ms and 0 <= query.robustness <= 7:
        return inet6.ICMPv6MLQuery2(
            mladdr=query.group,
            mrd=_time_code(response_ms, _RESPONSE_BITS),
            S=query.suppress,
            QRV=query.robustness,
            QQIC=_time_code(query.interval_s, 8),
            sources=list(map(_literal, query.sources)),
        )
    raise ValueError(f"MLD cannot express {query}")


def _time_code(time: int, bits: int) -> int:
    """Return the code of the longest time that is no longer than `time`."""
    return bisect_right(range(1 << bits), time, key=lambda code: expand_time(code, bits)) - 1


def _has_router_alert(options: Reader) -> bool:
    while options.remaining:
        if (kind := options.take(1)[0]) != _PAD1:
            value = options.take(options.take(1)[0])
            if kind == _ROUTER_ALERT:
                return value == bytes(2)  # Other values are for other protocols.
    return False


def _read(reader: Reader) -> Message | None:
    kind, response_code, record_count = reader.unpack("!B3xHH")
    if kind == _V2_REPORT:
        records = [_read_record(reader) for _ in range(record_count)]
        return V3Report(tuple(filter(None, records)))
    if kind not in (_QUERY, _V1_REPORT, _DONE):
        return None
    (group,) = _read_addresses(reader, 1)
    if kind != _QUERY:
        return Leave(group) if kind == _DONE else GroupReport(group)
    if not reader.remaining:
        return Query(group, response_code / 1000, version=2)
    flags, interval_code, source_count = reader.unpack("!BBH")
    return Query(
        group=group,
        max_response_s=expand_time(response_code, _RESPONSE_BITS) / 1000,
        sources=_read_addresses(reader, source_count),
        suppress=bool(flags & 8),
        robustness=flags & 7,
        interval_s=expand_time(interval_code),
    )


def _read_record(reader: Reader) -> GroupRecord | None:
    """Return a report's next record, or `None` if its type is unknown."""
    kind, auxiliary_words, source_count = reader.unpack("!BBH")
    addresses = _read_addresses(reader, 1 + source_count)
    reader.take(4 * auxiliary_words)
    is_known = RecordType.IS_INCLUDE <= kind <= RecordType.BLOCK
    return GroupRecord(RecordType(kind), addresses[0], addresses[1:]) if is_known else None


def _read_addresses(reader: Reader, count: int) -> tuple[str, ...]:
    return tuple(IPV6.unpack(reader.take(IPV6.size)) for _ in range(count))
