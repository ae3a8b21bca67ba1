"""The simulator, as a test drives it: on any graph, with any `Protocol`, and with no run folder.

A graph's edges have a `delay_ms`, and may have a `bandwidth_mbps`. Its nodes are AS numbers, and
may have a `domain`. Many of networkx's graphs have a node 0, which no AS can be: that is AS 65535.
"""

from __future__ import annotations

import gc
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any
from unittest.mock import patch

import networkx as nx

from controllers.agent import Channel, Report
from controllers.protocol import Protocol, Role
from testbed.config.addressing import AddressPlan
from testbed.config.experiment import Experiment, Providers
from testbed.config.settings import Settings
from testbed.dataplanes.registry import make_plane
from testbed.engine.faults import LinkState
from testbed.engine.interface import Observer
from testbed.engine.observations import Stream
from testbed.simulator import engine
from testbed.simulator.flows import Flow
from testbed.simulator.forwarding import Kind, Place
from tests.support.hooks import Sent, StallingClock, WatchedFlows, WatchedStations
from topologies import Link, Node, Topology
from traffic.reception import Reception

ROUTER, XTR, HOST = 1, 2, 130
"""The last bytes of their addresses. The coordinator has its router's."""
_AS_OF_ZERO = 0xFFFF
_RATE_BPS = 2e6
_OPTIONS = {"announce": "all", "multicast_share": 1, "every_message": True}
"""Tests lose messages and stall the clock without the simulator's knowing, so it skips nothing."""


def _asn(node: int) -> int:
    return node or _AS_OF_ZERO


def address_of(node: int, last_byte: int = XTR) -> str:
    return f"10.{_asn(node) >> 8}.{_asn(node) & 0xFF}.{last_byte}"


def node_of(address: str) -> int:
    _, high, low, _ = map(int, address.split("."))
    return (high << 8 | low) % _AS_OF_ZERO


def topology_of(graph: nx.Graph) -> Topology:
    nodes = [Node(_asn(node), domain=domain) for node, domain in graph.nodes(data="domain")]
    links = [
        Link(*sorted(map(_asn, ends)), edge["delay_ms"], bandwidth_mbps=edge.get("bandwidth_mbps"))
        for *ends, edge in graph.edges(data=True)
    ]
    return Topology("test", nodes, links)


class Simulation:
    """`timers` and `settings` are the protocol's. BGP's timers are always the fast ones."""

    def __init__(
        self,
        protocol: Protocol,
        graph: nx.Graph,
        *,
        coordinator: int | None = None,
        seed: int = 0,
        timers: str = "fast",
        **settings: object,
    ) -> None:
        self.protocol, self.graph = protocol, graph
        self.parameters = protocol.configure(timers, settings)
        self.loss = 0.0
        """The chance that a message is lost. Data is spared, so its loss is the protocol's."""
        self.jitter_s = 0.0
        """The most that a message is delayed beyond its path's delay. It reorders them."""
        self.route_lag_s = 0.0
        """The most that a router hears of a new route after BGP has it, so that routes may loop."""
        self.drops: Callable[[Sent], bool] = lambda sent: False
        """Says which further messages to lose."""
        self.delays_s: Callable[[Sent], float] = lambda sent: 0.0
        """Says how long to hold a message back."""
        self.sent: list[Sent] = []
        self.reports: list[Report] = []
        self.forwarding_changed_at_s = 0.0
        self.clients: defaultdict[Channel, Counter[int]] = defaultdict(Counter)
        self.failed_nodes: dict[int, LinkState] = {}
        self.failed_links: dict[frozenset[int], LinkState] = {}
        self._streams: dict[Channel, Stream] = {}
        home = min(graph) if coordinator is None else coordinator
        self.coordinator = address_of(home, ROUTER)
        self._start_engine(_asn(home), seed)

    def _start_engine(self, home: int, seed: int) -> None:
        topology = topology_of(self.graph)
        experiment = Experiment(
            Settings(topology, engine="simulate", seed=seed, **_OPTIONS),
            topology,
            AddressPlan(topology),
            self.protocol,
            self.parameters,
            source=home,
            receivers=(),
            rate_bps=_RATE_BPS,
            video=None,
            notes=(),
            providers=Providers(make_plane=make_plane),
        )
        observer = Observer(log=lambda name, **details: None, tick=lambda: None)
        with patch.multiple(engine, Clock=StallingClock, Stations=WatchedStations):
            self.engine = engine.Simulator(experiment, None, observer)
        self._clock, self._stations = self.engine._clock, self.engine._stations
        self._stations.watch(self, seed)
        self.processes = self._stations.living
        """The agents that run, by address."""
        thresholds = gc.get_threshold()
        self.engine.start()
        gc.set_threshold(*thresholds)  # Nothing stops this engine, which would restore them.

    # Time

    @property
    def now(self) -> float:
        return self._clock.now

    def run(self, duration_s: float) -> None:
        end_s = self.now + duration_s
        self._clock.run(end_s)
        while self.now < end_s:  # The clock pauses at each member's first packet.
            self._clock.run(end_s)

    def run_until(self, condition: Callable[[], object], within_s: float) -> None:
        """Stop within a millisecond of the moment at which it first holds."""
        deadline_s = self.now + within_s
        while not condition():
            assert self.now < deadline_s, "the condition never held"
            self.run(0.001)

    def stall(self, duration_s: float) -> None:
        """Time passes and nothing runs, as on a machine that is overloaded."""
        self._clock.stall(duration_s)

    # Sources, members and parameters

    def start_source(self, node: int, group: str = "232.1.1.1", last_byte: int = HOST) -> Channel:
        channel = Channel(address_of(node, last_byte), group)
        with patch.object(engine, "Flows", WatchedFlows):
            self.engine.start_stream(self._stream_of(channel))
        return channel

    def join(self, node: int, channel: Channel, clients: int = 1) -> None:
        stream, site = self._stream_of(channel), _asn(node)
        self.clients[channel][node] = stream.clients[site] = clients
        reception = stream.receptions.setdefault(site, Reception(self.engine.experiment.interval_s))
        reception.joined = clients > 0
        self.engine._membership.announce_members(stream, site)

    def leave(self, node: int, channel: Channel) -> None:
        self.join(node, channel, clients=0)

    def set(self, **settings: object) -> None:
        self.parameters = self.protocol.adjust(self.parameters, settings)
        self.engine.set_parameters(self.parameters)

    def _stream_of(self, channel: Channel) -> Stream:
        stream = Stream(len(self._streams) + 1, _asn(node_of(channel.source)), channel)
        return self._streams.setdefault(channel, stream)

    # Failures

    def fail_link(self, a: int, b: int, silent: bool = False) -> None:
        """Both ends lose the carrier, unless the link just drops everything in silence."""
        self.failed_links[frozenset((a, b))] = LinkState.DROP if silent else LinkState.DOWN
        self.engine.set_links(self._link_states([(a, b)]))

    def repair_link(self, a: int, b: int) -> None:
        self.failed_links.pop(frozenset((a, b)), None)
        self.engine.set_links(self._link_states([(a, b)]))

    def fail_node(self, node: int, silent: bool = False) -> None:
        """Its agents and forwarding state go. Its links fail as with `fail_link`."""
        self.failed_nodes[node] = LinkState.DROP if silent else LinkState.DOWN
        self.engine.set_node(_asn(node), False, self._link_states(self.graph.edges(node)))

    def repair_node(self, node: int) -> None:
        if self.failed_nodes.pop(node, None):
            self.engine.set_node(_asn(node), True, self._link_states(self.graph.edges(node)))

    def restart(self, node: int) -> None:
        """Replace a node's agents by new ones, so fast that neither links nor routes change."""
        if node not in self.failed_nodes:
            self.engine.set_node(_asn(node), False, {})
            self.engine.set_node(_asn(node), True, {})

    def kill(self, address: str) -> None:
        """End one agent, and leave its AS routing."""
        if address in self.processes:
            self._stations.kill(self.processes[address])

    def revive(self, address: str) -> None:
        """Start a killed agent with no memory, and tell it what its site's hosts are doing."""
        site = _asn(node := node_of(address))
        if Role.COORDINATOR in self.protocol.agents and address == self.coordinator:
            self._stations.start(Role.COORDINATOR, [site])
        elif node not in self.failed_nodes:
            self._stations.dead.add(site)
            self.engine.set_node(site, True, {})

    def _link_states(self, links: Iterable[tuple[int, int]]) -> Mapping[Link, LinkState]:
        states = {}
        for a, b in links:
            faults = self.failed_links.get(frozenset((a, b))), *map(self.failed_nodes.get, (a, b))
            worst = (state for state in (LinkState.DOWN, LinkState.DROP) if state in faults)
            link = self.engine.experiment.topology.link(_asn(a), _asn(b))
            states[link] = next(worst, LinkState.UP)
        return states

    # What a test sees

    def working_graph(self) -> nx.Graph:
        links = [tuple(link) for link in self.failed_links]
        return nx.restricted_view(self.graph, self.failed_nodes, links)

    def delay_s(self, a: int, b: int) -> float | None:
        """A datagram's delay along the present route, if it would arrive."""
        way = self.engine._network.unicast(_asn(a), _asn(b))
        return way.delay_s if way.arrives else None

    def counts(self) -> Counter[str]:
        """The messages in `sent`, by kind."""
        return Counter(sent.message.kind for sent in self.sent)

    def forwarding(self, channel: Channel) -> dict[int, Any]:
        """The `Replicate` or `Forward` in force at each node that has one."""
        held = self._stations.forwarding.items()
        return {node_of(address): states[channel] for address, states in held if channel in states}

    @property
    def loops(self) -> int:
        """How often packets went round a cycle of hops which all exist at once."""
        return sum(flows.loops for flows in self.engine._flows.values())

    def stream(self, channel: Channel, duration_s: float, interval_s: float = 0.02) -> list[float]:
        """The packets to come, each named by the time at which it leaves the source."""
        return [self.now + n * interval_s for n in range(round(duration_s / interval_s))]

    def copies(self, channel: Channel, node: int, packets: Sequence[float]) -> list[int]:
        """How many copies of each of these packets have reached the site's hosts."""
        return self._copies(self._arrived(channel, Place(Kind.RECEIVER, _asn(node))), packets)

    def _arrived(self, channel: Channel, place: Place) -> list[Flow]:
        return self.engine._flows[self._streams[channel]].arrived[place]

    def _copies(self, flows: list[Flow], packets: Sequence[float], from_s: float = 0) -> list[int]:
        now = self.now
        return [
            sum(
                f.first_s <= sent_s < f.end_s and from_s <= sent_s + f.latency_s <= now
                for f in flows
            )
            for sent_s in packets
        ]
