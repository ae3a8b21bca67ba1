"""The PIM codec against scapy, tshark and real routers."""

from __future__ import annotations

from pathlib import Path
from random import Random
from struct import pack

import pytest
from scapy.contrib import pim as reference
from scapy.layers.inet import IP
from scapy.layers.inet6 import IPv6
from scapy.utils import checksum, rdpcap

from controllers.wire import MalformedMessage
from controllers.wire.pim import GroupSet, Hello, JoinPrune, Source, SourceFlags, decode, encode
from tests.controllers.wire.tshark import capture, dissect, dissect_packets

HELLO = Hello(holdtime_s=105, generation_id=0xDEADBEEF, dr_priority=1)
JOIN = JoinPrune("10.0.0.1", 210, (GroupSet("232.1.1.1", (Source("10.0.5.129"),)),))
MIXED = JoinPrune(
    "10.0.0.1",
    7,
    (
        GroupSet("232.1.1.1", (Source("10.0.5.129"), Source("10.0.6.129")), (Source("10.0.7.1"),)),
        GroupSet("232.1.1.2", pruned=(Source("10.0.8.129"),)),
    ),
)
LINK_LOCAL = IP(src="10.0.0.2", dst="224.0.0.13", ttl=1, proto=103)


def sealed(data: bytes) -> bytes:
    """With a checksum that is right, so that the decoder looks further."""
    return data[:2] + pack("!H", checksum(data[:2] + data[4:])) + data[4:]


def altered(message: Hello | JoinPrune, offset: int, value: int) -> bytes:
    data = bytearray(encode(message))
    data[offset] = value
    return sealed(bytes(data))


def pim_payloads(path: Path) -> list[bytes]:
    packets = [frame[IP] for frame in rdpcap(str(path))]
    return [ip.original[4 * ip.ihl : ip.len] for ip in packets if ip.proto == 103]


def test_a_join_is_byte_for_byte_what_scapy_builds():
    source = reference.PIMv2JoinAddrs(sparse=1, wildcard=0, rpt=0, src_ip="10.0.5.129")
    group = reference.PIMv2GroupAddrs(gaddr="232.1.1.1", join_ips=[source])
    body = reference.PIMv2JoinPrune(up_neighbor_ip="10.0.0.1", holdtime=210, jp_ips=[group])
    assert encode(JOIN) == bytes(LINK_LOCAL / reference.PIMv2Hdr() / body)[20:]


def test_tshark_reads_what_we_write(tmp_path):
    packets = [bytes(LINK_LOCAL / encode(message)) for message in (HELLO, MIXED)]
    hello, mixed = dissect_packets(packets, tmp_path)
    for frame in hello, mixed:
        assert frame.complaints == []
        assert frame.numbers("pim.cksum.status") == [1]
    assert hello.numbers("pim.holdtime") == [105]
    assert hello.numbers("pim.generation_id") == [0xDEADBEEF]
    assert mixed["pim.upstream_neighbor"] == ["10.0.0.1"]
    assert mixed["pim.join_ip"] == ["10.0.5.129", "10.0.6.129"]
    assert mixed["pim.prune_ip"] == ["10.0.7.1", "10.0.8.129"]
    assert mixed.numbers("pim.source_addr.flags") == [4] * 4


def test_tshark_reads_what_we_write_over_ipv6(tmp_path):
    sender, source = "fe80::1000:1", Source("2001:db8:5:1::2")
    hello = Hello(105, 7, 1, ("2001:db8::1000:1",))
    join = JoinPrune("fe80::1000:0", 210, (GroupSet("ff3e::8000:1", (source,), (source,)),))
    header = IPv6(src=sender, dst="ff02::d", hlim=1, nh=103)
    frames = dissect_packets([bytes(header / encode(m, sender)) for m in (hello, join)], tmp_path)
    for message, frame in zip((hello, join), frames, strict=True):
        assert frame.complaints == []
        assert frame.numbers("pim.cksum.status") == [1]
        assert decode(encode(message, sender), sender) == message
        with pytest.raises(MalformedMessage, match="checksum"):
            decode(encode(message, sender), "fe80::1000:3")
    assert frames[0]["pim.address_list_ip6"] == ["2001:db8::1000:1"]
    assert frames[1]["pim.upstream_neighbor_ip6"] == ["fe80::1000:0"]
    assert frames[1]["pim.join_ip6"] == frames[1]["pim.prune_ip6"] == [source.address]
    with pytest.raises(MalformedMessage, match="is not IPv6"):
        decode(encode(JOIN, sender), sender)


@pytest.mark.parametrize(("name", "count"), [("PIMv2_hellos", 6), ("PIM-SM_join_prune", 43)])
def test_we_read_real_routers_as_tshark_does(name, count):
    frames = [frame for frame in dissect(capture(f"{name}.pcap")) if frame["pim.type"]]
    packets = pim_payloads(capture(f"{name}.pcap"))
    assert len(frames) == len(packets) == count
    for frame, payload in zip(frames, packets, strict=True):
        message = decode(payload)
        assert [message.holdtime_s] == frame.numbers("pim.holdtime")
        if isinstance(message, Hello):
            assert [message.generation_id] == frame.numbers("pim.generation_id")
            assert [message.dr_priority] == frame.numbers("pim.dr_priority")
        else:
            (group_set,) = message.groups
            assert [source.address for source in group_set.joined] == frame["pim.join_ip"]
            assert [source.address for source in group_set.pruned] == frame["pim.prune_ip"]
            assert not any(s.is_source_specific for s in group_set.joined + group_set.pruned)
            assert encode(message) == payload


@pytest.mark.parametrize("message", [HELLO, Hello(), Hello(holdtime_s=0), JOIN, MIXED])
def test_a_message_survives_the_wire(message):
    assert decode(encode(message)) == message


def test_an_unknown_option_of_odd_length_is_skipped():
    assert decode(sealed(encode(HELLO) + pack("!HH3s", 65001, 3, b"odd"))) == HELLO


def test_a_prune_off_the_shared_tree_is_not_source_specific():
    assert not Source("10.0.5.129", SourceFlags.SPARSE | SourceFlags.RPT).is_source_specific


@pytest.mark.parametrize(
    ("data", "reason"),
    [
        (b"", "truncated"),
        (encode(HELLO)[:-1] + b"\0", "checksum"),
        (altered(HELLO, 0, 0x10), "version 1"),
        (altered(HELLO, 0, 0x25), "type 5"),
        (altered(HELLO, 7, 4), "option 1 has 4 bytes"),
        (altered(JOIN, 4, 2), "family 2"),
        (altered(JOIN, 11, 2), "truncated"),
        (altered(JOIN, 11, 0), "follow the last group"),
        (altered(JOIN, 18, 10), "not a multicast group"),
        (altered(JOIN, 29, 24), "mask of 24 bits"),
    ],
)
def test_a_bad_message_is_refused_with_the_reason(data, reason):
    with pytest.raises(MalformedMessage, match=reason):
        decode(data)


def test_damage_raises_nothing_but_malformed_message():
    random, refused = Random(1), 0
    for _ in range(2000):
        message = random.choice([HELLO, MIXED])
        size = len(encode(message))
        data = altered(message, random.randrange(size), random.randrange(256))
        try:
            decode(sealed(data[: random.choice([size, random.randint(4, size)])]))
        except MalformedMessage:
            refused += 1
    assert 0 < refused < 2000
