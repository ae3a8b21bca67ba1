"""The forwarder's tables, rewritten while its program runs on a packet that goes nowhere."""

import ctypes
import struct
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from socket import inet_aton

import pytest
from scapy.layers.inet import IP, UDP
from scapy.layers.l2 import Ether

from testbed.dataplanes.channels.emulated import Forwarder
from testbed.emulator.kernel.bpf import Object, _libbpf

pytestmark = pytest.mark.root

SOURCE, GROUP, LOOPBACK = "10.0.0.1", "232.1.1.1", 1
RIGHT, WRONG = 2, 3
REPEATS = 250  # Each takes one from the packet's TTL.


def dry_run(program, frame):
    """BPF_PROG_TEST_RUN, for which the packet has come in on the loopback interface."""
    data = ctypes.create_string_buffer(frame, len(frame))
    fields = ctypes.addressof(data), 0, len(frame), 0, 0, 0, 0, 0, 0, REPEATS
    layout = struct.Struct("NPPIIPPIIIi")
    options = ctypes.create_string_buffer(layout.pack(layout.size, *fields))
    assert _libbpf().bpf_prog_test_run_opts(program, options) == 0


def test_a_program_never_misses_an_entry_in_change_nor_sees_anothers():
    def entry(way_in, way_out):
        key = struct.pack("I4s4s", way_in, inet_aton(SOURCE), inet_aton(GROUP))
        return key, struct.pack("II", 1, way_out)

    frame = bytes(
        Ether(src="02:00:00:00:00:01", dst="01:00:5e:01:01:01")
        / IP(src=SOURCE, dst=GROUP, ttl=255)
        / UDP()
    )
    defines = {**Forwarder.DEFINES, "MOST_OUTPUTS": 8}
    with closing(Object(Forwarder.SOURCE, defines, {"counters": 4})) as forwarder:
        routes, program = forwarder.map("routes"), forwarder.program("forward")
        entries = [entry(LOOPBACK, RIGHT), entry(LOOPBACK + 1, WRONG)]
        routes.put(*entries[0])
        runs = 0
        with ThreadPoolExecutor(1) as writer:
            rewriting = writer.submit(lambda: [routes.put(*each) for each in entries * 20_000])
            while not rewriting.done():
                dry_run(program, frame)
                runs += REPEATS
            rewriting.result()
        counts = forwarder.map("counters").get(struct.pack("I", RIGHT))
    _accepted, sent, *_ = struct.unpack("4Q", counts)
    assert sent == runs > 0
