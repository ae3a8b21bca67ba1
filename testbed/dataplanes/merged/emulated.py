"""Merging routers in the kernel. `merged.bpf.c` is the program."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from controllers.agent import STANDBY_HOLD_S, Channel
from testbed.dataplanes.forwarder import RouterPlane, RouterProgram
from testbed.dataplanes.merged.tables import HEADER, MergeTables
from testbed.emulator.kernel.merge import window_size
from testbed.engine.observations import Stream, Trace


class MergingForwarder(RouterProgram):
    SOURCE, TABLES = Path(__file__).with_name("merged.bpf.c"), MergeTables
    DEFINES: Mapping[str, int] = {"STANDBY_HOLD_MS": round(1000 * STANDBY_HOLD_S)}
    SIZES = window_size()
    HEADER_BYTES = HEADER.size

    def primary_upstreams(self, channel: Channel) -> dict[int, int]:
        first = (self._read(*e) for e in self.routes.items() if HEADER.unpack_from(e[1])[0] == 0)
        return {node: s.upstream for node, s in first if s.channel == channel and s.upstream}


class MergedPlane(RouterPlane[MergingForwarder]):
    PROGRAM = MergingForwarder

    def upstreams(self, stream: Stream, node: int) -> Sequence[int]:
        """Return the ASes that `node` takes the stream from, with the primary first."""
        primary = self.forwarder.primary_upstreams(stream.channel).get(node)
        return sorted(super().upstreams(stream, node), key=lambda far: far != primary)

    def trace(self, stream: Stream) -> Trace:
        trace = super().trace(stream)
        return replace(trace, primary_upstreams=self.forwarder.primary_upstreams(stream.channel))


PLANE = MergedPlane
