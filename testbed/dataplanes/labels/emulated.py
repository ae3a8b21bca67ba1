"""Labelled forwarding in the kernel. `labels.bpf.c` is the program."""

from __future__ import annotations

import struct
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from socket import inet_ntoa

from controllers.agent import Branch, Channel, Forward, ForwardLabelled
from testbed.dataplanes.forwarder import RouterPlane, RouterProgram
from testbed.dataplanes.labels import paths
from testbed.dataplanes.labels.coding import blocks_of, redundancy_of
from testbed.dataplanes.labels.paths import Table
from testbed.dataplanes.labels.tables import BRANCH, LabelTables
from testbed.emulator.sites.hosts import Traffic
from testbed.engine.observations import Stream, Trace
from traffic.blocks import NUMBER_OFFSET
from traffic.fountain import FountainReceiver


class LabelForwarder(RouterProgram):
    SOURCE, TABLES, MAPS = (
        Path(__file__).with_name("labels.bpf.c"),
        LabelTables,
        ("routes", "counters"),
    )

    def table(self) -> Table:
        table = {}
        for key, value in self.routes.items():
            interface, source, group, label = struct.unpack("I4s4s4s", key)
            node, upstream = self._ports[interface]
            ways_out = value[4 : 4 + BRANCH.size * struct.unpack_from("I", value)[0]]
            branches = tuple(
                Branch(self._ports[index][1], int.from_bytes(onward, "big"), share)
                for index, share, onward in BRANCH.iter_unpack(ways_out)
            )
            place = node, Channel(inet_ntoa(source), inet_ntoa(group)), int.from_bytes(label, "big")
            table[place] = ForwardLabelled(*place[1:], upstream, branches)
        return table

    def entries(self) -> Iterator[tuple[int, Forward]]:
        for (node, channel, _), state in self.table().items():
            yield node, Forward(channel, state.upstream, tuple(b.neighbour for b in state.branches))


class LabelPlane(RouterPlane[LabelForwarder]):
    PROGRAM = LabelForwarder

    def traffic(self) -> Traffic:
        experiment, given = self._experiment, self._experiment.settings.file
        file = Path(given).absolute() if given else None
        arguments = f"--redundancy={redundancy_of(experiment)}", str(1 + len(experiment.appointed))
        return Traffic(
            source=("traffic.fountain", *arguments, str(file or "")),
            receiver=partial(
                FountainReceiver, blocks_of(experiment), file.stat().st_size if file else 0
            ),
            number_offset=NUMBER_OFFSET,
            symbols=blocks_of(experiment).payloads,
        )

    def prepare_tracing(self) -> None:
        """Do nothing, since a trace is read from the forwarder's state and needs no taps."""

    def trace(self, stream: Stream) -> Trace:
        broken, now = self._parts.core.broken_links(), self._parts.hosts.read_until_s
        return paths.trace(self.forwarder.table(), stream, broken, now)

    def find_loop(self, stream: Stream) -> Sequence[int]:
        return paths.find_loop(self.forwarder.table(), stream, self._parts.core.broken_links())


PLANE = LabelPlane
