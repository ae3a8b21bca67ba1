"""Labelled state in the map of `labels.bpf.c`."""

from __future__ import annotations

import struct
from collections.abc import Mapping, Sequence
from functools import cached_property

from controllers.agent import (
    SITE,
    Action,
    Channel,
    CountersRead,
    Event,
    ForwardLabelled,
    ReadCounters,
)
from testbed.dataplanes.router_tables import RouterTables, channel_key
from testbed.emulator.agents.station import Station
from traffic.blocks import FRAME_BITS

BRANCH = struct.Struct("II4s")


class LabelTables(RouterTables):
    @cached_property
    def _ways_in(self) -> dict[tuple[int, Channel, int], bytes]:
        return {}

    def apply(self, station: Station, action: Action) -> Sequence[Event] | None:
        node = station.node
        if isinstance(action, ReadCounters):
            return [CountersRead(self.sent_bits(node))]
        if not isinstance(action, ForwardLabelled):
            return None
        indexes, place = self.indexes[node], (node, action.channel, action.label)
        old, new = self._ways_in.pop(place, None), None
        if action.upstream is not None and action.branches:
            new = channel_key(indexes[action.upstream], action.channel) + _bytes(action.label)
            self._ways_in[place] = new
            ways_out = [
                BRANCH.pack(indexes[n], s, _bytes(label)) for n, label, s in action.branches
            ]
            self._set(node, "routes", new, struct.pack("I", len(ways_out)) + b"".join(ways_out))
        if old and old != new:
            self._set(node, "routes", old, None)
        return ()

    def sent_bits(self, node: int) -> Mapping[int, int]:
        links = ((far, index) for far, index in self.indexes[node].items() if far != SITE)
        counts = ((far, self.maps["counters"].get(struct.pack("I", i))) for far, i in links)
        return {far: FRAME_BITS * struct.unpack("4Q", c)[1] for far, c in counts if c}


def _bytes(label: int) -> bytes:
    return label.to_bytes(4, "big")
