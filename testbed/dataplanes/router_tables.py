"""The routers' eBPF maps, as the agents' process writes them."""

from __future__ import annotations

import struct
from collections import defaultdict
from collections.abc import Mapping

from controllers.agent import Channel
from controllers.wire.channel import pack_channel
from testbed.emulator.agents.tables import Tables
from testbed.emulator.kernel import bpf


def channel_key(interface: int, channel: Channel) -> bytes:
    """Return the key of a channel's entry in `routes`, for packets that arrive on an interface."""
    return struct.pack("I", interface) + pack_channel(channel)


class RouterTables(Tables):
    """The forwarding state of all the routers, in the maps of one eBPF program."""

    is_divisible = True

    def __init__(
        self, maps: Mapping[str, bpf.Map], indexes: Mapping[int, Mapping[int, int]]
    ) -> None:
        self.maps = maps
        self.indexes = indexes
        """The index of each router's interface towards each neighbour, and towards `SITE`."""
        self._keys: defaultdict[int, set[tuple[str, bytes]]] = defaultdict(set)

    @property
    def descriptors(self) -> list[int]:
        return [each.descriptor for each in self.maps.values()]

    def clear(self, node: int) -> None:
        for name, key in self._keys.pop(node, ()):
            self.maps[name].discard(key)

    def _set(self, node: int, name: str, key: bytes, value: bytes | None) -> None:
        if value is None:
            self._keys[node].discard((name, key))
            self.maps[name].discard(key)
        else:
            self._keys[node].add((name, key))
            self.maps[name].put(key, value)
