"""The IGMPv3 and MLDv2 packets that AMT's messages carry."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Mapping
from math import ceil

from controllers.agent import Channel
from controllers.amt.parameters import ROBUSTNESS
from controllers.wire import MalformedMessage, igmp, membership
from controllers.wire.family import IPV4, IPV6, Family
from controllers.wire.igmp import GroupRecord, RecordType

_SENDERS = {IPV4: IPV4.unspecified, IPV6: "fe80::1"}
"""A tunnel's ends share no subnet, so any will do (RFC 7450, section 5.2.1)."""
_AT_ONCE_S = {IPV4: 0.1, IPV6: 0.001}
"""A Maximum Response Code of 1."""


def general_query(family: Family, interval_s: float) -> bytes:
    query = igmp.Query(
        family.unspecified, _AT_ONCE_S[family], robustness=ROBUSTNESS, interval_s=ceil(interval_s)
    )
    return membership.encode(query, _SENDERS[family])


def query_interval_s(packet: bytes, family: Family) -> int:
    """Return a General Query's interval, which is 0 if it names none."""
    query = membership.decode(packet, family).message
    if not isinstance(query, igmp.Query) or (query.version, query.group) != (3, family.unspecified):
        raise MalformedMessage("a Membership Query holds no General Query of IGMPv3 or MLDv2")
    return query.interval_s


def report(family: Family, channels: Mapping[RecordType, Iterable[Channel]]) -> bytes:
    sources: defaultdict[tuple[RecordType, str], list[str]] = defaultdict(list)
    for kind, each in channels.items():
        for channel in sorted(each):
            sources[kind, channel.group].append(channel.source)
    records = tuple(GroupRecord(*key, tuple(named)) for key, named in sources.items())
    return membership.encode(igmp.V3Report(records), _SENDERS[family])


def records_of(packet: bytes, family: Family) -> tuple[GroupRecord, ...]:
    message = membership.decode(packet, family).message
    if not isinstance(message, igmp.V3Report):
        raise MalformedMessage("a Membership Update holds no report of IGMPv3 or MLDv2")
    return message.records
