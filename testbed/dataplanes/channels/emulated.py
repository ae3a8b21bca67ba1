"""Channels in the kernel. `forwarder.bpf.c` is the program."""

from __future__ import annotations

import struct
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

from controllers.agent import Channel, Forward
from testbed.dataplanes.channels.tables import SHARED_TREE, ChannelTables
from testbed.dataplanes.forwarder import RouterPlane, RouterProgram
from testbed.engine.observations import Stream


class Forwarder(RouterProgram):
    SOURCE, TABLES = Path(__file__).with_name("forwarder.bpf.c"), ChannelTables
    MAPS: tuple[str, ...] = "routes", "expected", "records"
    DEFINES: Mapping[str, int] = {"SHARED_TREE": SHARED_TREE}

    def entries(self, on_shared_trees: bool = False) -> Iterator[tuple[int, Forward]]:
        """Return each router's state for channels, or else that for shared trees."""
        for key, value in self.routes.items():
            (interface,) = struct.unpack_from("I", key)
            if bool(interface & SHARED_TREE) == on_shared_trees:
                yield self._read(struct.pack("I", interface & ~SHARED_TREE) + key[4:], value)


class ChannelPlane(RouterPlane[Forwarder]):
    PROGRAM = Forwarder

    def upstreams(self, stream: Stream, node: int) -> Sequence[int]:
        """Return the ASes that `node` takes the stream from.

        A router that has not joined the source takes its packets from the shared tree.
        """
        channel = stream.channel
        if found := super().upstreams(stream, node):
            return found
        if node == stream.source or channel.family.is_source_specific(channel.group):
            return []
        states = (state for at, state in self.forwarder.entries(on_shared_trees=True) if at == node)
        wildcard = Channel.any_source(channel.group)
        return [state.upstream for state in states if state.channel == wildcard and state.upstream]


PLANE = ChannelPlane
