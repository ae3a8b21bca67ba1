"""Shared bidirectional trees in the kernel. `shared.bpf.c` is the program."""

from __future__ import annotations

import struct
from collections.abc import Iterator
from socket import inet_aton, inet_ntoa

from controllers.agent import SITE, Action, Channel, Forward, ForwardShared, MapGroup
from testbed.emulator.forwarder import RouterTables, TableForwarder, channel_key

_NO_TREE = bytes(8)


class SharedTables(RouterTables):
    def apply(self, node: int, action: Action) -> bool:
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
            return False
        return True


class SharedForwarder(TableForwarder):
    SOURCE, TABLES, MAPS = "shared.bpf.c", SharedTables, ("routes", "groups")

    def entries(self) -> Iterator[tuple[int, Forward]]:
        """A tree has no upstream: all of its links are given as downstream."""
        for node, state in super().entries():
            yield node, Forward(state.channel, None, state.downstream)

    def mappings(self) -> Iterator[tuple[int, MapGroup]]:
        for key, value in self.tables.maps["groups"].items():
            router, group = struct.unpack("I4s", key)
            core, address, deliver = struct.unpack_from("4s4sI", value)
            tree = Channel(inet_ntoa(core), inet_ntoa(address)) if any(address) else None
            yield self._ports[router][0], MapGroup(inet_ntoa(group), tree, bool(deliver))
