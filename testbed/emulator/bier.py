"""BIER in the kernel. `bier.bpf.c` is the program, and its tables follow the routers' routes."""

from __future__ import annotations

import socket
import struct
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

from controllers.agent import SITE, Channel, Forward, Impose
from controllers.bier import bits
from testbed.addressing import AddressPlan
from testbed.emulator import bpf
from testbed.emulator.forwarder import Forwarder, channel_key
from topologies import Topology


@dataclass
class BierTables:
    """All the routers' tables. Like a routing protocol's, a BFR-id is known everywhere at once."""

    impositions: bpf.Map
    bifts: bpf.Map
    indexes: Mapping[int, Mapping[int, int]]
    """Each router's interface towards each neighbour, and `SITE`."""
    prefixes: dict[int, tuple[int, str]] = field(default_factory=dict)
    """The AS and the address of each BFR-id."""
    _imposed: defaultdict[int, set[bytes]] = field(default_factory=lambda: defaultdict(set))

    def impose(self, node: int, state: Impose) -> None:
        key = channel_key(self.indexes[node][SITE], state.channel)
        own = next((i for i, (home, _) in self.prefixes.items() if home == node), 0)
        strings = bits.bit_strings(i for i in state.bfr_ids if i in self.prefixes)
        if strings:
            entries = (struct.pack("Q32s", *string) for string in strings.items())
            self.impositions.put(key, struct.pack("II", len(strings), own) + b"".join(entries))
            self._imposed[node].add(key)
        else:
            self.impositions.discard(key)

    def set_routes(self, node: int, next_hops: Mapping[str, int | None]) -> None:
        """Rewrite a router's BIFT, from its next hop to each address."""
        hops = {
            bfr_id: SITE if home == node else next_hops.get(address)
            for bfr_id, (home, address) in self.prefixes.items()
        }
        table = bits.forwarding_table({i: hop for i, hop in hops.items() if hop is not None})
        indexes = self.indexes[node]
        for number in set(map(bits.set_of, hops)):
            masks = table.get(number, {})
            head = struct.pack("32sQ", masks.pop(SITE, b""), len(masks))
            entries = (struct.pack("Q32s", indexes[far], mask) for far, mask in masks.items())
            self.bifts.put(struct.pack("II", indexes[SITE], number), head + b"".join(entries))

    def clear(self, node: int) -> None:
        self.set_routes(node, {})
        for key in self._imposed.pop(node, ()):
            self.impositions.discard(key)


class BierForwarder(Forwarder):
    SOURCE = "bier.bpf.c"

    def __init__(self, topology: Topology, plan: AddressPlan) -> None:
        super().__init__(topology, plan, MOST_SETS=bits.set_of(bits.LARGEST_ID) + 1)
        routers = self._object.map("routers")
        indexes: defaultdict[int, dict[int, int]] = defaultdict(dict)
        for index, (node, far) in self._ports.items():
            routers.put(struct.pack("I", index), struct.pack("I", plan.index(node, SITE)))
            indexes[node][far] = index
        self.tables = BierTables(self.routes, self._object.map("bifts"), dict(indexes))

    def entries(self) -> Iterator[tuple[int, Forward]]:
        """Only an ingress has state for a channel, and that names no neighbour."""
        for key, _ in self.routes.items():
            channel = Channel(socket.inet_ntoa(key[4:8]), socket.inet_ntoa(key[8:]))
            yield self._ports[struct.unpack_from("I", key)[0]][0], Forward(channel, SITE)
