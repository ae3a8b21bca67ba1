"""`Forward` state in the map of `forwarder.bpf.c`."""

from __future__ import annotations

import struct
from collections.abc import Mapping, Sequence
from functools import cached_property

from controllers.agent import Action, Channel, Event, Forward
from testbed.dataplanes.router_tables import RouterTables, channel_key
from testbed.emulator.agents.line_card import CardMaps
from testbed.emulator.agents.station import Station
from testbed.emulator.kernel import bpf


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


class ChannelTables(RouterTables):
    @cached_property
    def _tables(self) -> dict[int, RouterTable]:
        return {}

    @property
    def line_cards(self) -> CardMaps:
        return CardMaps(self.maps["expected"], self.maps["records"])

    def table(self, node: int) -> RouterTable:
        if node not in self._tables:
            self._tables[node] = RouterTable(self.maps["routes"], self.indexes[node])
        return self._tables[node]

    def apply(self, station: Station, action: Action) -> Sequence[Event] | None:
        if not (isinstance(action, Forward) and station.netlink):
            return None
        self.table(station.node).apply(action)
        return ()

    def clear(self, node: int) -> None:
        self.table(node).clear()
