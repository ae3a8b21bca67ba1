"""Tunnels that SRT's or RIST's own programs carry, with a sender and a receiver for each.

They run on the xTRs. `handover.py` gives the senders their packets, and takes the receivers'.
"""

from __future__ import annotations

import threading
from collections.abc import Callable, Sequence

from testbed.dataplanes.tunnels.handover import RECEIVED_PORT, sending_ports
from testbed.emulator.kernel.sandbox import Process
from testbed.emulator.parts import Parts
from testbed.engine.threads import start_thread
from topologies import as_name

_COMMANDS = {
    "srt": (
        "srt-live-transmit udp://127.0.0.1:{port} srt://{child}:5020?latency={ms}&payloadsize=1456",
        "srt-live-transmit srt://:5020?latency={ms}&payloadsize=1456 udp://127.0.0.1:{port}",
    ),
    "rist": (
        "ristsender -p 0 -S 0 -i udp://@127.0.0.1:{port} -o rist://{child}:5022?buffer={ms}",
        "ristreceiver -p 0 -S 0 -i rist://@{child}:5022?buffer={ms} -o udp://127.0.0.1:{port}",
    ),
}
"""Each transport's sender and receiver. `fingerprint.h` knows their packets by these ports."""
_LOOK_EVERY_S = 0.1


class TransportPrograms:
    def __init__(self, parts: Parts, parents: Callable[[int], Sequence[int]]) -> None:
        """`parents` returns the ASes that an AS's agent takes the stream from."""
        assert parts.experiment.transport
        self._name, self._latency_ms = parts.experiment.transport
        self._parts, self._parents = parts, parents
        self._ports = sending_ports(parts.experiment)
        self._tunnels: dict[int, tuple[int, list[Process]]] = {}
        """Each AS's parent, and the programs at both ends."""
        self._ending = threading.Event()
        self._thread = start_thread(self._name, self._run, parts.sandbox.fail)

    def close(self) -> None:
        self._ending.set()
        self._thread.join()

    def _run(self) -> None:
        while not self._ending.wait(_LOOK_EVERY_S):
            for node in self._parts.sites.copy():
                self._follow_agent(node)

    def _follow_agent(self, node: int) -> None:
        """Keep an AS's tunnel for as long as its agent keeps that parent, and then replace it."""
        parents = self._parents(node)
        if node in self._tunnels and self._tunnels[node][0] not in parents:
            self._parts.sandbox.kill_all(self._tunnels.pop(node)[1])
        if parents and node not in self._tunnels:
            parent, rloc = parents[0], self._parts.experiment.addresses[node].rloc
            sender, receiver = _COMMANDS[self._name]
            programs = [
                self._start(receiver, node, f"from-{as_name(parent)}", rloc, RECEIVED_PORT),
                self._start(sender, parent, f"to-{as_name(node)}", rloc, self._ports[rloc]),
            ]
            self._tunnels[node] = parent, programs

    def _start(self, command: str, node: int, way: str, child: str, port: int) -> Process:
        xtr = self._parts.sites[node].xtr
        assert xtr
        words = command.format(child=child, port=port, ms=self._latency_ms).split()
        return self._parts.sandbox.daemon(f"{self._name}-{as_name(node)}-{way}", xtr, words)
