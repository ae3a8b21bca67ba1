"""Native multicast forwarding in the kernel. `forwarder.bpf.c` is the program."""

from __future__ import annotations

import socket
import struct
from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Iterator, Mapping

from controllers.agent import SITE, Action, Channel, Forward, MapGroup
from testbed.addressing import AddressPlan
from testbed.emulator import bpf, tc
from testbed.emulator.namespace import Namespace
from testbed.engine import LinkCounts
from topologies import Topology


def channel_key(interface: int, channel: Channel) -> bytes:
    addresses = socket.inet_aton(channel.source) + socket.inet_aton(channel.group)
    return struct.pack("I", interface) + addresses


class RouterTable:
    """One router's share of the routes. `indexes` holds its interface towards each neighbour."""

    def __init__(self, routes: bpf.Map, indexes: Mapping[int, int]) -> None:
        self._routes, self._indexes = routes, indexes
        self._keys: dict[Channel, bytes] = {}

    def apply(self, state: Forward) -> None:
        old, new = self._keys.pop(state.channel, None), None
        outputs = sorted({self._indexes[n] for n in state.downstream if n != state.upstream})
        if state.upstream is not None and outputs:
            self._keys[state.channel] = new = channel_key(
                self._indexes[state.upstream], state.channel
            )
            self._routes.put(new, struct.pack(f"I{len(outputs)}I", len(outputs), *outputs))
        if old and old != new:
            self._routes.discard(old)

    def clear(self) -> None:
        for channel in list(self._keys):
            self.apply(Forward(channel))


class Forwarder:
    SOURCE = "forwarder.bpf.c"

    def __init__(self, topology: Topology, plan: AddressPlan) -> None:
        self._ports = {
            plan.index(node, neighbour): (node, neighbour)
            for node in topology.nodes
            for neighbour in (SITE, *topology.neighbours(node))
        }
        degree = max(len(topology.neighbours(node)) for node in topology.nodes)
        # Few sizes, so few compilations.
        defines = {"MOST_OUTPUTS": max(64, 1 << degree.bit_length())}
        self._object = bpf.Object(self.SOURCE, defines, {"counters": max(self._ports) + 1})
        self.routes = self._object.map("routes")

    def attach(self, router: Namespace, interface: str, is_tap: bool = False) -> None:
        tc.Hooks(router, interface, only_input=is_tap).run_on_input(self._object.program("forward"))

    def entries(self) -> Iterator[tuple[int, Forward]]:
        """Each router's state, as the kernel has it."""
        for key, value in self.routes.items():
            node, upstream = self._ports[struct.unpack_from("I", key)[0]]
            count, *outputs = memoryview(value).cast("I")
            channel = Channel(socket.inet_ntoa(key[4:8]), socket.inet_ntoa(key[8:]))
            yield (
                node,
                Forward(channel, upstream, tuple(self._ports[i][1] for i in outputs[:count])),
            )

    def mappings(self) -> Iterator[tuple[int, MapGroup]]:
        return iter(())

    def counts(self) -> dict[tuple[int, int], LinkCounts]:
        """For each router and neighbour with any traffic."""
        counters = self._object.map("counters")
        values = {port: counters.get(struct.pack("I", i)) for i, port in self._ports.items()}
        return {
            port: LinkCounts(*struct.unpack("4Q", value))
            for port, value in values.items()
            if value and any(value)
        }

    def close(self) -> None:
        self._object.close()


class RouterTables(ABC):
    """All the routers' state in one of the other programs, as the agents' process writes it."""

    def __init__(
        self, maps: Mapping[str, bpf.Map], indexes: Mapping[int, Mapping[int, int]]
    ) -> None:
        self.maps = maps
        self.indexes = indexes
        """Each router's interface towards each neighbour, and `SITE`."""
        self._keys: defaultdict[int, set[tuple[str, bytes]]] = defaultdict(set)

    @abstractmethod
    def apply(self, node: int, action: Action) -> bool:
        """Says whether the action is one of this program's."""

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


class TableForwarder(Forwarder):
    """A program whose state the agents' process writes through `tables`."""

    TABLES: type[RouterTables]
    MAPS: tuple[str, ...]
    NEEDS_ROUTERS = True
    """Whether it keeps state by router, and so has a map of each interface's."""

    def __init__(self, topology: Topology, plan: AddressPlan) -> None:
        super().__init__(topology, plan)
        indexes: defaultdict[int, dict[int, int]] = defaultdict(dict)
        for index, (node, far) in self._ports.items():
            if self.NEEDS_ROUTERS:
                router = struct.pack("I", plan.index(node, SITE))
                self._object.map("routers").put(struct.pack("I", index), router)
            indexes[node][far] = index
        self.tables = self.TABLES({name: self._object.map(name) for name in self.MAPS}, indexes)
