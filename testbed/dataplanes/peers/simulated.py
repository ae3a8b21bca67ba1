"""Forwarding by end hosts, with ideal IP multicast inside each island."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from random import Random

from controllers import agent
from controllers.agent import ANY_SOURCE, SITE, Action, Channel, Relay
from controllers.protocol import Role
from testbed.config.islands import IslandTrees
from testbed.dataplanes.peers.arrivals import Arrivals
from testbed.dataplanes.peers.upstreams import upstreams
from testbed.engine.observations import Client, Stream, Trace
from testbed.errors import BadInput
from testbed.simulator.forwarding import Change, Kind, Leg, Place, within
from testbed.simulator.membership import Membership
from testbed.simulator.plane import Parts, SimulatedPlane
from testbed.simulator.stations import Station, Stations


class PeerPlane(SimulatedPlane):
    hears_igmp = False

    def __init__(self, parts: Parts) -> None:
        super().__init__(parts)
        self._multicasts = parts.experiment.protocol.multicast_scope != "host"
        self.peers: defaultdict[int, dict[str, None]] = defaultdict(dict)
        self._relays: defaultdict[int, dict[str, Relay]] = defaultdict(dict)
        """Each site's peers that pass anything on."""
        self._shared: defaultdict[int, dict[str, Relay]] = defaultdict(dict)
        """The same, for the packets of further senders."""
        self._first: Channel | None = None
        self.arrivals = Arrivals(parts.experiment.interval_s)
        self._trees: Mapping[int, Mapping[int, int]] = {}
        self.links_changed()

    def connect(self, stations: Stations) -> Membership:
        self._stations = stations
        return PeerMembership(self._parts, stations, self)

    def client_states(self) -> Mapping[str, Mapping[str, int]]:
        return {address: peer.agent.state() for address, peer in self._stations.clients.items()}

    def tell_coordinator(self, event: agent.Event) -> None:
        self._stations.tell(Role.COORDINATOR, self._experiment.source, event, wake=False)

    def entrance(self, source: int, channel: Channel) -> Leg:
        self._first = self._first or channel
        return Leg(SITE, Place(Kind.PEER, source, channel.source), (source,), sender=channel.source)

    def flow_changed(self, channel: Channel, arrival: Leg, is_present: bool) -> None:
        if channel == self._first:
            self.arrivals.flow_changed(arrival, is_present, self._parts.clock.now)

    def _table(self, channel: Channel) -> defaultdict[int, dict[str, Relay]]:
        return self._relays if channel == self._first else self._shared

    def host_ends(self, leg: Leg) -> tuple[bool, bool]:
        """Count both links for a leg between two sites. A site's peers share one host."""
        leaves_host = leg.start not in (SITE, leg.to.node)
        return leaves_host, leaves_host

    def _copies_at_host(self, stream: Stream, trace: Trace, node: int) -> int:
        ends = [(hop.upstream, hop.downstream) for hop in trace.hops]
        return max(ends.count((None, node)), ends.count((node, None)))

    def legs(self, channel: Channel, arrival: Leg) -> Sequence[Leg]:
        kind, node, address = arrival.to
        table = self._table(channel)
        if kind is Kind.PLAYER:
            return [within(node, Kind.RECEIVER)]
        if kind is Kind.ISLAND:
            parents = (address for address, relay in table[node].items() if relay.children)
            heard = [within(node, Kind.PEER, parent)._replace(packet=kind) for parent in parents]
            return [within(node, Kind.PLAYER), *heard] if self.peers[node] else ()
        if address not in self.peers[node]:
            return ()
        legs = [within(node, Kind.PLAYER)]
        if relay := table[node].get(address):
            for child in relay.children:
                if child == arrival.sender and table is self._shared:
                    continue
                if home := self._experiment.addresses.owner(child):
                    to = Place(Kind.PEER, home, child)
                    legs.append(Leg(node, to, is_tunnel=True, sender=address))
            if relay.to_island and arrival.packet is not Kind.ISLAND:
                paths = self.island_paths(node)
                legs += [Leg(node, Place(Kind.ISLAND, p[-1]), p, packet=address) for p in paths]
        return legs

    def find_loop(self, stream: Stream) -> Sequence[int]:
        """Return no loop, since only peers relay, and a peer drops a packet's second copy."""
        return ()

    def island_paths(self, root: int) -> Iterator[tuple[int, ...]]:
        """Yield the path from a site to each site of its island that has peers, itself included."""
        parents = self._trees.get(root, {})
        for member in (root, *filter(self.peers.get, parents)) if self._multicasts else ():
            backwards = [member]
            while backwards[-1] != root:
                backwards.append(parents[backwards[-1]])
            yield tuple(reversed(backwards))

    def add(self, node: int, address: str) -> Sequence[Change]:
        self.peers[node][address] = None
        return self._changes(node, address, in_island=len(self.peers[node]) == 1)

    def remove(self, node: int, address: str) -> Sequence[Change]:
        del self.peers[node][address]
        relays = [table[node].pop(address, None) for table in (self._relays, self._shared)]
        return self._changes(node, address, in_island=any(relays) or not self.peers[node])

    def apply(self, node: int, address: str, action: Action) -> Sequence[Change] | None:
        if not isinstance(action, Relay):
            return None
        table = self._shared if action.channel.source == ANY_SOURCE else self._relays
        table[node][address] = action
        if not (action.children or action.to_island):
            del table[node][address]
        return [(None, Place(Kind.PEER, node, address)), (None, Place(Kind.ISLAND, node))]

    def _changes(self, node: int, address: str, in_island: bool) -> list[Change]:
        places = [Place(Kind.PEER, node, address)]
        if in_island:
            places.append(Place(Kind.ISLAND, node))
            places += self._relays_at(self._trees.get(node, ()))
        return [(None, place) for place in places]

    def _relays_at(self, sites: Iterable[int]) -> Iterator[Place]:
        for site in sites:
            for address in self._relays[site] | self._shared[site]:
                yield Place(Kind.PEER, site, address)

    def wipe(self, node: int) -> Sequence[Change]:
        return ()  # Its peers have been removed one by one.

    def links_changed(self) -> Sequence[Change]:
        islands, working = self._experiment.islands, self._experiment.topology
        if len(set(islands.values())) == len(islands):
            return ()
        self._trees = IslandTrees(working.without(links=self._network.broken), islands)
        return [(None, place) for place in self._relays_at(self._trees)]

    def upstreams(self, stream: Stream, node: int) -> Sequence[int]:
        sites = self._table(stream.channel).items()
        relays = [(site, relay) for site, relays in sites for relay in relays.values()]
        return upstreams(relays, stream, node, self._experiment)


class PeerMembership(Membership):
    """The membership of an overlay, in which each client has an agent that starts when it joins."""

    def __init__(self, parts: Parts, stations: Stations, plane: PeerPlane) -> None:
        super().__init__(parts.experiment, parts.clock, stations)
        self._plane, self._network, self._changed = plane, parts.network, parts.changed
        self._clients: dict[Client, None] = {}
        self._contexts: dict[int, agent.Context] = {}
        stations.performers |= {
            agent.SendToIsland: self._send_to_island,
            agent.ReadArrivals: self._read_arrivals,
            agent.Exit: self._exit,
        }

    def announce_source(self, stream: Stream) -> None:
        """Start the sender's peer. A further sender joins the first stream's session."""
        node, address = stream.source, stream.channel.source
        if stream.number == 1:
            self._session = stream.channel
            self._start(node, address, agent.SourceStarted(stream.channel))
        elif address not in self._stations.clients:
            self._start(node, address, agent.MembershipChanged(self._session, 1))

    def add_client(self, stream: Stream, client: Client) -> None:
        if stream.number == 1:
            self._clients[client] = None
            self._start(client.node, client.address, agent.MembershipChanged(stream.channel, 1))

    def remove_client(self, stream: Stream, client: Client, gracefully: bool) -> None:
        if stream.number > 1:
            return
        del self._clients[client]
        if gracefully and (peer := self._stations.clients.get(client.address)):
            self._stations.dispatch(peer, agent.MembershipChanged(stream.channel, 0))
        else:
            self._end(client.address)

    def crash(self, node: int) -> None:
        for peer in [peer for peer in self._stations.clients.values() if peer.node == node]:
            self._end(peer.address)

    def restart(self, stream: Stream, node: int) -> None:
        for client in [client for client in self._clients if client.node == node]:
            self.add_client(stream, client)

    def _start(self, node: int, address: str, reason: agent.Event) -> None:
        stations = self._stations
        if node in stations.dead:
            return
        self._end(address)
        if node not in self._contexts:
            self._contexts[node] = stations.contexts.of(Role.PEER, node)
        site = self._contexts[node]
        context = replace(site, address=address, random=Random(site.random.getrandbits(64)))
        stations.clients[address] = station = stations.make(Role.PEER, context)
        self._changed(self._plane.add(node, address))
        stations.dispatch(station, agent.Started())
        stations.dispatch(station, reason)

    def _end(self, address: str) -> None:
        if station := self._stations.clients.pop(address, None):
            self._stations.end(station)
            self._changed(self._plane.remove(station.node, address))

    def _send_to_island(self, station: Station, action: agent.SendToIsland) -> None:
        event = agent.IslandMessageReceived(station.address, action.payload)
        paths = list(self._plane.island_paths(station.node))
        if paths:
            self._stations.messages[action.kind] += 1
            self._stations.handled[station.party] += 1
        for path in paths:
            others = [peer for peer in self._plane.peers[path[-1]] if peer != station.address]
            way = self._network.along(path, path[-1])
            self._stations.carry(self._network.with_hosts(way) if path[1:] else way, others, event)

    def _read_arrivals(self, station: Station, action: agent.ReadArrivals) -> None:
        if self._experiment.settings.control_only:
            raise BadInput("these peers watch the stream's packets, so leave out --control-only")

        def answer() -> None:
            if self._stations.clients.get(station.address) is station:
                read = self._plane.arrivals.read(station.node, station.address, self._clock.now)
                self._stations.dispatch(station, read)

        self._clock.at(self._clock.now, answer)

    def _exit(self, station: Station, action: agent.Exit) -> None:
        def end() -> None:
            if self._stations.clients.get(station.address) is station:
                self._end(station.address)

        self._clock.at(self._clock.now, end)  # Its other actions come first.


PLANE = PeerPlane
