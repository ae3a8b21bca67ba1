"""The delay line's program, with socket pairs in place of TAP devices."""

import shutil
import socket
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path

import pytest

from testbed.emulator.links import delay_line
from tests.support.runs import eventually


@pytest.fixture(scope="module")
def program(tmp_path_factory):
    if not shutil.which("cc"):
        pytest.skip("it needs a C compiler")
    path, source = tmp_path_factory.mktemp("line") / "line", Path(delay_line.__file__)
    flags = "-O2", "-pthread", "-Wall", "-Werror", f"-I{source.parents[1] / 'kernel'}"
    subprocess.run(["cc", *flags, source.with_suffix(".c"), "-o", path], check=True)
    return path


class Line:
    def __init__(self, program, stack, delays_s, threads):
        pairs = [socket.socketpair(type=socket.SOCK_SEQPACKET) for _ in 2 * delays_s]
        for ours, theirs in pairs:
            stack.enter_context(ours).settimeout(30)
            stack.enter_context(theirs).setblocking(False)
        far = [theirs.fileno() for _, theirs in pairs]
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        process = subprocess.Popen([program, str(threads)], pass_fds=far, **pipes)
        self._process = stack.enter_context(process)
        self.ends = [(pairs[2 * n][0], pairs[2 * n + 1][0]) for n in range(len(delays_s))]
        for n, delay_s in enumerate(delays_s):
            assert self.ask(f"link {far[2 * n]} {far[2 * n + 1]} {delay_s * 1e9:.0f} 0 0 1") == [n]

    def ask(self, command):
        print(command, file=self._process.stdin, flush=True)
        return list(map(int, self._process.stdout.readline().split()))


@pytest.fixture
def line(program):
    with ExitStack() as stack:
        yield lambda *delays_s, threads=4: Line(program, stack, delays_s, threads)


def test_a_frame_takes_its_delay_in_both_directions(line):
    ((near, far),) = line(0.03).ends
    for sender, receiver in (near, far), (far, near):
        sent_s = time.monotonic()
        sender.send(b"frame")
        assert receiver.recv(99) == b"frame"
        assert time.monotonic() - sent_s >= 0.03


@pytest.mark.parametrize("start", ["0800 45c0", "86dd 6c00"], ids=["IPv4", "IPv6"])
def test_network_control_has_room_in_a_queue_that_data_has_filled(line, start):
    wires = line(0)
    ((near, far),) = wires.ends
    wires.ask("shape 0 0 0 0 8000 0")  # Each frame takes 75 ms, and the queue holds 50.
    data, control = bytes(75), (bytes(12) + bytes.fromhex(start)).ljust(75, b"\0")
    for frame in data, control:
        near.send(frame)
    assert [far.recv(99), far.recv(99)] == [data, control]


def test_many_threads_keep_each_link_in_order_and_lose_nothing(line):
    wires = line(*[0.001 * (n % 3) for n in range(12)])
    frames = [b"%d" % n for n in range(100)]  # As many as a socket surely holds.

    def exchange(ends):
        for _ in range(10):
            for frame in frames:
                ends[0].send(frame)
            assert [ends[1].recv(99) for _ in frames] == frames

    with ThreadPoolExecutor(12) as senders:
        list(senders.map(exchange, wires.ends))
    eventually(lambda: wires.ask("stats")[0] == 12_000)


def test_one_direction_can_be_changed(line):
    wires = line(0.001)
    ((near, far),) = wires.ends
    wires.ask("shape 0 0 0 1 0 0")
    wires.ask("shape 0 1 40000000 0 0 0")
    near.send(b"lost")
    sent_s = time.monotonic()
    far.send(b"slow")
    assert near.recv(99) == b"slow"
    assert time.monotonic() - sent_s >= 0.04
    wires.ask("shape 0 0 0 0 0 0")
    near.send(b"kept")
    assert far.recv(99) == b"kept"


def test_jitter_spreads_the_delay_and_keeps_the_order(line):
    wires = line(0.001)
    ((near, far),) = wires.ends
    wires.ask("shape 0 0 0 0 0 20000000")
    taken_s = []
    for _ in range(30):
        sent_s = time.monotonic()
        near.send(b"alone")
        far.recv(99)
        taken_s.append(time.monotonic() - sent_s)
    assert sum(time_s > 0.005 for time_s in taken_s) > 5
    frames = [b"%d" % n for n in range(100)]
    for frame in frames:
        near.send(frame)
    assert [far.recv(99) for _ in frames] == frames


def test_one_command_cuts_many_links(line):
    wires = line(*[0.001] * 120)
    wires.ask("cut " + " ".join(map(str, range(119))))
    for near, _ in wires.ends:
        near.send(b"frame")
    assert wires.ends[-1][1].recv(99) == b"frame"
    eventually(lambda: wires.ask("stats")[0] == 1)


@pytest.mark.slow
def test_a_cut_loses_what_was_on_the_link_even_if_it_is_mended_at_once(line):
    wires = line(2, 0.001, threads=1)
    (near, far), (other_near, other_far) = wires.ends
    near.send(b"on the link")
    other_near.send(b"behind it")
    assert other_far.recv(99) == b"behind it"  # So the line has taken both.
    before = time.time_ns()
    (instant,) = wires.ask("cut 0")
    assert before <= instant <= time.time_ns()
    wires.ask("mend 0")
    near.send(b"after")
    assert far.recv(99) == b"after"
