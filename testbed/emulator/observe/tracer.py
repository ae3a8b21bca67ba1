"""Finding a stream's tree by watching the same few packets at every router.

Nothing here depends on the protocol, or on what its agents believe. A packet is recognised by its
RTP header, which is at a fixed distance from its end under any encapsulation.

On a large map, only the routers that the packet is likely to cross are watched. If one of those
sends it to another, that is added and a later packet is followed, until none leaves the set.
"""

from __future__ import annotations

import heapq
import socket
from collections import defaultdict
from collections.abc import Collection, Iterable
from contextlib import suppress
from functools import partial

from testbed.config.experiment import Experiment
from testbed.emulator.kernel import linux
from testbed.emulator.kernel.interfaces import SITE_INTERFACE
from testbed.emulator.kernel.sandbox import Sandbox
from testbed.emulator.links.core import Core
from testbed.emulator.links.diversion import TAP_PREFIX
from testbed.emulator.observe.taps import MOST_TAPPED_WHOLE, Taps, add_taps, listen
from testbed.emulator.sites.hosts import Hosts, ssrc_of
from testbed.engine.observations import Hop, Stream, Trace
from testbed.errors import RunFailed
from traffic import rtp
from traffic.receiver import arrivals

_PACKETS = 5
"""Where random loss may cut one packet's tree short, we follow this many and keep the best."""
_SLACK_S = 0.02
_AIMING_S = 0.0002
"""A first guess at the time that one tap takes."""
Sightings = defaultdict[int, list[tuple[int, Hop]]]
"""Each packet's hops, with their times."""


def _only(ssrc: int, numbers: range) -> list[linux.Instruction]:
    return [
        (0x80, 0, 0, 0),  # A = the packet's length
        (0x35, 0, 8, rtp.PACKET_BYTES),  # too short: reject
        (0x14, 0, 0, rtp.PACKET_BYTES),
        (0x07, 0, 0, 0),  # X = where RTP starts
        (0x40, 0, 0, rtp.SSRC_OFFSET),
        (0x15, 0, 4, ssrc),  # another stream: reject
        (0x40, 0, 0, rtp.NUMBER_OFFSET),
        (0x35, 0, 2, numbers.start),
        (0x35, 1, 0, numbers.stop),
        (0x06, 0, 0, 0xFFFF),  # accept
        (0x06, 0, 0, 0),  # reject
    ]


def trace_of(
    number: int, sightings: Iterable[tuple[int, Hop]], stream: Stream, now: float
) -> Trace:
    """Return one packet's trace, from its hops and their times.

    A busy host may drop the packet after the network has delivered it. So a receiver that is
    getting the stream also counts as reached if its router passed the packet into its site.
    """
    hops = tuple(hop for _, hop in sorted(sightings, key=lambda sighting: sighting[0]))
    entered, members = {hop.upstream for hop in hops if not hop.downstream}, stream.members
    reached = frozenset(
        node
        for node, reception in members.items()
        if reception.has(number) or (node in entered and reception.is_served(now))
    )
    return Trace(hops, reached, frozenset(members) - reached)


class Tracer:
    def __init__(
        self,
        sandbox: Sandbox,
        core: Core,
        hosts: Hosts,
        experiment: Experiment,
        taps: Taps,
        has_tunnels: bool = True,
    ) -> None:
        self._has_tunnels = has_tunnels
        self._sandbox, self._core, self._hosts = sandbox, core, hosts
        self._experiment, self._taps = experiment, taps
        self._neighbours = {experiment.addresses.interface(n): n for n in experiment.topology.nodes}

    def trace(self, stream: Stream) -> Trace:
        routers = self._core.routers
        likely = {stream.source, *stream.members, *self._taps.latest}
        if len(routers) <= MOST_TAPPED_WHOLE:
            likely = set(routers)
        with self._taps.opened({node: routers[node] for node in likely}) as taps:
            while True:
                sent_to: set[int] = set()
                numbers, seen = self._watch(stream, taps, sent_to)
                if sent_to <= taps.keys():
                    break
                add_taps(taps, {node: routers[node] for node in sent_to})
        self._taps.latest = sent_to
        # On a busy machine, the receivers may not have been read since the packets came.
        with suppress(OSError):  # A recording has filled the disk, which the watcher reports.
            self._hosts.read()
        now = self._hosts.read_until_s
        traces = [trace_of(number, seen[number], stream, now) for number in reversed(numbers)]
        return max(traces, key=lambda trace: len(trace.reached))

    def _watch(
        self, stream: Stream, taps: dict[int, socket.socket], sent_to: set[int]
    ) -> tuple[range, Sightings]:
        """Follow the next few packets. `sent_to` gets each router that one was sent to."""
        numbers = self._aim(stream, taps.values())
        self._await_passage(stream, numbers)
        seen: Sightings = defaultdict(list)
        read = partial(self._read, taps, numbers, ssrc_of(stream), seen, sent_to)
        # A second copy may be far behind the first, but is seen again after each link.
        while read() and self._experiment.is_protected:
            self._await_links(1)
        return numbers, seen

    def _sent(self, stream: Stream) -> int:
        if self._hosts.is_halted:
            raise RunFailed("the stream has been halted, so there is no packet to follow")
        return self._hosts.source_state(stream).sent

    def _aim(self, stream: Stream, taps: Collection[socket.socket]) -> range:
        """Set the taps for packets that the source has yet to send."""
        interval_s = self._experiment.interval_s
        links = self._core.shapings.at_worst().stream_links
        is_lossy = any(link.loss or link.bandwidth_mbps for link in links)
        wanted = _PACKETS if is_lossy else 1
        lead_s = self._sandbox.clock.network(_SLACK_S + _AIMING_S * len(taps))
        while True:
            began = self._sandbox.clock.monotonic()
            first = self._sent(stream) + int(lead_s / interval_s)
            numbers = range(first, first + wanted)
            listen(taps, _only(ssrc_of(stream), numbers))
            if self._sent(stream) <= first:
                return numbers
            lead_s = 1.5 * max(lead_s, self._sandbox.clock.monotonic() - began)

    def _await_passage(self, stream: Stream, numbers: range) -> None:
        """Wait until the packets are sent, have reached the receivers, and can be on no link."""
        wait = self._sandbox.wait_despite_failure
        wait(lambda: self._sent(stream) >= numbers.stop, timeout_s=60)
        members, now = stream.members.values(), self._hosts.read_until_s
        served = [reception for reception in members if reception.is_served(now)]
        wait(lambda: all(r.highest >= numbers[-1] for r in served), timeout_s=1)
        # With a receiver out, copies may be on their way to a dead end by any path.
        self._await_links(1 if len(served) == len(members) else 8)

    def _await_links(self, count: int) -> None:
        """For as long as a packet takes to cross so many of the slowest links."""
        delays_ms = (link.delay_ms for link in self._core.shapings.at_worst().stream_links)
        longest_s = sum(heapq.nlargest(count, delays_ms)) / 1000
        wait = self._sandbox.wait_despite_failure
        until_s = self._hosts.read_until_s + longest_s + _SLACK_S
        wait(lambda: self._hosts.read_until_s >= until_s, timeout_s=longest_s + 1)

    def _read(
        self,
        taps: dict[int, socket.socket],
        numbers: range,
        ssrc: int,
        seen: Sightings,
        sent_to: set[int],
    ) -> bool:
        """Add to `seen`, and say whether there was anything. A hop counts where it arrives."""
        before = sum(map(len, seen.values()))
        for node, tap in taps.items():
            for packet, arrived_ns, (interface, _, kind, *_) in arrivals(tap, 0xFFFF):
                found, _, number = rtp.read_header(packet, len(packet) - rtp.PACKET_BYTES)
                if found != ssrc or number not in numbers or interface.startswith(TAP_PREFIX):
                    continue
                if kind != socket.PACKET_OUTGOING:
                    hop = Hop(self._neighbours.get(interface), node, self._tunnel(packet))
                    seen[number].append((arrived_ns, hop))
                elif interface == SITE_INTERFACE:
                    seen[number].append((arrived_ns, Hop(node, None, self._tunnel(packet))))
                elif interface in self._neighbours:
                    sent_to.add(self._neighbours[interface])
        return sum(map(len, seen.values())) > before

    def _tunnel(self, packet: bytes) -> tuple[int, int] | None:
        if not self._has_tunnels:
            return None
        plan = self._experiment.addresses
        fields = plan.family.source_field, plan.family.destination_field
        start, end = (plan.owner(int.from_bytes(packet[field], "big")) for field in fields)
        if self._experiment.has_multicast_tunnels:
            end = end or start
        return (start, end) if start and end else None
