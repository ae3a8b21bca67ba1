"""What the encapsulations do with the TTL and with congestion marks."""

import ctypes
import struct
from contextlib import closing

import pytest
from scapy.layers.inet import IP, UDP
from scapy.layers.l2 import Ether

from controllers.agent import Channel, Replicate
from controllers.wire.bier import MOST_HOPS, bit_strings
from testbed import Testbed
from testbed.config.addressing import AddressPlan
from testbed.dataplanes.bit_strings.emulated import BierForwarder
from testbed.dataplanes.tunnels.kernel_xtr import KernelXtrs, XtrTable
from testbed.emulator.kernel.bpf import Object, _libbpf
from topologies import load

LOOPBACK, ABSENT, DROP, REDIRECT = 1, 999_999, 2, 7
NOT_ECT, ECT_1, ECT_0, CE = range(4)
CHANNEL, PARENT = Channel("10.0.2.130", "232.9.9.9"), "10.0.2.2"
MACS = {"src": "02:00:00:00:00:01", "dst": "02:00:00:00:00:02"}


def dry_run(program, frame):
    """The verdict and the frame, after BPF_PROG_TEST_RUN as if on the loopback interface."""
    before, after = ctypes.create_string_buffer(frame, len(frame)), ctypes.create_string_buffer(999)
    layout = struct.Struct("NPPIIPPIIIi")
    buffers = ctypes.addressof(before), ctypes.addressof(after), len(frame), len(after)
    options = ctypes.create_string_buffer(layout.pack(layout.size, *buffers, 0, 0, 0, 0, 0, 1))
    assert _libbpf().bpf_prog_test_run_opts(program, options) == 0
    fields = layout.unpack_from(options)
    return fields[9], after.raw[: fields[4]]


def datagram(**fields):
    return IP(src=CHANNEL.source, dst=CHANNEL.group, **fields) / UDP(sport=9, dport=9) / b"hello"


@pytest.mark.root
def test_an_xtr_passes_congestion_marks_inwards_as_rfc_6040_says():
    figure_4 = {
        NOT_ECT: {NOT_ECT: NOT_ECT, ECT_0: NOT_ECT, ECT_1: NOT_ECT, CE: None},
        ECT_0: {NOT_ECT: ECT_0, ECT_0: ECT_0, ECT_1: ECT_1, CE: CE},
        ECT_1: {NOT_ECT: ECT_1, ECT_0: ECT_1, ECT_1: ECT_1, CE: CE},
        CE: {NOT_ECT: CE, ECT_0: CE, ECT_1: CE, CE: CE},
    }
    with closing(KernelXtrs(7)) as xtrs:
        table = XtrTable(xtrs.routes, AddressPlan(load("tiny"))[7], uplink=LOOPBACK, lan=ABSENT)
        table.apply(Replicate(CHANNEL, (PARENT,), deliver=True))
        for inner, row in figure_4.items():
            for outer, expected in row.items():
                tunnel = IP(src=PARENT, dst="10.0.7.2", tos=outer, ttl=3) / UDP(dport=4341)
                packet = bytes(8) + bytes(datagram(tos=0xB8 | inner, ttl=9))
                frame = bytes(Ether(**MACS) / tunnel / packet)
                verdict, frame = dry_run(xtrs._object.program("forward"), frame)
                assert verdict == (DROP if expected is None else REDIRECT)
                if expected is not None:
                    assert frame[14:] == bytes(datagram(tos=0xB8 | expected, ttl=8))


def through_a_bier_router(ttl=9, first_byte=0, protocol=4):
    """The verdict on a packet for this router and a neighbour, its copies, and its rejections."""
    router, neighbour = 60_000, 60_001  # No interface has these indexes.
    own, far, both = (bit_strings(ids)[0] for ids in ([1], [2], [1, 2]))
    with closing(Object(BierForwarder.SOURCE, {"MOST_OUTPUTS": 64}, {"counters": 60_002})) as bier:
        bier.map("routers").put(struct.pack("I", LOOPBACK), struct.pack("I", router))
        bift = struct.pack("32sQQ32s", own, 1, neighbour, far)
        bier.map("bifts").put(struct.pack("II", router, 0), bift)
        words = 1 << 12 | 1 << 8 | ttl, first_byte << 24 | 3 << 20, protocol << 16
        frame = bytes(Ether(**MACS, type=0xAB37)) + struct.pack("!3I", *words) + both
        verdict, _ = dry_run(bier.program("forward"), frame + bytes(datagram()))
        out, into = (bier.map("counters").get(struct.pack("I", i)) for i in (neighbour, LOOPBACK))
    return verdict, struct.unpack("4Q", out)[1], struct.unpack("4Q", into)[2]


@pytest.mark.root
@pytest.mark.parametrize(
    ("ttl", "verdict", "copies"), [(0, DROP, 0), (1, REDIRECT, 0), (2, REDIRECT, 1)]
)
def test_a_bier_router_takes_a_packet_on_its_last_hop_but_sends_it_no_further(ttl, verdict, copies):
    assert through_a_bier_router(ttl) == (verdict, copies, 0)


@pytest.mark.root
def test_a_bier_router_discards_another_version_and_ignores_the_nibble_before_it():
    for version in 1, 8, 15:
        assert through_a_bier_router(first_byte=version) == (DROP, 0, 1)
    assert through_a_bier_router(first_byte=0x50) == (REDIRECT, 1, 0)


@pytest.mark.root
def test_a_bier_router_passes_on_a_payload_that_is_not_ipv4_and_keeps_it_from_its_site():
    assert through_a_bier_router(protocol=6) == (DROP, 1, 0)


@pytest.mark.slow
def test_simulated_bier_ends_where_its_ttl_does(tmp_path):
    last = MOST_HOPS + 1
    (line := tmp_path / "line.txt").write_text(
        "".join(f"{n} {n + 1}\n" for n in range(1, last + 1))
    )
    options = {"source": "as1", "receivers": [last], "no_delay": True, "engine": "simulate"}
    with Testbed(line, protocol="bier", out=tmp_path / "run", **options) as t:
        assert t.join(last + 1, timeout_s=3) is None
        assert t.tree().reached == (f"as{last}",)
