"""An in-memory network for the agents of any protocol.

Nodes are the integers of a networkx graph whose edges have a `delay_ms`. Datagrams and data packets
take the route with the fewest hops, as BGP would, and routing converges at once. Data packets
follow the `Replicate` state with the real delays, so that loss, duplicates and loops are seen.
"""

from __future__ import annotations

import heapq
from collections import Counter, defaultdict
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from itertools import count, pairwise
from random import Random

import networkx as nx

from controllers.agent import (
    Action,
    Agent,
    CancelTimer,
    Channel,
    Context,
    DatagramReceived,
    Event,
    MembershipChanged,
    ParametersChanged,
    ReadRoutes,
    Replicate,
    Report,
    RoutesRead,
    SendDatagram,
    SetTimer,
    SourceStarted,
    Started,
    TimerFired,
)
from controllers.protocol import Protocol, Role

SECRET = b"shared by all the sites"


def address_of(node: int, host: int = 2) -> str:
    """Host 2 is the xTR, 3 the coordinator and 129 the source."""
    return f"10.{node >> 8}.{node & 0xFF}.{host}"


def node_of(address: str) -> int:
    _, high, low, _ = map(int, address.split("."))
    return high << 8 | low


@dataclass(frozen=True)
class Sent:
    at_s: float
    sender: str
    datagram: SendDatagram


@dataclass
class Process:
    """One life of an agent."""

    address: str
    agent: Agent
    timers: dict[Hashable, object] = field(default_factory=dict)
    forwarding: dict[Channel, Replicate] = field(default_factory=dict)


class Network:
    def __init__(
        self,
        protocol: Protocol,
        graph: nx.Graph,
        *,
        coordinator: int = 0,
        seed: int = 0,
        timers: str = "fast",
        **settings: object,
    ) -> None:
        self.graph = graph
        self.parameters = protocol.configure(timers, settings)
        self.coordinator = address_of(coordinator, 3)
        self.now = 0.0
        self.loss = 0.0
        """The chance that a datagram is lost. Data is spared, so its loss is the protocol's."""
        self.jitter_s = 0.0
        """The most that a datagram is delayed beyond its path's delay. It reorders them."""
        self.drops: Callable[[Sent], bool] = lambda sent: False
        self.processes: dict[str, Process] = {}
        self.clients: defaultdict[Channel, Counter[int]] = defaultdict(Counter)
        self.sent: list[Sent] = []
        self.reports: list[Report] = []
        self.forwarding_changed_at_s = 0.0
        self.packets_sent: Counter[Channel] = Counter()
        self.received: defaultdict[tuple[Channel, int], Counter[int]] = defaultdict(Counter)
        """How many copies of each sequence number a site's hosts got."""
        self.loops = 0
        """Packets that went round a cycle of tunnels which all exist at once."""
        self.failed_nodes: set[int] = set()
        self.failed_links: set[frozenset[int]] = set()
        self._protocol = protocol
        self._seed = seed
        self._random = Random(seed)
        self._sources: list[Channel] = []
        self._routes: dict[int, dict[int, tuple[list[int], float]]] = {}
        self._queue: list[tuple[float, int, Callable[[], None]]] = []
        self._order = count()
        self._start(self.coordinator)

    # What a test does

    def run(self, duration_s: float) -> None:
        end = self.now + duration_s
        while self._queue and self._queue[0][0] <= end:
            self.now, _, call = heapq.heappop(self._queue)
            call()
        self.now = end

    def start_source(self, node: int, group: str = "232.1.1.1") -> Channel:
        channel = Channel(address_of(node, 129), group)
        self._sources.append(channel)
        self._tell_site(node, SourceStarted(channel))
        return channel

    def stream(self, channel: Channel, duration_s: float, interval_s: float = 0.02) -> range:
        """Have the source send from now on. The result holds the sequence numbers."""
        first = self.packets_sent[channel]
        self.packets_sent[channel] += round(duration_s / interval_s)
        numbers = range(first, self.packets_sent[channel])
        itr = address_of(node_of(channel.source))
        for n in numbers:
            self._after((n - first) * interval_s, lambda n=n: self._forward(channel, n, (itr,)))
        return numbers

    def join(self, node: int, channel: Channel, clients: int = 1) -> None:
        self.clients[channel][node] = clients
        self._tell_site(node, MembershipChanged(channel, clients))

    def leave(self, node: int, channel: Channel) -> None:
        self.join(node, channel, clients=0)

    def set(self, **settings: object) -> None:
        self.parameters = self._protocol.change(self.parameters, settings)
        for process in self.processes.values():
            self._tell(process, ParametersChanged(self.parameters))

    def fail_link(self, a: int, b: int) -> None:
        self.failed_links.add(frozenset((a, b)))
        self._routes.clear()

    def repair_link(self, a: int, b: int) -> None:
        self.failed_links.discard(frozenset((a, b)))
        self._routes.clear()

    def fail_node(self, node: int) -> None:
        self.failed_nodes.add(node)
        self._routes.clear()
        self.kill(address_of(node))
        self.kill(address_of(node, 3))

    def repair_node(self, node: int) -> None:
        self.failed_nodes.discard(node)
        self._routes.clear()
        if node == node_of(self.coordinator):
            self.revive(self.coordinator)
        self.revive(address_of(node))

    def kill(self, address: str) -> None:
        """End one agent, and leave its AS routing."""
        self.processes.pop(address, None)

    def revive(self, address: str) -> None:
        """Start an agent with no memory, and tell it what its site's hosts are doing."""
        node = node_of(address)
        if address in self.processes or node in self.failed_nodes:
            return
        process = self._start(address)
        if address != self.coordinator:
            for channel in self._sources:
                if node_of(channel.source) == node:
                    self._tell(process, SourceStarted(channel))
            for channel, clients in self.clients.items():
                if clients[node]:
                    self._tell(process, MembershipChanged(channel, clients[node]))

    # What a test sees

    def working_graph(self) -> nx.Graph:
        links = [tuple(link) for link in self.failed_links]
        return nx.restricted_view(self.graph, self.failed_nodes, links)

    def forwarding(self, channel: Channel) -> dict[int, Replicate]:
        processes = (p for p in self.processes.values() if channel in p.forwarding)
        return {node_of(p.address): p.forwarding[channel] for p in processes}

    def tunnels(self, channel: Channel) -> list[tuple[int, int]]:
        """Each (parent, child) for which the parent sends copies, whether or not they arrive."""
        states = self.forwarding(channel).items()
        return [(node, node_of(child)) for node, state in states for child in state.children]

    def tree(self, channel: Channel) -> dict[int, int]:
        """Each member's parent. The tree must have settled."""
        tunnels = self.tunnels(channel)
        tree = {child: parent for parent, child in tunnels}
        assert len(tree) == len(tunnels), f"a member has several parents: {sorted(tunnels)}"
        return tree

    def copies(self, channel: Channel, node: int, numbers: range) -> list[int]:
        """How many copies of each of these packets reached the site's hosts."""
        return [self.received[channel, node][number] for number in numbers]

    def delay_s(self, a: int, b: int) -> float | None:
        route = self._routes_from(a).get(b)
        return route[1] if route else None

    # The engine

    def _after(self, delay_s: float, call: Callable[[], None]) -> None:
        heapq.heappush(self._queue, (self.now + delay_s, next(self._order), call))

    def _routes_from(self, node: int) -> dict[int, tuple[list[int], float]]:
        if node in self.failed_nodes:
            return {}
        if node not in self._routes:
            paths = nx.single_source_shortest_path(self.working_graph(), node)
            edges = self.graph.edges
            self._routes[node] = {
                end: (path, sum(edges[link]["delay_ms"] for link in pairwise(path)) / 1000)
                for end, path in paths.items()
            }
        return self._routes[node]

    def _start(self, address: str) -> Process:
        node = node_of(address)
        role = Role.COORDINATOR if address == self.coordinator else Role.XTR
        random = Random(f"{self._seed} {address} {self.now}")
        site_prefix = f"{address_of(node, 128)}/25"
        context = Context(node, address, site_prefix, self.coordinator, SECRET, random)
        agent = self._protocol.agents[role](context, self.parameters)
        process = self.processes[address] = Process(address, agent)
        self._tell(process, Started())
        return process

    def _tell_site(self, node: int, event: Event) -> None:
        """An xTR is started when it is first needed."""
        if process := self.processes.get(address_of(node)):
            self._tell(process, event)
        else:
            self.revive(address_of(node))

    def _tell(self, process: Process | None, event: Event) -> None:
        if process and self.processes.get(process.address) is process:
            for action in list(process.agent.handle(event, self.now)):
                self._perform(process, action)

    def _perform(self, process: Process, action: Action) -> None:
        match action:
            case SendDatagram():
                self._send(Sent(self.now, process.address, action))
            case SetTimer(key, delay_s):
                token = process.timers[key] = object()
                self._after(delay_s, lambda: self._fire(process, key, token))
            case CancelTimer(key):
                process.timers.pop(key, None)
            case Replicate(channel):
                self.forwarding_changed_at_s = self.now
                process.forwarding[channel] = action
                if not action.children and not action.deliver:
                    del process.forwarding[channel]
            case ReadRoutes(address):
                routes = self._routes_from(node_of(address)).items()
                as_paths = {f"{address_of(end, 0)}/24": tuple(path) for end, (path, _) in routes}
                self._after(0.01, lambda: self._tell(process, RoutesRead(address, as_paths)))
            case Report():
                self.reports.append(action)
            case _:
                raise NotImplementedError(action)

    def _fire(self, process: Process, key: Hashable, token: object) -> None:
        if process.timers.get(key) is token:
            del process.timers[key]
            self._tell(process, TimerFired(key))

    def _send(self, sent: Sent) -> None:
        self.sent.append(sent)
        to, event = sent.datagram.to, DatagramReceived(sent.sender, sent.datagram.payload)
        delay_s = self.delay_s(node_of(sent.sender), node_of(to))
        if delay_s is not None and not self.drops(sent) and self._random.random() >= self.loss:
            delay_s += self._random.uniform(0, self.jitter_s)
            self._after(delay_s, lambda: self._tell(self.processes.get(to), event))

    def _forward(self, channel: Channel, number: int, trail: tuple[str, ...]) -> None:
        """A packet arrives at the last xTR of `trail`."""
        *before, here = trail
        process = self.processes.get(here)
        state = process.forwarding.get(channel) if process else None
        if state is None or (before and before[-1] not in state.parents):
            return
        if here in before and self._is_forwarded_along(channel, trail[before.index(here) :]):
            self.loops += 1
            return
        if state.deliver:
            self.received[channel, node_of(here)][number] += 1
        for child in state.children:
            if (delay_s := self.delay_s(node_of(here), node_of(child))) is not None:
                self._after(delay_s, lambda c=child: self._forward(channel, number, (*trail, c)))

    def _is_forwarded_along(self, channel: Channel, path: tuple[str, ...]) -> bool:
        states = self.forwarding(channel)
        hops = [(hop, states.get(node_of(hop), Replicate(channel))) for hop in path]
        return all(
            b in at_a.children and a in at_b.parents for (a, at_a), (b, at_b) in pairwise(hops)
        )
