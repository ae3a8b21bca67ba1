"""Peers in the emulator. One process relays for them all, and routers carry islands' multicast."""

from __future__ import annotations

import socket
from collections.abc import Mapping, Sequence

from controllers.agent import MembershipChanged, SourceStarted
from controllers.protocol import Role
from testbed.config.islands import island_trees
from testbed.dataplanes.channels.emulated import ChannelPlane
from testbed.dataplanes.channels.tables import ChannelTables
from testbed.dataplanes.peers.sites import CONTROL_GROUP
from testbed.dataplanes.peers.tables import PeerTables
from testbed.dataplanes.peers.upstreams import upstreams
from testbed.emulator.agents.tables import Tables
from testbed.emulator.kernel.namespace import Namespace
from testbed.emulator.parts import Parts
from testbed.emulator.sites.hosts import Traffic
from testbed.emulator.sites.site import Site
from testbed.engine.observations import FIRST_GROUP, Client, Stream
from traffic.relay import DATA_GROUP, PLAYER


class PeerPlane(ChannelPlane):
    has_tunnels = True

    def __init__(self, parts: Parts) -> None:
        super().__init__(parts)
        self._peers: dict[Client, None] = {}
        self._to_relays, self._from_agents = socket.socketpair()

    def traffic(self) -> Traffic:
        return Traffic(relayed_to=PLAYER, groups=(str(FIRST_GROUP), CONTROL_GROUP, DATA_GROUP))

    def tables(self) -> Tables:
        sandbox, given = self._parts.sandbox, self._from_agents.fileno()
        with self._from_agents:
            program = "testbed.dataplanes.peers.relays", str(given)
            sandbox.python_daemon("relays", sandbox.nowhere, *program, pass_fds=[given])
        assert isinstance(self.forwarder.tables, ChannelTables)
        return PeerTables(self.forwarder.tables, self._to_relays.fileno(), sandbox.clock.slow)

    def build_site(self, node: int, router: Namespace) -> Site:
        site, agents = super().build_site(node, router), self._parts.agents
        group = str(FIRST_GROUP) if node == self._experiment.source else None
        context = agents.deployment.contexts.of(Role.PEER, node)
        agents.call_tables("open_site", context, site.host.path, group)
        return site

    def links_changed(self) -> None:
        trees = island_trees(self._parts.working(), self._experiment.islands)
        self._parts.agents.call_tables("set_island_routes", trees)

    def site_started(self, node: int) -> None:
        for client in [client for client in self._peers.copy() if client.node == node]:
            self.add_client(self._parts.streams[0], client)

    def start_stream(self, stream: Stream) -> None:
        """Start the sender's peer. A further sender joins the first stream's session."""
        node, sender = stream.source, Client("source", stream.source, stream.channel.source)
        if stream.number > 1:
            namespace = self._parts.sites[node].host.path
            self._parts.agents.call_tables("tap_sender", node, namespace, stream.channel.group)
        if sender not in self._peers:
            self.add_client(self._parts.streams[0], sender)

    def add_client(self, stream: Stream, client: Client) -> None:
        if stream.number > 1:
            return
        self._peers[client], channel = None, stream.channel
        is_source = client.address == channel.source
        reason = SourceStarted(channel) if is_source else MembershipChanged(channel, 1)
        if client.node not in self._parts.dead:
            self._parts.agents.ask_tables("start_peer", client.node, client.address, reason)

    def remove_client(self, stream: Stream, client: Client, gracefully: bool) -> None:
        if stream.number > 1:
            return
        del self._peers[client]
        if gracefully:
            left = MembershipChanged(stream.channel, 0)
            self._parts.agents.ask_tables("tell_peer", client.address, left)
        else:
            self._parts.agents.call_tables("end_peer", client.address)

    def client_states(self) -> Mapping[str, Mapping[str, int]]:
        return dict(self._parts.agents.call_tables("states"))

    def upstreams(self, stream: Stream, node: int) -> Sequence[int]:
        relays = self._parts.agents.call_tables("relays", stream.number > 1)
        return upstreams(relays, stream, node, self._experiment)

    def close(self) -> None:
        super().close()
        self._to_relays.close()
        self._from_agents.close()


PLANE = PeerPlane
