"""Mininet's `iperf`, with a limit on every wait.

Mininet's own kills every iperf that it finds, and waits for a line that iperf 2.1 does not print.
"""

from __future__ import annotations

import re
import signal
import socket
import subprocess
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from mininet.log import output

from controllers.wire.family import IPV6, family_of
from testbed.emulator.mininet.nodes import Node
from testbed.emulator.mininet.refusals import require
from testbed.errors import BadInput

PATIENCE_S = 10.0
"""How long each step may take, beyond the time of the test itself."""
_POLL_S = 0.02
_RATE = re.compile(r"[\d.]+ \w+/sec")
_LISTENING = {"TCP": "0A", "UDP": "07"}
"""A server's state in /proc/net/tcp and /proc/net/udp."""


def measure(
    hosts: Sequence[Node], kind: str, udp_rate: str, unit: str | None, seconds: float, port: int
) -> list[str]:
    """Return the server's rate and the client's, after `udp_rate` if the test is of UDP."""
    if len(hosts) != 2:
        raise BadInput("iperf takes two hosts: the client, then the server")
    if kind not in _LISTENING:
        raise BadInput(f"l4Type is 'TCP' or 'UDP', not {kind!r}")
    if not seconds > 0:
        raise BadInput(f"iperf needs more than {seconds} seconds")
    client, server = hosts
    program, address = require("iperf"), server.IP()
    if family_of(client.IP()) is not family_of(address):
        raise BadInput(
            f"iperf needs one address family, and {client} and {server} differ in theirs"
        )
    output(f"*** Iperf: testing {kind} bandwidth between {client} and {server}\n")
    while port in _ports_in_use(server, kind):
        output(f"*** Port {port} of {server} is in use, so trying {port + 1}\n")
        port += 1
    _await_path(client, server)
    both = [program, "-p", str(port), *(["-f", unit] if unit else [])]
    if family_of(address) is IPV6:
        both.append("-V")
    sending = ["-c", address, "-t", str(seconds)]
    if kind == "UDP":
        both.append("-u")
        sending += ["-b", str(udp_rate)]
    with _running(server, [*both, "-s"]) as receiver:
        if not receiver.wait_listening(kind, port):
            raise receiver.failure()
        with _running(client, [*both, *sending]) as sender:
            sender.wait_ended(seconds + PATIENCE_S)
            sent = sender.rate()
            receiver.wait_for_rate()
            result = [receiver.rate(), sent]
    if kind == "UDP":
        result.insert(0, udp_rate)
    output(f"*** Results: {result}\n")
    return result


def _ports_in_use(node: Node, kind: str) -> set[int]:
    tables = kind.lower(), *([f"{kind.lower()}6"] if family_of(node.IP()) is IPV6 else [])
    read = node.home().namespace.read
    rows = [row.split() for table in tables for row in read(table).splitlines()[1:]]
    return {int(row[1].partition(":")[2], 16) for row in rows if row[3] == _LISTENING[kind]}


def _await_path(client: Node, server: Node) -> None:
    """Even a refused connection shows that packets pass both ways."""
    namespace, deadline = client.home().namespace, time.monotonic() + PATIENCE_S
    while time.monotonic() < deadline:
        with namespace.open_socket(
            family_of(server.IP()).socket_family, socket.SOCK_STREAM
        ) as probe:
            probe.settimeout(max(_POLL_S, deadline - time.monotonic()))
            try:
                with suppress(ConnectionRefusedError):
                    probe.connect((server.IP(), 9))  # The discard port.
            except OSError:
                time.sleep(10 * _POLL_S)
            else:
                return
    raise BadInput(f"iperf: {client} did not reach {server} in {PATIENCE_S:g} s; is a link down?")


class _Iperf:
    def __init__(self, node: Node, command: list[str], log: Path) -> None:
        self._node, self._log = node, log
        with log.open("ab") as file:
            self.process = node.popen(command, stdout=file, stderr=file)

    def _output(self) -> str:
        return self._log.read_text(errors="replace")

    def _ticks(self, seconds: float) -> Iterator[None]:
        """Yields again and again, until the time is up or the process has ended."""
        deadline = time.monotonic() + seconds
        while self.process.poll() is None and time.monotonic() < deadline:
            yield
            time.sleep(_POLL_S)

    def wait_listening(self, kind: str, port: int) -> bool:
        return any(port in _ports_in_use(self._node, kind) for _ in self._ticks(PATIENCE_S))

    def wait_for_rate(self) -> None:
        if not any(_RATE.search(self._output()) for _ in self._ticks(PATIENCE_S)):
            self.wait_ended(0)

    def wait_ended(self, seconds: float) -> None:
        """If it takes longer it is interrupted, on which it reports what it has."""
        try:
            self.process.wait(seconds)
        except subprocess.TimeoutExpired:
            self.process.send_signal(signal.SIGINT)
            with suppress(subprocess.TimeoutExpired):
                self.process.wait(PATIENCE_S / 5)

    def rate(self) -> str:
        if not (rates := _RATE.findall(self._output())):
            raise self.failure()
        return str(rates[-1])

    def failure(self) -> BadInput:
        lines = [line for line in self._output().splitlines() if line.strip("- ")]
        return BadInput(f"iperf on {self._node} gave no rate: {'; '.join(lines) or 'no output'}")


@contextmanager
def _running(node: Node, command: list[str]) -> Iterator[_Iperf]:
    with tempfile.NamedTemporaryFile(prefix="iperf-") as log:
        iperf = _Iperf(node, command, Path(log.name))
        try:
            yield iperf
        finally:
            iperf.process.kill()
            iperf.process.wait()
