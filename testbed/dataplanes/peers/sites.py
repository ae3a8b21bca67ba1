"""What the agents' process keeps for peers: their sites' sockets, relays and island multicast."""

from __future__ import annotations

import socket
from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import closing
from multiprocessing.connection import Connection

from controllers.agent import (
    ANY_SOURCE,
    SITE,
    ArrivalsRead,
    Channel,
    DatagramReceived,
    Event,
    Forward,
    IslandMessageReceived,
    Relay,
)
from controllers.protocol import Protocol
from testbed.dataplanes.channels.tables import ChannelTables
from testbed.emulator.kernel.namespace import Namespace
from traffic.relay import DATA_GROUP
from traffic.shared_socket import SharedSocket

CONTROL_GROUP = "239.255.0.1"
_TTLS = {"host": 0, "lan": 1, "domain": 255}


class PeerSites:
    def __init__(self, protocol: Protocol, relays: Connection, routers: ChannelTables) -> None:
        assert protocol.udp_port
        self._port, self._ttl = protocol.udp_port, _TTLS[protocol.multicast_scope]
        self._relays, self._routers = relays, routers
        self._sockets: dict[int, SharedSocket] = {}
        self._hosts: dict[int, str] = {}
        self._peers: defaultdict[int, dict[str, None]] = defaultdict(dict)
        self._trees: Mapping[int, Mapping[int, int]] = {}
        self._programmed: defaultdict[int, set[int]] = defaultdict(set)

    def open(self, node: int, namespace: str, host: str, group: str | None) -> socket.socket:
        with closing(Namespace(str(node), namespace)) as home, home.entered():
            self._sockets[node] = SharedSocket(host, self._port, CONTROL_GROUP, self._ttl)
        self._hosts[node] = host
        self._relays.send(("open", node, namespace, host, self._ttl, group))
        return self._sockets[node].socket

    def add(self, node: int, address: str) -> None:
        self._peers[node][address] = None
        for any_source in False, True:
            self._relays.send(("set_peer", node, address, (), False, any_source))
        if len(self._peers[node]) == 1:
            self._route_island(node)

    def remove(self, node: int, address: str) -> None:
        del self._peers[node][address]
        self._relays.send(("remove_peer", node, address))
        if not self._peers[node]:
            self._route_island(node)

    def relay(self, node: int, address: str, state: Relay) -> None:
        any_source = state.channel.source == ANY_SOURCE
        self._relays.send(("set_peer", node, address, state.children, state.to_island, any_source))

    def tap(self, node: int, namespace: str, group: str) -> None:
        self._relays.send(("tap", node, namespace, group))

    def arrivals(self, node: int, address: str, slow: int) -> ArrivalsRead:
        """Ask the relays, whose clock is not slowed."""
        self._relays.send(("send_ages", node, address))
        unicast_s, multicast_s = self._relays.recv()
        return ArrivalsRead({peer: s / slow for peer, s in unicast_s.items()}, multicast_s / slow)

    def send(self, node: int, sender: str, to: str, payload: bytes) -> None:
        self._sockets[node].send(sender, to, payload)

    def send_to_island(self, node: int, sender: str, payload: bytes) -> None:
        self._sockets[node].multicast(socket.inet_aton(sender) + payload)

    def events(self, node: int) -> Iterator[tuple[str, Event]]:
        """Yield each event that has arrived at a site, with the peer that it is for."""
        for sender, to, payload in self._sockets[node].receive():
            if to != CONTROL_GROUP:
                yield to, DatagramReceived(sender, payload)
            elif len(payload) >= 4:
                message = IslandMessageReceived(socket.inet_ntoa(payload[:4]), payload[4:])
                yield from ((p, message) for p in list(self._peers[node]) if p != message.sender)

    def set_routes(self, trees: Mapping[int, Mapping[int, int]]) -> None:
        """Route multicast inside the islands, given the others' parents on each router's tree.

        Those are the shortest-path trees of the routers that share an island.
        """
        self._trees = trees
        for root in self._trees:
            self._route_from(root)

    def _route_island(self, node: int) -> None:
        for root in (node, *self._trees[node]) if node in self._trees else ():
            self._route_from(root)

    def _route_from(self, root: int) -> None:
        """Lay a site's tree, pruned to the sites that have peers."""
        if root not in self._hosts:
            return
        parents, outputs = self._trees[root], defaultdict(set)
        may_send = self._peers[root] or self._programmed[root]  # A last goodbye may be on its way.
        for member in filter(self._peers.get, parents) if may_send else ():
            outputs[member].add(SITE)
            while member != root:
                outputs[parents[member]].add(member)
                member = parents[member]
        for node in self._programmed[root] | outputs.keys():
            for group in CONTROL_GROUP, DATA_GROUP:
                way = parents.get(node, SITE), tuple(outputs.get(node, ()))
                self._routers.table(node).apply(Forward(Channel(self._hosts[root], group), *way))
        self._programmed[root] = set(outputs)
