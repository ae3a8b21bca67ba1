"""Shared bidirectional trees in the kernel. `shared.bpf.c` is the program."""

from __future__ import annotations

import struct
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from socket import inet_ntoa

from controllers.agent import Channel, Forward, MapGroup
from testbed.dataplanes.forwarder import RouterPlane, RouterProgram
from testbed.dataplanes.shared_trees.interface import SharedTrees
from testbed.dataplanes.shared_trees.probes import probe
from testbed.dataplanes.shared_trees.tables import SharedTables
from testbed.engine.loops import find_cycle
from testbed.engine.observations import Stream

_LONGEST_PATH, _BURST_S = 16, 0.02


class SharedForwarder(RouterProgram):
    SOURCE, TABLES, MAPS = (
        Path(__file__).with_name("shared.bpf.c"),
        SharedTables,
        ("routes", "groups"),
    )
    NEEDS_ROUTERS = True

    def entries(self) -> Iterator[tuple[int, Forward]]:
        """Yield each router's state for each tree.

        A tree has no upstream: all of its links are given as downstream.
        """
        for node, state in super().entries():
            yield node, Forward(state.channel, None, state.downstream)

    def mappings(self) -> Iterator[tuple[int, MapGroup]]:
        for key, value in self.tables.maps["groups"].items():
            router, group = struct.unpack("I4s", key)
            core, address, deliver = struct.unpack("4s4sI", value)
            tree = Channel(inet_ntoa(core), inet_ntoa(address)) if any(address) else None
            yield self._ports[router][0], MapGroup(inet_ntoa(group), tree, bool(deliver))


class SharedPlane(RouterPlane[SharedForwarder], SharedTrees):
    PROGRAM = SharedForwarder
    has_upstreams = False

    def mappings(self) -> Sequence[tuple[int, MapGroup]]:
        return list(self.forwarder.mappings())

    def find_loop(self, stream: Stream) -> Sequence[int]:
        """Search the whole of the tree that the source's router wraps the stream for."""
        sender = stream.source, stream.channel.group
        trees = [m.tree for node, m in self.mappings() if (node, m.group) == sender]
        links = {node: s.downstream for node, s in self.forwarding() if s.channel in trees}
        out = {ends for a, b in self._parts.core.broken_links() for ends in ((a, b), (b, a))}
        steps = {(a, b) for a in links for b in links[a] if a in links.get(b, ())} - out

        def onward(step: tuple[int, int]) -> list[tuple[int, int]]:
            back, node = step
            return [(node, far) for far in links[node] if far != back and (node, far) in steps]

        return [node for _, node in find_cycle(sorted(steps), onward)]

    def probe(self, senders: Mapping[str, int]) -> Mapping[str, Counter[int]]:
        delays_ms = sorted(link.delay_ms for link in self._parts.shapings.at_worst().stream_links)
        flight_s = 0.2 + sum(delays_ms[-_LONGEST_PATH:]) / 1000

        def wait(share_sent: float) -> None:
            self._parts.sandbox.wait(lambda: False, flight_s if share_sent == 1 else _BURST_S)

        return probe({node: site.host for node, site in self._parts.sites.items()}, senders, wait)


PLANE = SharedPlane
