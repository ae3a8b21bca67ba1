"""Graphs to test on, and the oracle that says whether a network serves its members properly."""

from collections import Counter
from random import Random

import networkx as nx

from controllers.agent import Channel, Replicate
from controllers.lcast import PROTOCOL
from tests.support.simulation import Simulation, address_of, node_of

SECRET = b"shared by all the sites"


class Network(Simulation):
    """xTRs and their coordinator."""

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


def with_delays(graph: nx.Graph, delay_ms: float) -> nx.Graph:
    nx.set_edge_attributes(graph, delay_ms, "delay_ms")
    return graph


def random_graph(size: int, seed: int, max_path_delay_ms: float = 300) -> nx.Graph:
    """A tree with a few more links, scaled so that its slowest route has the given delay."""
    random = Random(seed)
    graph = nx.Graph((node, random.randrange(node)) for node in range(1, size))
    graph.add_edges_from(random.sample(range(size), 2) for _ in range(size // 3))
    for _, _, link in graph.edges(data=True):
        link["delay_ms"] = random.choice((1, 5, 30)) * random.uniform(1, 2)
    network = Network(PROTOCOL, graph)
    slowest_ms = 1000 * max(network.delay_s(a, b) for a in graph for b in graph)
    for _, _, link in graph.edges(data=True):
        link["delay_ms"] *= max_path_delay_ms / slowest_ms
    return graph


def settled(graph, members, protocol=PROTOCOL, settle_s=3.0, **options) -> tuple[Network, Channel]:
    """A network whose source is node 0, some time after `members` have all joined at once."""
    network = Network(protocol, graph, **options)
    channel = network.start_source(0)
    network.run(0.1)
    for node in members:
        network.join(node, channel)
    network.run(settle_s)
    return network, channel


def chain(length: int, delay_ms: float = 10, **options) -> tuple[Network, Channel]:
    """Members 1 to `length` in a row, and a hub that keeps them connected when one fails."""
    hub = length + 1
    graph = with_delays(nx.star_graph([hub, *range(hub)]), delay_ms / 2)
    network, channel = settled(graph, range(1, hub), fanout=1, coordinator=hub, **options)
    assert network.tree(channel) == {node: node - 1 for node in range(1, hub)}
    return network, channel


def count(network: Network, what: str) -> int:
    return sum(report.what == what for report in network.reports)


def assert_served(network: Network, channel: Channel, relays=frozenset()) -> None:
    """Each member that the source can reach gets every packet once, within the fan-out."""
    source = node_of(channel.source)
    reachable = nx.node_connected_component(network.working_graph(), source)
    members = {n for n in +network.clients[channel] if address_of(n) in network.processes}
    members &= reachable
    packets = network.stream(channel, 0.3, interval_s=0.1)
    network.run(0.3 + 0.3 * len(members))
    copies = {node: network.copies(channel, node, packets) for node in network.graph}
    assert copies == {node: [int(node in members - {source})] * 3 for node in network.graph}
    # The simulator sends no packet back into the source's own site, so its state is judged.
    assert network.forwarding(channel).get(source, Replicate(channel)).deliver == (
        source in members
    )

    tunnels = [(parent, child) for parent, child in network.tunnels(channel) if parent in reachable]
    assert sorted(child for _, child in tunnels) == sorted((members | relays) - {source})
    fanouts = Counter(parent for parent, _ in tunnels)
    for parent, children in fanouts.items():
        own = network.parameters.fanout_of(parent)
        assert children <= (getattr(network.parameters, "fanout", children) if own is None else own)
    assert network.loops == 0


def assert_nothing_left(network: Network, channel: Channel) -> None:
    """Only the ITR's own registration remains."""
    itr = address_of(node_of(channel.source))
    assert network.forwarding(channel) == {}
    for address, process in network.processes.items():
        if address == network.coordinator:
            assert list(process.agent.coordinators[channel].overlay.entries) == [itr]
        elif address != itr:
            assert channel not in process.agent.members
            assert not [timer for timer in process.timers if timer.channel == channel]
