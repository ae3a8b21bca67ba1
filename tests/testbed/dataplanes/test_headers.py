"""What the encapsulations write, and what they do with the TTL and with congestion marks."""

import ctypes
import struct
from contextlib import closing
from random import Random

import pytest
from scapy.layers.inet import IP, UDP
from scapy.layers.inet6 import IPv6
from scapy.layers.l2 import Ether

from controllers.agent import Channel, Replicate
from controllers.wire.bier import MOST_HOPS, bit_strings
from controllers.wire.lisp.data import DataHeader, NextProtocol
from testbed import Testbed
from testbed.config.addressing import FAMILIES, AddressPlan, mac_for
from testbed.dataplanes.bit_strings.emulated import BierForwarder
from testbed.dataplanes.tunnels.kernel_xtr import KernelXtrs, XtrTable
from testbed.emulator.kernel.bpf import Object, _libbpf
from topologies import load

LOOPBACK, ABSENT, DROP, REDIRECT = 1, 999_999, 2, 7
NOT_ECT, ECT_1, ECT_0, CE = range(4)
CHANNEL = Channel("10.0.2.130", "232.9.9.9")
MACS = {"src": "02:00:00:00:00:01", "dst": "02:00:00:00:00:02"}


def dry_run(program, frame):
    """The verdict and the frame, after BPF_PROG_TEST_RUN as if on the loopback interface."""
    before = ctypes.create_string_buffer(frame, len(frame))
    after = ctypes.create_string_buffer(2000)
    layout = struct.Struct("NPPIIPPIIIi")
    buffers = ctypes.addressof(before), ctypes.addressof(after), len(frame), len(after)
    options = ctypes.create_string_buffer(layout.pack(layout.size, *buffers, 0, 0, 0, 0, 0, 1))
    assert _libbpf().bpf_prog_test_run_opts(program, options) == 0
    fields = layout.unpack_from(options)
    return fields[9], after.raw[: fields[4]]


def header(source, destination, tos=0, ttl=64, **only_ipv4):
    if ":" in source:
        return IPv6(src=source, dst=destination, tc=tos, hlim=ttl)
    return IP(src=source, dst=destination, tos=tos, ttl=ttl, **only_ipv4)


def datagram(channel=CHANNEL, payload=b"hello", **fields):
    return header(channel.source, channel.group, **fields) / UDP(sport=9, dport=9) / payload


class Xtr:
    """as7's program, for a channel from as2. Scapy makes the frames, and so the checksums."""

    def __init__(self, xtrs, ip):
        self.plan = plan = AddressPlan(load("tiny"), ip=ip)
        self.channel = Channel(plan[2].host, plan.site_family.group(8))
        self._xtrs, self._tables = xtrs, []

    def hold(self, parents=(), children=(), deliver=False):
        while self._tables:
            self._tables.pop().clear()
        uplink, lan = (LOOPBACK, ABSENT) if parents else (ABSENT, LOOPBACK)
        self._tables.append(table := XtrTable(self._xtrs.routes, self.plan[7], uplink, lan))
        rlocs = (tuple(self.plan[node].rloc for node in nodes) for nodes in (parents, children))
        table.apply(Replicate(self.channel, *rlocs, deliver))

    def tunnelled(self, packet, start, end, tos=0, ttl=255, **udp):
        outer = header(self.plan[start].rloc, self.plan[end].rloc, tos, ttl, id=0, flags="DF")
        udp = {"chksum": 0 if outer.version == 4 else None, **udp}
        lisp = DataHeader(instance_id=0, next_protocol=NextProtocol[f"IPV{packet.version}"])
        macs = Ether(src=mac_for(self.plan[start].rloc), dst=mac_for(self.plan[start].router))
        return bytes(macs / outer / UDP(dport=4341, **udp) / (lisp.encode() + bytes(packet)))

    def run(self, frame):
        return dry_run(self._xtrs._object.program("forward"), frame)


@pytest.fixture(params=FAMILIES, scope="module")
def xtr(request):
    with closing(KernelXtrs(7, ip=request.param)) as xtrs:
        yield Xtr(xtrs, request.param)


@pytest.mark.root
def test_an_xtr_passes_congestion_marks_inwards_as_rfc_6040_says(xtr):
    figure_4 = {
        NOT_ECT: {NOT_ECT: NOT_ECT, ECT_0: NOT_ECT, ECT_1: NOT_ECT, CE: None},
        ECT_0: {NOT_ECT: ECT_0, ECT_0: ECT_0, ECT_1: ECT_1, CE: CE},
        ECT_1: {NOT_ECT: ECT_1, ECT_0: ECT_1, ECT_1: ECT_1, CE: CE},
        CE: {NOT_ECT: CE, ECT_0: CE, ECT_1: CE, CE: CE},
    }
    xtr.hold(parents=[2], deliver=True)
    for inner, row in figure_4.items():
        for outer, expected in row.items():
            packet = datagram(xtr.channel, tos=0xB8 | inner, ttl=9)
            verdict, frame = xtr.run(xtr.tunnelled(packet, 2, 7, tos=outer, ttl=3))
            assert verdict == (DROP if expected is None else REDIRECT)
            if expected is not None:
                delivered = datagram(xtr.channel, tos=0xB8 | expected, ttl=8)
                assert frame == bytes(Ether(src=mac_for(xtr.plan[7].gateway)) / delivered)


@pytest.mark.root
@pytest.mark.parametrize("parents", [[], [2]])
def test_an_xtr_writes_the_tunnel_that_scapy_would_for_a_packet_of_any_size(xtr, parents):
    """What is left of the frame is the last child's copy."""
    xtr.hold(parents, children=[3, 5])
    for size in *range(130), 1451, 1452:
        payload = Random(size).randbytes(size)
        packet, sent = (datagram(xtr.channel, payload, tos=0xBA, ttl=ttl) for ttl in (9, 8))
        _, frame = xtr.run(
            xtr.tunnelled(packet, 2, 7) if parents else bytes(Ether(**MACS) / packet)
        )
        assert frame == xtr.tunnelled(sent, 7, 5, tos=0xBA, sport=Ether(frame).sport)


@pytest.mark.root
def test_an_xtr_takes_only_its_parents_packets_with_hops_left_and_no_wrong_checksum(xtr):
    xtr.hold(parents=[2], deliver=True)
    packet = datagram(xtr.channel, ttl=2)
    assert xtr.run(xtr.tunnelled(packet, 2, 7, chksum=0))[0] == REDIRECT
    assert xtr.run(xtr.tunnelled(packet, 3, 7))[0] == DROP
    assert xtr.run(xtr.tunnelled(datagram(xtr.channel, ttl=1), 2, 7))[0] == DROP
    if xtr.plan.family.version == 6:
        assert xtr.run(xtr.tunnelled(packet, 2, 7).replace(b"hello", b"jello"))[0] == DROP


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
