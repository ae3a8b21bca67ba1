"""The kernel's log of arrivals gives the figures that reading the socket gives."""

import socket
import time
from contextlib import ExitStack, closing

import pytest

from testbed.emulator.kernel.namespace import Namespace
from testbed.emulator.sites.arrivals import ArrivalLog
from testbed.measure.viewer import over_run
from traffic import rtp
from traffic.receiver import Receiver
from traffic.reception import Reception
from traffic.video import PAYLOAD_BYTES

pytestmark = pytest.mark.root

SSRC = 7


class Host:
    """A receiver on a loopback address, in a namespace of the test's own."""

    def __init__(self, stack, namespace, address, origin_ns):
        self.reception, self.address = Reception(0.005), address
        self.reception.join(0)
        with namespace.entered():
            self.receiver = Receiver(address, "127.0.0.1", address, SSRC, self.reception, origin_ns)
            self._sender = stack.enter_context(socket.socket(type=socket.SOCK_DGRAM))
        stack.callback(self.receiver.close)

    def send(self, numbers, ssrc=SSRC, size=PAYLOAD_BYTES):
        for number in numbers:
            packet = rtp.header(ssrc, number, time.time_ns() - 20_000_000) + bytes(size)
            self._sender.sendto(packet, (self.address, rtp.STREAM_PORT))

    def figures(self):
        self.receiver.read()
        r = self.reception
        gaps = [(gap.numbers, gap.lost) for gap in r.gaps(r.last_s)]
        return r.received, r.duplicates, r.malformed, r.highest, gaps


@pytest.fixture
def hosts(monkeypatch):
    monkeypatch.setattr("testbed.emulator.sites.arrivals._BYTES", 1 << 16)  # 1,638 packets.
    origin_ns = time.time_ns()
    with ExitStack() as stack:
        namespace = stack.enter_context(closing(Namespace.create("test", {})))
        log = stack.enter_context(closing(ArrivalLog(origin_ns)))
        plain, *logged = (Host(stack, namespace, f"127.0.0.{n}", origin_ns) for n in (2, 3, 4))
        for host in logged:
            log.add(host.receiver)
        yield log, plain, *logged


def test_gaps_duplicates_late_and_foreign_packets_count_the_same(hosts):
    log, *everyone = hosts
    for numbers in range(5, 50), range(53, 60), [59, 51, 2], range(60, 90):
        for number in numbers:
            for host in everyone:
                host.send([number])
        log.read()
    for host in everyone:
        host.send([90], ssrc=8)
        host.send([91], size=10)
    log.read()
    expected = 84, 1, 2, 89, [(range(50, 53), 2)]
    assert [host.figures() for host in everyone] == 3 * [expected]
    assert [host.receiver.logged for host in everyone] == [0, 86, 86]
    for host in everyone:
        assert host.reception.latency_s == pytest.approx(0.021, abs=0.0011)
    assert log.drops([host.receiver for host in everyone]) == 0


def test_a_full_log_leaves_packets_to_the_socket_and_then_goes_round(hosts):
    log, _, host, _ = hosts
    for first in range(0, 6000, 2000):
        host.send(range(first, first + 2000))
        log.read()
        assert host.figures() == (first + 2000, 0, 0, first + 1999, [])
    assert 4000 < host.receiver.logged < 6000
    assert log.drops([host.receiver]) == 0


def test_what_neither_can_hold_is_counted_as_dropped(hosts):
    log, _, host, _ = hosts
    host.receiver.stream_socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 20_000)
    host.send(range(2000))
    dropped = log.drops([host.receiver])
    assert 0 < dropped == 2000 - host.figures()[0]


def test_batches_give_the_viewer_the_figures_of_single_packets(hosts, monkeypatch):
    log, _, host, _ = hosts
    single, add_logged = Reception(0.005), host.receiver.add_logged
    single.join(0)

    def add_both_ways(ssrc, first, sent_s, latencies_s, batch=None):
        add_logged(ssrc, first, sent_s, latencies_s, batch)
        for number, (went_s, latency_s) in enumerate(zip(sent_s, latencies_s, strict=True), first):
            single.add(number, went_s, went_s + latency_s)

    monkeypatch.setattr(host.receiver, "add_logged", add_both_ways)
    for numbers in range(20), [*range(20, 100), 102, 101], range(103, 300):
        host.send(numbers)
        log.read()
    assert host.reception.received == 299
    assert over_run(host.reception, single.last_s) == pytest.approx(
        over_run(single, single.last_s), abs=0.002
    )


def test_a_recording_takes_over_from_the_log_with_no_gap(hosts, tmp_path):
    log, _, host, _ = hosts
    host.send(range(10))
    log.remove(host.receiver)
    host.receiver.recording = (tmp_path / "h.ts").open("wb", buffering=0)
    host.send(range(10, 15))
    assert host.figures() == (15, 0, 0, 14, [])
    assert (tmp_path / "h.ts").stat().st_size == 5 * PAYLOAD_BYTES
    assert log.drops([host.receiver]) == 0
