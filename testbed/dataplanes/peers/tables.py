"""The peers themselves, in the agents' process. Each is an agent with an address of its own."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from multiprocessing.connection import Connection
from random import Random

from controllers import agent
from controllers.agent import ANY_SOURCE, Action, Context, Event, Relay
from controllers.protocol import Role
from testbed.dataplanes.channels.tables import ChannelTables
from testbed.dataplanes.peers.sites import PeerSites
from testbed.emulator.agents.station import Station
from testbed.emulator.agents.tables import Loop, Tables


class PeerTables(Tables):
    def __init__(self, routers: ChannelTables, relays: int, slow: int = 1) -> None:
        """`routers` carry the islands' multicast. `relays` is a socket to that process."""
        self._routers, self._descriptor, self._slow = routers, relays, slow
        self._contexts: dict[int, Context] = {}
        self._relays: dict[str, Relay] = {}
        """Each peer's latest forwarding state."""
        self._shared: dict[str, Relay] = {}
        """The same, for the packets of further senders."""

    @property
    def descriptors(self) -> list[int]:
        return [self._descriptor, *self._routers.descriptors]

    def open(self, loop: Loop) -> None:
        super().open(loop)
        self._sites = PeerSites(loop.protocol, Connection(self._descriptor), self._routers)

    def open_site(self, host: Context, namespace: str, group: str | None) -> None:
        """Open a site's socket, and listen to it.

        `host` is what the site's peers have in common.
        """
        self._contexts[host.node] = host
        shared = self._sites.open(host.node, namespace, host.address, group)
        self._loop.listen(shared, partial(self._read, host.node))

    def tap_sender(self, node: int, namespace: str, group: str) -> None:
        self._sites.tap(node, namespace, group)

    def set_island_routes(self, trees: Mapping[int, Mapping[int, int]]) -> None:
        self._sites.set_routes(trees)

    def start_peer(self, node: int, address: str, reason: Event) -> None:
        self.end_peer(address)
        site, loop = self._contexts[node], self._loop
        context = replace(site, address=address, random=Random(site.random.getrandbits(64)))
        made = loop.protocol.agents[Role.PEER](context, loop.parameters)
        loop.clients[address] = station = Station(made, node, Role.PEER, address=address)
        self._sites.add(node, address)
        loop.dispatch(station, [agent.Started(), reason])

    def tell_peer(self, address: str, event: Event) -> None:
        if station := self._loop.clients.get(address):
            self._loop.dispatch(station, [event])

    def end_peer(self, address: str) -> None:
        if station := self._loop.clients.pop(address, None):
            station.timers.clear()
            self._relays.pop(address, None)
            self._shared.pop(address, None)
            self._sites.remove(station.node, address)

    def states(self) -> dict[str, Mapping[str, int]]:
        return {address: peer.agent.state() for address, peer in self._loop.clients.items()}

    def relays(self, any_source: bool = False) -> list[tuple[int, Relay]]:
        table = self._shared if any_source else self._relays
        return [(self._loop.clients[address].node, relay) for address, relay in table.items()]

    def apply(self, station: Station, action: Action) -> Sequence[Event] | None:
        node, address = station.node, station.address
        if station.role is Role.PEER and self._loop.clients.get(address) is not station:
            return ()  # It has exited, and was then handed an answer.
        match action:
            case agent.SendDatagram(to, payload, kind):
                self._loop.count(station, kind)
                self._sites.send(node, address, to, payload)
            case agent.SendToIsland(payload, kind):
                if self._loop.protocol.multicast_scope != "host":
                    self._loop.count(station, kind)
                    self._sites.send_to_island(node, address, payload)
            case Relay(channel):
                (self._shared if channel.source == ANY_SOURCE else self._relays)[address] = action
                self._sites.relay(node, address, action)
            case agent.ReadArrivals():
                return [self._sites.arrivals(node, address, self._slow)]
            case agent.Exit():
                self.end_peer(address)
            case _:
                return None
        return ()

    def clear(self, node: int) -> None:
        for peer in [peer for peer in self._loop.clients.values() if peer.node == node]:
            self.end_peer(peer.address)

    def _read(self, node: int) -> None:
        for address, event in self._sites.events(node):
            self.tell_peer(address, event)
