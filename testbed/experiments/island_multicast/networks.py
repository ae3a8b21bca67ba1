"""A run's graph and its hosts' places, with the changes that test why a figure differs."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import combinations
from random import Random

from testbed.compat import moved_names
from testbed.config.experiment import Experiment
from testbed.errors import BadInput
from topologies import Link, Node, Topology

__getattr__ = moved_names(__name__)

_SHORT_MS = 0.1, 3.0
"""The only delays that the paper gives."""
_CROWDED_DOMAINS = 10
_DENSE_SHARE = 0.42
"""The chance of a link between two routers of a stub domain, in GT-ITM's sample graphs."""


@dataclass(frozen=True)
class Network:
    topology: Topology
    source: int
    hosts: tuple[int, ...]
    """The node of each receiving host, in the order in which they join."""
    has_host_links: bool = False
    """Whether every host is a node, so that its own link is one of the graph's."""


def network_on(plain: Experiment, hosts: int, change: str = "") -> Network:
    """Return the network of a run, with its hosts placed and its changes made.

    `change` joins any of `CHANGES` by `+`. With one seed, a group includes the smaller ones.
    """
    graph, source, seed = plain.topology, plain.source, plain.settings.seed
    sites, random = sorted(graph.host_sites - {source}), Random(seed)
    network = Network(graph, source, tuple(random.choice(sites) for _ in range(hosts)))
    if change and not _stub_domains(graph):
        raise BadInput(f"the change {change} needs stub domains, and {graph.name} has none")
    for name, make in CHANGES.items():
        if name in change.split("+"):
            network = make(network, Random(f"{seed}/{name}"))
    return network


def _stub_domains(graph: Topology) -> list[list[int]]:
    domains: dict[int, list[int]] = {}
    for node in graph.nodes.values():
        if node.domain is not None:
            domains.setdefault(node.domain, []).append(node.id)
    return list(domains.values())


def _short_link(a: int, b: int, random: Random) -> Link:
    return Link(a, b, round(random.uniform(*_SHORT_MS), 2))


def _with_host_links(network: Network, random: Random) -> Network:
    graph = network.topology
    routers = dict(enumerate((network.source, *network.hosts), start=max(graph.nodes) + 1))
    nodes = [Node(host, domain=graph.nodes[router].domain) for host, router in routers.items()]
    links = [_short_link(router, host, random) for host, router in routers.items()]
    source, *hosts = routers
    whole = Topology(graph.name, [*graph.nodes.values(), *nodes], [*graph.links, *links])
    return Network(whole, source, tuple(hosts), has_host_links=True)


def _with_short_links(network: Network, random: Random) -> Network:
    graph = network.topology
    links = [_short_link(link.a, link.b, random) for link in graph.links]
    return replace(network, topology=Topology(graph.name, graph.nodes.values(), links))


def _with_dense_stubs(network: Network, random: Random) -> Network:
    graph = network.topology
    links = {(link.a, link.b): link for link in graph.links}
    for routers in _stub_domains(graph):
        pairs = list(combinations(routers, 2))
        free = [pair for pair in pairs if pair not in links]
        lacking = round(_DENSE_SHARE * len(pairs)) - (len(pairs) - len(free))
        links |= {pair: _short_link(*pair, random) for pair in random.sample(free, max(0, lacking))}
    return replace(network, topology=Topology(graph.name, graph.nodes.values(), links.values()))


def _with_crowded_domains(network: Network, random: Random) -> Network:
    domains = _stub_domains(network.topology)
    chosen = random.sample(domains, min(_CROWDED_DOMAINS, len(domains)))
    sites = [router for routers in chosen for router in routers if router != network.source]
    return replace(network, hosts=tuple(random.choice(sites) for _ in network.hosts))


CHANGES: dict[str, Callable[[Network, Random], Network]] = {
    "short-links": _with_short_links,
    "dense-stubs": _with_dense_stubs,
    "ten-domains": _with_crowded_domains,
    "host-links": _with_host_links,
}
"""The changes that a network can be given, in the order in which they are made."""
