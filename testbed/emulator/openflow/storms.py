"""Finding a broadcast storm, naming its loop, and ending a run in which it stays.

Frames have no time to live, so one that is flooded round a loop comes back for ever. Each switch's
broadcast and multicast frames are sampled. A storm is one frame, seen again and again on every link
of a loop. A program that merely repeats itself does not close the loop.
"""

from __future__ import annotations

import math
import socket
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from contextlib import suppress
from itertools import pairwise

from testbed.emulator.kernel import linux
from testbed.emulator.kernel.parallel import in_parallel
from testbed.emulator.observe.taps import listen
from testbed.emulator.parts import Parts
from testbed.engine.loops import find_cycle, loop_name
from testbed.engine.shaping import Direction

_HEAD_BYTES = 64
_GROUP_FRAMES: list[linux.Instruction] = [
    (0x20, 0, 0, 0xFFFFF004),  # A = the kind of its destination
    (0x15, 1, 0, socket.PACKET_BROADCAST),
    (0x15, 0, 1, socket.PACKET_MULTICAST),
    (0x06, 0, 0, _HEAD_BYTES),  # accept
    (0x06, 0, 0, 0),  # reject
]
_HOSTS_PROTOCOLS = 0x0800, 0x0806, 0x86DD
"""IPv4, ARP and IPv6."""
_MOST_READ = 100
"""At each switch, for each check."""
_LAPS, _WINDOW_S = 3, 1.5
"""A controller's own frames, such as its queries, repeat less often than this."""
_LONGEST_S = 5


def looping(crossings: Iterable[tuple[bytes, Direction]]) -> Sequence[int]:
    """Return the switches of a loop on whose every link one frame is among these, in order."""
    onward: defaultdict[tuple[bytes, int], list[int]] = defaultdict(list)
    for frame, (near, far) in (steps := list(crossings)):
        onward[frame, near].append(far)

    def following(step: tuple[bytes, Direction]) -> list[tuple[bytes, Direction]]:
        frame, (near, far) = step
        return [(frame, (far, beyond)) for beyond in onward[frame, far] if beyond != near]

    return [near for _, (near, _) in find_cycle(steps, following)]


class StormWatch:
    def __init__(self, parts: Parts) -> None:
        self._parts, self._now = parts, parts.sandbox.clock.now
        topology, plan = parts.experiment.topology, parts.experiment.addresses
        self._neighbours = {plan.interface(node): node for node in topology.nodes}
        self._taps = {
            node: parts.core.routers[node].open_socket(socket.AF_PACKET, socket.SOCK_DGRAM)
            for node in topology.nodes
            if len(topology.links) >= len(topology.nodes) and topology.degree(node) > 1
        }
        listen(self._taps.values(), _GROUP_FRAMES)
        self._seen: Counter[tuple[bytes, Direction]] = Counter()
        self._loop: Sequence[int] = ()
        self._window_s = self._began_s = self._latest_s = -math.inf
        self.warnings: list[str] = []

    def check(self) -> None:
        if (now := self._now()) > self._window_s + _WINDOW_S:
            self._seen, self._window_s = Counter(), now
        self._read()
        if now > self._latest_s + _LONGEST_S:
            self._loop = looping(step for step, count in self._seen.items() if count >= _LAPS)
            self._began_s = now
        if self._loop and self._is_busy(self._loop):
            self._latest_s = now
            self._report(loop_name(self._parts.experiment.topology, self._loop), now)

    def _read(self) -> None:
        for node, tap in self._taps.items():
            with suppress(OSError):  # It has no more.
                for _ in range(_MOST_READ):
                    head, origin = tap.recvfrom(_HEAD_BYTES, socket.MSG_DONTWAIT)
                    interface, protocol, *_, sender = origin
                    if interface in self._neighbours and protocol in _HOSTS_PROTOCOLS:
                        self._seen[sender + head, (self._neighbours[interface], node)] += 1

    def _is_busy(self, loop: Sequence[int]) -> bool:
        """Say whether frames still go all the way round. Once queues fill, each takes seconds."""
        frames = Counter(link for _, link in self._seen.elements())
        return all(frames[link] >= _LAPS for link in pairwise([*loop, loop[0]]))

    def _report(self, loop: str, now: float) -> None:
        parts = self._parts
        if not self.warnings:
            self.warnings = [f"at {now:.2f} s, a broadcast storm went round the loop {loop}"]
            parts.observer.note(self.warnings[0])
        if now >= self._began_s + _LONGEST_S:
            parts.sandbox.fail(
                f"a broadcast storm has gone round the loop {loop} for {now - self._began_s:.0f} s:"
                " use a controller that copes with loops, such as ryu.app.simple_switch_stp_13,"
                " or a topology without them"
            )
            parts.core.delay_line.set_cuts(parts.experiment.topology.links, cut=True)

    def close(self) -> None:
        list(in_parallel(socket.socket.close, self._taps.values(), threads=128))
