"""BIER in the kernel. `bier.bpf.c` is the program, and its tables follow the routers' routes."""

from __future__ import annotations

import socket
import struct
from collections.abc import Iterator, Mapping
from functools import cached_property

from controllers.agent import SITE, Action, Channel, Forward, Impose
from controllers.wire import bier as bits
from testbed.emulator.forwarder import RouterTables, TableForwarder, channel_key


class BierTables(RouterTables):
    @cached_property
    def prefixes(self) -> dict[int, tuple[int, str]]:
        """The AS and the address of each BFR-id, which are known everywhere at once."""
        return {}

    def apply(self, node: int, action: Action) -> bool:
        if not isinstance(action, Impose):
            return False
        own = next((i for i, (home, _) in self.prefixes.items() if home == node), 0)
        strings = bits.bit_strings(i for i in action.bfr_ids if i in self.prefixes)
        entries = (struct.pack("Q32s", *string) for string in strings.items())
        value = struct.pack("II", len(strings), own) + b"".join(entries)
        key = channel_key(self.indexes[node][SITE], action.channel)
        self._set(node, "routes", key, value if strings else None)
        return True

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
            key = struct.pack("II", indexes[SITE], number)
            self._set(node, "bifts", key, head + b"".join(entries))


class BierForwarder(TableForwarder):
    SOURCE, TABLES, MAPS = "bier.bpf.c", BierTables, ("routes", "bifts")

    def entries(self) -> Iterator[tuple[int, Forward]]:
        """Only an ingress has state for a channel, and that names no neighbour."""
        for key, _ in self.routes.items():
            channel = Channel(socket.inet_ntoa(key[4:8]), socket.inet_ntoa(key[8:]))
            yield self._ports[struct.unpack_from("I", key)[0]][0], Forward(channel, SITE)
