"""Relays' and gateways' state in the maps of `relays.bpf.c`, and their ports and addresses."""

from __future__ import annotations

import struct
from collections.abc import Mapping, Sequence
from functools import partial
from ipaddress import ip_network

from controllers.agent import SITE, Action, Channel, Event
from controllers.relaying import Advertise, Decapsulate, Encapsulate, SendAmt
from controllers.wire import amt
from controllers.wire.channel import pack_channel
from controllers.wire.ethernet import multicast_mac
from controllers.wire.family import family_of
from testbed.config.addressing import packed_mac_for
from testbed.dataplanes.channels.tables import ChannelTables
from testbed.dataplanes.relays.port import AmtPort
from testbed.dataplanes.router_tables import channel_key
from testbed.emulator.agents.station import Station
from testbed.emulator.kernel import bpf
from testbed.emulator.kernel.interfaces import Interface
from testbed.emulator.kernel.namespace import Namespace


def _home(station: Station) -> Namespace:
    assert station.links
    return station.links.home


class RelayTables(ChannelTables):
    def __init__(
        self, maps: Mapping[str, bpf.Map], indexes: Mapping[int, Mapping[int, int]]
    ) -> None:
        super().__init__(maps, indexes)
        self._routers: dict[int, Station] = {}
        self._ports: dict[int, AmtPort] = {}
        self._advertisers: set[int] = set()
        self._latest: dict[tuple[int, str, Channel], bytes] = {}
        """The key that each router last used in each map for each channel."""

    def attach(self, station: Station) -> None:
        if station.links:
            self._routers[station.node] = station

    def apply(self, station: Station, action: Action) -> Sequence[Event] | None:
        match action:
            case SendAmt():
                self._loop.count(station, action.kind)
                self._port(station).send(action)
            case Advertise(is_on):
                self._port(station)
                self._advertise(station, is_on)
            case Encapsulate(channel):
                self._replace(station.node, "sent", channel, self._sending(station, action))
            case Decapsulate(channel):
                self._replace(station.node, "accepted", channel, self._accepting(station, action))
            case _:
                return super().apply(station, action)
        return ()

    def clear(self, node: int) -> None:
        super().clear(node)
        for at, name, channel in [place for place in self._latest if place[0] == node]:
            self._replace(at, name, channel, None)
        if station := self._routers.pop(node, None):
            self._advertise(station, False)

    def _replace(
        self, node: int, name: str, channel: Channel, entry: tuple[bytes, bytes] | None
    ) -> None:
        old = self._latest.pop((node, name, channel), None)
        if entry:
            self._latest[node, name, channel] = entry[0]
            self.maps[name].put(*entry)
        if old and not (entry and entry[0] == old):
            self.maps[name].discard(old)

    def _sending(self, relay: Station, state: Encapsulate) -> tuple[bytes, bytes] | None:
        if state.upstream is None or not state.gateways:
            return None
        pack = state.channel.family.pack
        gateways = (pack(address) + struct.pack("!H2x", port) for address, port in state.gateways)
        value = pack(relay.address) + struct.pack("I", len(state.gateways)) + b"".join(gateways)
        return channel_key(self.indexes[relay.node][state.upstream], state.channel), value

    def _accepting(self, router: Station, state: Decapsulate) -> tuple[bytes, bytes] | None:
        if not (state.relay and state.gateway):
            return None
        family = state.channel.family
        key = family.pack(state.relay) + family.pack(state.gateway) + pack_channel(state.channel)
        ethernet = multicast_mac(family.pack(state.channel.group)) + packed_mac_for(router.address)
        site = struct.pack("I", self.indexes[router.node][SITE])
        return key, site + ethernet + family.ether_type.to_bytes(2, "big")

    def _advertise(self, relay: Station, is_on: bool) -> None:
        """BGP announces the anycast prefix for as long as the loopback has an address in it."""
        if is_on != (relay.node in self._advertisers):
            self._advertisers ^= {relay.node}
            family, loopback = family_of(relay.address), Interface(_home(relay), "lo")
            change = loopback.add_address if is_on else loopback.remove_address
            change(amt.ANYCAST[family], ip_network(amt.ANYCAST_PREFIX[family]).prefixlen)

    def _port(self, router: Station) -> AmtPort:
        """Return a router's port, which is opened when it is first needed, and outlasts a crash."""
        if (node := router.node) not in self._ports:
            self._ports[node] = AmtPort(_home(router), family_of(router.address))
            self._loop.listen(self._ports[node].socket, partial(self._read, node))
        return self._ports[node]

    def _read(self, node: int) -> None:
        events = list(self._ports[node].events())
        if router := self._routers.get(node):
            self._loop.dispatch(router, events)
