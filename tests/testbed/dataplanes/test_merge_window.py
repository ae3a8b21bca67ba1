"""`merge.bpf.h`, as the kernel runs it on packets that the test makes up."""

import ctypes
import socket
import struct
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from random import Random

import pytest
from scapy.layers.inet import UDP
from scapy.layers.inet6 import IPv6

from controllers.agent import Channel, Replicate
from controllers.wire.family import family_of_packet
from testbed.dataplanes.tunnels.merge import MergeTable, SwitchMerge
from traffic import rtp

pytestmark = pytest.mark.root

CHANNEL = Channel("10.0.1.130", "232.1.1.1")
OLD, NEW = "10.0.2.2", "10.0.3.2"
LOOPBACK = 1
"""The interface that the kernel's test runs claim to be on."""


def udp(source, destination, port, payload, fragment=0, identification=0):
    addresses = socket.inet_aton(source) + socket.inet_aton(destination)
    ip = struct.pack(
        "!BxHHHBBxx", 0x45, 28 + len(payload), identification, fragment, 64, socket.IPPROTO_UDP
    )
    return ip + addresses + struct.pack("!HHHxx", 40000, port, 8 + len(payload)) + payload


def datagram(payload, **fields):
    return udp(CHANNEL.source, CHANNEL.group, 5001, payload, **fields)


def packets(numbers, ssrc=7, began_ns=0):
    return [datagram(rtp.header(ssrc, n, began_ns + n * 100_000)) for n in numbers]


class Xtr:
    def __init__(self, merge):
        self._program, self._table = merge.program, MergeTable(merge.parents, 2, LOOPBACK)
        self._run = ctypes.CDLL("libbpf.so").bpf_prog_test_run_opts

    def accept(self, *parents):
        self._table.apply(Replicate(CHANNEL, parents, deliver=True))

    def passes(self, packet, program=None):
        kind = family_of_packet(packet).ether_type.to_bytes(2, "big")
        frame = ctypes.create_string_buffer(bytes(12) + kind + packet)
        layout = struct.Struct("QQ8xI28xI4x")  # bpf_test_run_opts, as far as its result.
        fields = layout.pack(layout.size, ctypes.addressof(frame), len(frame) - 1, 0)
        options = ctypes.create_string_buffer(fields)
        assert self._run(program or self._program, options) == 0
        return layout.unpack_from(options)[-1] == 0

    def passed(self, sent):
        return list(filter(self.passes, sent))


@pytest.fixture
def xtr():
    with closing(SwitchMerge()) as merge:
        yield Xtr(merge)


def test_a_way_that_lags_by_5000_packets_adds_only_what_was_lost_across_a_wrap(xtr):
    xtr.accept(NEW, OLD)
    sent, random = packets(range(62_000, 67_000)), Random(1)
    first = [packet for packet in sent if random.random() < 0.9]
    assert xtr.passed(first) == first
    assert sorted(xtr.passed(sent)) == sorted(set(sent) - set(first))


def test_a_slower_parent_repeats_nothing_from_before_the_change(xtr):
    xtr.accept(OLD)
    assert len(xtr.passed(packets(range(100)))) == 100
    xtr.accept(NEW)
    assert xtr.passed(packets(range(50, 120))) == packets(range(100, 120))


def test_the_same_numbers_pass_after_a_wrap_a_restart_or_in_another_stream(xtr):
    xtr.accept(NEW, OLD)
    again = packets(range(2**16, 2**16 + 20)), packets(range(20), began_ns=10**9)
    for sent in packets(range(20)), *again, packets(range(20), ssrc=8):
        assert xtr.passed(sent + sent) == sent


def test_each_child_gets_one_copy(xtr):
    xtr.accept(NEW, OLD)
    children = "10.0.8.2", "10.0.9.2"
    sent = [udp(OLD, to, 4341, bytes(8) + inner) for inner in packets(range(9)) for to in children]
    assert xtr.passed(sent + sent) == sent


def test_with_one_parent_even_equal_packets_pass(xtr):
    xtr.accept(OLD)
    sent = packets(range(20)) * 2
    assert xtr.passed(sent) == sent


def test_other_traffic_passes_even_if_it_looks_like_rtp(xtr):
    xtr.accept(NEW, OLD)
    constant = [datagram(b"\x80" * 100)] * 20
    text = [datagram(b"%04d is not a packet of RTP" % n) for n in range(10)] * 2
    fragments = [datagram(rtp.header(7, n, 0), fragment=100) for n in range(10)] * 2
    for sent in constant, text, fragments, [datagram(b"\x80")] * 2:
        assert xtr.passed(sent) == sent


def test_other_traffic_is_merged_by_its_identification(xtr):
    xtr.accept(NEW, OLD)
    sent = [datagram(b"the same", identification=n) for n in range(1, 20)]
    assert xtr.passed(sent + sent) == sent


def test_of_the_very_first_packet_to_rtps_port_only_one_copy_passes(xtr):
    xtr.accept(NEW, OLD)
    first = udp(CHANNEL.source, CHANNEL.group, rtp.STREAM_PORT, rtp.header(7, 0, 0))
    assert xtr.passed([first, first]) == [first]


def test_of_two_copies_at_once_exactly_one_passes(xtr):
    xtr.accept(NEW, OLD)
    xtr.passed(packets(range(2)))
    with ThreadPoolExecutor(2) as pool:
        for start in range(2, 4000, 200):
            sent = packets(range(start, start + 200))
            one, other = pool.map(xtr.passed, [sent, sent])
            assert sorted(one + other) == sorted(sent)


def test_ipv6_is_merged_unless_one_parent_brings_a_packet_twice():
    channel = Channel("2001:db8:1:1::2", "ff3e::9")
    old, new, own, child = (f"2001:db8:{n}::2" for n in range(2, 6))

    def tunnelled(text, start, end):
        packet = IPv6(src=channel.source, dst=channel.group) / UDP(dport=5001) / text
        return bytes(IPv6(src=start, dst=end) / UDP(dport=4341) / (bytes(8) + bytes(packet)))

    def relays(text, parent):
        assert xtr.passes(tunnelled(text, parent, own), merge.on_input)
        return xtr.passes(tunnelled(text, own, child))

    with closing(SwitchMerge(ip="6")) as merge:
        xtr = Xtr(merge)
        MergeTable(merge.parents, LOOPBACK, 2).apply(Replicate(channel, (new, old), (child,)))
        assert [relays(b"once", parent) for parent in (old, new)] == [True, False]
        assert [relays(b"again", old) for _ in range(3)] == [True] * 3
        assert [relays(b"another", parent) for parent in (new, old)] == [True, False]
