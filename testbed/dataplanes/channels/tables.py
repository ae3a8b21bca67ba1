"""`Forward` state in the map of `forwarder.bpf.c`."""

from __future__ import annotations

import struct
from collections.abc import Mapping, Sequence
from functools import cached_property

from controllers.agent import SITE, Action, Channel, Event, Forward, ForwardAnySource
from testbed.dataplanes.router_tables import RouterTables, channel_key
from testbed.emulator.agents.line_card import CardMaps
from testbed.emulator.agents.station import Station
from testbed.emulator.kernel import bpf

SHARED_TREE = 1 << 30
"""The bit that is added to the interface in the key of a shared tree's entry."""


class RouterTable:
    """One router's share of the routes. `indexes` holds its interface towards each neighbour."""

    def __init__(self, routes: bpf.Map, indexes: Mapping[int, int]) -> None:
        self._routes, self._indexes = routes, indexes
        self._keys: dict[Channel, bytes] = {}
        self._shared_keys: dict[str, list[bytes]] = {}

    def apply(self, state: Forward) -> None:
        old, new = self._keys.pop(state.channel, None), None
        if state.upstream is not None and set(state.downstream) - {state.upstream}:
            self._keys[state.channel] = new = channel_key(
                self._indexes[state.upstream], state.channel
            )
            self._routes.put(new, self._ways_out(state.upstream, state.downstream))
        if old and old != new:
            self._routes.discard(old)

    def apply_shared(self, state: ForwardAnySource) -> None:
        others = Channel.any_source(state.group).source, state.downstream
        entries = {
            channel_key(self._indexes[far] | SHARED_TREE, Channel(source, state.group)): (far, out)
            for source, out in (*state.exceptions, others)
            for far in (state.upstream or SITE, SITE)
            if state.downstream
        }
        for key, ways in entries.items():
            self._routes.put(key, self._ways_out(*ways))
        for key in reversed(self._shared_keys.pop(state.group, [])):  # The exceptions go last.
            if key not in entries:
                self._routes.discard(key)
        if entries:
            self._shared_keys[state.group] = list(entries)

    def clear(self) -> None:
        for group in list(self._shared_keys):
            self.apply_shared(ForwardAnySource(group))
        for channel in list(self._keys):
            self.apply(Forward(channel))

    def _ways_out(self, upstream: int, downstream: Sequence[int]) -> bytes:
        outputs = sorted({self._indexes[far] for far in downstream if far != upstream})
        return struct.pack(f"I{len(outputs)}I", len(outputs), *outputs)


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
        if isinstance(action, Forward) and station.netlink:
            self.table(station.node).apply(action)
        elif isinstance(action, ForwardAnySource) and station.netlink:
            self.table(station.node).apply_shared(action)
        else:
            return None
        return ()

    def clear(self, node: int) -> None:
        self.table(node).clear()
