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

_LONGEST_PATH, _BURST_S = 16, 0.02


class SharedForwarder(RouterProgram):
    SOURCE, TABLES, MAPS = (
        Path(__file__).with_name("shared.bpf.c"),
        SharedTables,
        ("routes", "groups"),
    )
    NEEDS_ROUTERS = True

    def entries(self) -> Iterator[tuple[int, Forward]]:
        """A tree has no upstream: all of its links are given as downstream."""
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

    def mappings(self) -> Sequence[tuple[int, MapGroup]]:
        return list(self.forwarder.mappings())

    def probe(self, senders: Mapping[str, int]) -> Mapping[str, Counter[int]]:
        delays_ms = sorted(link.delay_ms for link in self._parts.shapings.at_worst().stream_links)
        flight_s = 0.2 + sum(delays_ms[-_LONGEST_PATH:]) / 1000

        def wait(share_sent: float) -> None:
            self._parts.sandbox.wait(lambda: False, flight_s if share_sent == 1 else _BURST_S)

        return probe({node: site.host for node, site in self._parts.sites.items()}, senders, wait)


PLANE = SharedPlane
