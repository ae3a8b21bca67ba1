"""BIER's state in the maps of `bier.bpf.c`. Its BIFTs follow the routers' unicast routes."""

from __future__ import annotations

import struct
from collections.abc import Mapping, Sequence
from functools import cached_property

from controllers.agent import SITE, Action, AdvertiseBfrId, Channel, Event, Impose
from controllers.wire import bier as bits
from testbed.dataplanes.router_tables import RouterTables, channel_key
from testbed.emulator.agents.station import Station


class BierTables(RouterTables):
    @cached_property
    def prefixes(self) -> dict[int, tuple[int, str]]:
        """Return the AS and the address of each BFR-id, which are known everywhere at once."""
        return {}

    @cached_property
    def _impositions(self) -> dict[tuple[int, Channel], Impose]:
        return {}

    def apply(self, station: Station, action: Action) -> Sequence[Event] | None:
        if isinstance(action, AdvertiseBfrId):
            advertised = action.bfr_id, station.node, station.address
            self._loop.tell_other_processes("call_tables", "add_prefix", *advertised)
            self.add_prefix(*advertised)
        elif isinstance(action, Impose):
            self._impositions[station.node, action.channel] = action
            self._impose(station.node, action)
        else:
            return None
        return ()

    def add_prefix(self, bfr_id: int, node: int, address: str) -> None:
        self.prefixes[bfr_id] = node, address
        for router in self._loop.routers():
            self.routes_changed(router)
        # From another process, the news may come after the join.
        for (ingress, _), action in self._impositions.items():
            if bfr_id in action.bfr_ids:
                self._impose(ingress, action)

    def clear(self, node: int) -> None:
        super().clear(node)
        for place in [place for place in self._impositions if place[0] == node]:
            del self._impositions[place]

    def _impose(self, node: int, action: Impose) -> None:
        own = next((i for i, (home, _) in self.prefixes.items() if home == node), 0)
        strings = bits.bit_strings(i for i in action.bfr_ids if i in self.prefixes)
        entries = (struct.pack("Q32s", *string) for string in strings.items())
        value = struct.pack("II", len(strings), own) + b"".join(entries)
        key = channel_key(self.indexes[node][SITE], action.channel)
        self._set(node, "routes", key, value if strings else None)

    def routes_changed(self, router: Station) -> None:
        assert router.netlink
        for _, address in self.prefixes.values():
            if address not in router.netlink.routes:
                router.netlink.watch(address)
        self.set_routes(router.node, router.netlink.routes)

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
