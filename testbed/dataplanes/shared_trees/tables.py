"""Shared trees, and the groups on them, in the maps of `shared.bpf.c`."""

from __future__ import annotations

import struct
from collections.abc import Sequence
from socket import inet_aton

from controllers.agent import SITE, Action, Event, ForwardShared, MapGroup
from testbed.dataplanes.router_tables import RouterTables, channel_key
from testbed.dataplanes.shared_trees.probes import MARK
from testbed.emulator.agents.station import Station

_NO_TREE = bytes(8)


class SharedTables(RouterTables):
    def is_probe(self, packet: bytes) -> bool:
        return packet.endswith(MARK)

    def apply(self, station: Station, action: Action) -> Sequence[Event] | None:
        node = station.node
        indexes = self.indexes[node]
        if isinstance(action, ForwardShared):
            links = [indexes[far] for far in action.neighbours if far != SITE]
            value = struct.pack(f"I{len(links)}I", len(links), *links)
            key = channel_key(indexes[SITE], action.tree)
            self._set(node, "routes", key, value if action.neighbours else None)
        elif isinstance(action, MapGroup):
            tree = channel_key(0, action.tree)[4:] if action.tree else _NO_TREE
            value = tree + struct.pack("I", action.deliver)
            key = struct.pack("I4s", indexes[SITE], inet_aton(action.group))
            self._set(node, "groups", key, value if any(value) else None)
        else:
            return None
        return ()
