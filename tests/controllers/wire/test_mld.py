"""The MLD codec against itself, damaged packets and tshark."""

from contextlib import suppress
from random import Random

import pytest
from scapy.layers.inet6 import IPv6, IPv6ExtHdrHopByHop, RouterAlert, in6_chksum

from controllers.wire import MalformedMessage, membership
from controllers.wire.family import family_of
from controllers.wire.igmp import (
    GroupRecord,
    GroupReport,
    IgmpPacket,
    Leave,
    Query,
    RecordType,
    V3Report,
)
from controllers.wire.mld import decode, encode
from tests.controllers.wire.tshark import dissect_packets
from traffic import clients

HOST, GROUP = "fe80::2", "ff3e::8000:1"
SOURCES = tuple(f"2001:db8:{number:x}:1::2" for number in range(1, 151))
JOIN = V3Report((GroupRecord(RecordType.ALLOW, GROUP, SOURCES[:1]),))
EVERY_RECORD = V3Report(tuple(GroupRecord(k, GROUP, SOURCES[: k - 1]) for k in RecordType))
DESTINATIONS = {
    Query(GROUP, 65.535, version=2): GROUP,
    Query("::", 0.1, robustness=2, interval_s=125): "ff02::1",
    Query(GROUP, 3072.0, sources=SOURCES, suppress=True, interval_s=3072): GROUP,
    GroupReport(GROUP): GROUP,
    Leave(GROUP): "ff02::2",
    JOIN: "ff02::16",
    EVERY_RECORD: "ff02::16",
}
PACKED_GROUP = "ff3e 0000 0000 0000 0000 0000 8000 0001"


def wrap(body, options=None, **header):
    """Return any bytes as an MLD packet whose checksum is right."""
    ip = IPv6(**{"src": HOST, "dst": GROUP, "hlim": 1, **header})
    body = (
        body[:2] + in6_chksum(58, ip, body[:2] + bytes(2) + body[4:]).to_bytes(2, "big") + body[4:]
    )
    alerts = [RouterAlert()] if options is None else options
    return bytes(ip / IPv6ExtHdrHopByHop(nh=58, options=alerts) / body)


def assert_agrees(packet, frame):
    assert [packet.source, packet.destination] == frame["ipv6.src"] + frame["ipv6.dst"]
    message = packet.message
    if isinstance(message, V3Report):
        records = message.records
        assert frame.numbers("icmpv6.mldr.mar.record_type") == [r.type for r in records]
        assert frame["icmpv6.mldr.mar.multicast_address"] == [r.group for r in records]
        assert frame["icmpv6.mldr.mar.source_address"] == [s for r in records for s in r.sources]
        return
    assert frame.numbers("icmpv6.type") == [
        {Query: 130, GroupReport: 131, Leave: 132}[type(message)]
    ]
    assert frame["icmpv6.mld.multicast_address"] == [message.group]
    if isinstance(message, Query):
        field = "maximum_response_code" if message.version == 3 else "maximum_response_delay"
        assert frame.numbers(f"icmpv6.mld.{field}") == [round(message.max_response_s * 1000)]
    if isinstance(message, Query) and message.version == 3:
        assert frame["icmpv6.mld.source_address"] == list(message.sources)
        fields = [frame.numbers(f"icmpv6.mld.{name}")[0] for name in ("flag.s", "flag.qrv", "qqi")]
        assert fields == [message.suppress, message.robustness, message.interval_s]


@pytest.mark.parametrize("padding", [b"", b"\xaa" * 7])
@pytest.mark.parametrize(("message", "destination"), DESTINATIONS.items())
def test_round_trip(message, destination, padding):
    assert decode(encode(message, HOST) + padding) == IgmpPacket(HOST, destination, message)


def test_tshark_reads_what_we_write(tmp_path):
    frames = dissect_packets((encode(message, HOST) for message in DESTINATIONS), tmp_path)
    for (message, destination), frame in zip(DESTINATIONS.items(), frames, strict=True):
        assert frame.complaints == []
        assert frame["ipv6.hlim"] + frame["icmpv6.checksum.status"] == ["1", "1"]
        assert frame.numbers("ipv6.opt.router_alert") == [0]
        assert_agrees(IgmpPacket(HOST, destination, message), frame)


def test_auxiliary_data_and_unknown_records_are_skipped():
    unknown = f"09 01 0000 {PACKED_GROUP} ffffffff"
    join = f"05 01 0001 {PACKED_GROUP} 2001 0db8 0001 0001 0000 0000 0000 0002 ffffffff"
    packet = wrap(bytes.fromhex(f"8f00 0000 0000 0003 {join} {unknown} {join}"))
    assert decode(packet).message == V3Report(JOIN.records * 2)


def test_router_discovery_and_a_host_with_no_address_are_ignored():
    assert decode(wrap(bytes.fromhex("9714 0000 007d 0002"))).message is None
    assert decode(encode(JOIN, "::")).message is None


@pytest.mark.parametrize(
    ("body", "header", "cause"),
    [
        (f"8300 0000 0000 0000 {PACKED_GROUP}", {"hlim": 2}, "hop limit"),
        (f"8300 0000 0000 0000 {PACKED_GROUP}", {"nh": 60}, "not an MLD"),
        (f"8300 0000 0000 0000 {PACKED_GROUP}", {"options": []}, "Router Alert"),
        (f"8300 0000 0000 0000 {PACKED_GROUP}", {"src": SOURCES[0]}, "not link-local"),
        ("8300 0000 0000 0000 ff3e", {}, "truncated"),
        (f"8200 0000 0064 0000 {PACKED_GROUP} 027d", {}, "truncated"),
        (f"8200 0000 0064 0000 {PACKED_GROUP} 027d 0001", {}, "truncated"),
        (f"8f00 0000 0000 0002 0400 0000 {PACKED_GROUP}", {}, "truncated"),
    ],
)
def test_malformed_packets(body, header, cause):
    with pytest.raises(MalformedMessage, match=cause):
        decode(wrap(bytes.fromhex(body), **header))


def test_every_truncation_and_every_flip_under_the_checksum_is_caught():
    packet = encode(JOIN, HOST)
    flipped = [
        packet[:at] + bytes([packet[at] ^ 1 << bit]) + packet[at + 1 :]
        for at in (*range(4, 40), *range(48, len(packet)))
        for bit in range(8)
    ]
    for damaged in flipped + [packet[:size] for size in range(len(packet))]:
        with pytest.raises(MalformedMessage):
            decode(damaged)


def test_fuzzed_bodies_raise_only_malformed_message():
    random, read = Random(1), 0
    for _ in range(200):
        rest = random.choices([0, 0, 0, 0, 1, 2, 0xFF], k=random.randint(3, 60))
        with suppress(MalformedMessage):
            read += bool(decode(wrap(bytes([random.choice([130, 131, 132, 143]), *rest]))))
    assert 0 < read < 200


@pytest.mark.parametrize(
    "message", [GroupReport("232.1.1.1"), GroupReport(GROUP, 1), Query(GROUP, 66, 2), Query()]
)
def test_what_cannot_be_written_is_refused(message):
    with pytest.raises(ValueError, match=r"not an IPv6|cannot express"):
        encode(message, HOST)


@pytest.mark.parametrize(
    ("sender", "source", "group", "on_link"),
    [
        ("100.64.3.7", "10.0.1.130", "232.1.1.1", "100.64.3.7"),
        ("2001:db8:28:2::100:307", SOURCES[0], GROUP, "fe80::100:307"),
    ],
)
def test_a_clients_report_is_what_scapy_builds_for_it(sender, source, group, on_link):
    report = V3Report((GroupRecord(RecordType.BLOCK, group, (source,)),))
    packet = clients.report(RecordType.BLOCK, sender, source, group)
    assert packet == membership.encode(report, on_link)
    assert clients._query_in(packet) is None
    query = membership.encode(Query(family_of(group).unspecified, 12.8), on_link)
    assert clients._query_in(query).max_response_s == 12.8
