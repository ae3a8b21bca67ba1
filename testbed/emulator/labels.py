"""Labelled forwarding in the kernel. `labels.bpf.c` is the program."""

from __future__ import annotations

import struct
from collections.abc import Iterator, Mapping
from functools import cached_property
from socket import inet_ntoa

from controllers.agent import SITE, Action, Branch, Channel, Forward, ForwardLabelled
from testbed.emulator.forwarder import RouterTables, TableForwarder, channel_key
from testbed.labels import Table
from traffic.blocks import FRAME_BITS

_BRANCH = struct.Struct("II4s")


class LabelTables(RouterTables):
    @cached_property
    def _ways_in(self) -> dict[tuple[int, Channel, int], bytes]:
        return {}

    def apply(self, node: int, action: Action) -> bool:
        if not isinstance(action, ForwardLabelled):
            return False
        indexes, place = self.indexes[node], (node, action.channel, action.label)
        old, new = self._ways_in.pop(place, None), None
        if action.upstream is not None and action.branches:
            new = channel_key(indexes[action.upstream], action.channel) + _bytes(action.label)
            self._ways_in[place] = new
            ways_out = [
                _BRANCH.pack(indexes[n], s, _bytes(label)) for n, label, s in action.branches
            ]
            self._set(node, "routes", new, struct.pack("I", len(ways_out)) + b"".join(ways_out))
        if old and old != new:
            self._set(node, "routes", old, None)
        return True

    def sent_bits(self, node: int) -> Mapping[int, int]:
        links = ((far, index) for far, index in self.indexes[node].items() if far != SITE)
        counts = ((far, self.maps["counters"].get(struct.pack("I", i))) for far, i in links)
        return {far: FRAME_BITS * struct.unpack("4Q", c)[1] for far, c in counts if c}


def _bytes(label: int) -> bytes:
    return label.to_bytes(4, "big")


class LabelForwarder(TableForwarder):
    SOURCE, TABLES, MAPS = "labels.bpf.c", LabelTables, ("routes", "counters")
    NEEDS_ROUTERS = False

    def table(self) -> Table:
        table = {}
        for key, value in self.routes.items():
            interface, source, group, label = struct.unpack("I4s4s4s", key)
            node, upstream = self._ports[interface]
            ways_out = value[4 : 4 + _BRANCH.size * struct.unpack_from("I", value)[0]]
            branches = tuple(
                Branch(self._ports[index][1], int.from_bytes(onward, "big"), share)
                for index, share, onward in _BRANCH.iter_unpack(ways_out)
            )
            place = node, Channel(inet_ntoa(source), inet_ntoa(group)), int.from_bytes(label, "big")
            table[place] = ForwardLabelled(*place[1:], upstream, branches)
        return table

    def entries(self) -> Iterator[tuple[int, Forward]]:
        for (node, channel, _), state in self.table().items():
            yield node, Forward(channel, state.upstream, tuple(b.neighbour for b in state.branches))
