"""The trees that GCMR's simulations are set against. They are computed, with no protocol."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from random import Random

from controllers.bier.bits import BITS
from testbed.config.experiment import Experiment
from testbed.sweeps import Row
from topologies import Topology, path_from, routes_to, steiner_tree

ADDRESS_BITS = 32
ROUTE_BITS = 2 * ADDRESS_BITS
"""An MRIB or URIB entry: a destination, and the way to it."""
TIB_BITS = 3 * ADDRESS_BITS
"""The source, the group and the way in. Each way out takes an address more."""
BIRT_BITS = 256 + 8 + ROUTE_BITS
PACKET_BITS = 8 * 1500


def flood_messages(topology: Topology) -> int:
    """Each AS tells every neighbour once, except the one that it heard from first."""
    return 2 * len(topology.links) - len(topology.nodes) + 1


def steiner(experiment: Experiment, sizes: Sequence[int]) -> Iterator[Row]:
    """As in the paper, each join is flooded to every AS, and each keeps a way to the tree."""
    topology = experiment.topology
    for leaves in sizes:
        terminals = [experiment.source, *experiment.receivers[:leaves]]
        tree = steiner_tree(topology, terminals, time_limit_s=math.inf)
        links, ases = len(tree.links), len(topology.nodes)
        forwarding_bits = TIB_BITS * (links + 1) + ADDRESS_BITS * (links + leaves)
        yield {
            "leaves": leaves,
            "cost": tree.cost,
            "lower_bound": tree.lower_bound,
            "memory_bits": forwarding_bits + ROUTE_BITS * (ases - 1),
            "messages": leaves * flood_messages(topology),
            "transmission_bits": links * PACKET_BITS,
        }


def shortest_with_random_ties(experiment: Experiment, sizes: Sequence[int]) -> Iterator[Row]:
    """A shortest-path tree. BGP's ties all go to the lowest AS, which makes branches meet."""
    return _with_random_ties(experiment, sizes, is_greedy=False)


def greedy_with_random_ties(experiment: Experiment, sizes: Sequence[int]) -> Iterator[Row]:
    """Each leaf takes a shortest way to the tree. GCMR's ties go to the first answer."""
    return _with_random_ties(experiment, sizes, is_greedy=True)


def _with_random_ties(
    experiment: Experiment, sizes: Sequence[int], is_greedy: bool
) -> Iterator[Row]:
    topology, random = experiment.topology, Random(f"{experiment.settings.seed}/ties")
    hops = {node: route.hops for node, route in routes_to(topology, experiment.source).items()}
    on_tree, cost = {experiment.source}, 0.0
    for leaves, node in enumerate(experiment.receivers, 1):
        branch = []
        while node not in on_tree:
            branch.append(node)
            parent = random.choice([n for n in topology.links_at(node) if hops[n] < hops[node]])
            node, cost = parent, cost + topology.link(node, parent).cost
        on_tree.update(branch)
        if is_greedy:
            _bring_nearer(hops, branch, topology)
        if leaves in sizes:
            yield {"leaves": leaves, "cost": cost}


def _bring_nearer(hops: dict[int, int], branch: list[int], topology: Topology) -> None:
    """Make `hops` the distances to a tree that has gained a branch."""
    hops.update(dict.fromkeys(branch, 0))
    queue = list(branch)
    for node in queue:
        nearer = [far for far in topology.links_at(node) if hops[far] > hops[node] + 1]
        hops.update(dict.fromkeys(nearer, hops[node] + 1))
        queue += nearer


def bier_with_neighbours_together(experiment: Experiment, sizes: Sequence[int]) -> Iterator[Row]:
    """BIER's copies, if each set holds the leaves that are next to each other on the tree."""
    topology = experiment.topology
    routes = routes_to(topology, experiment.source)
    for leaves in sizes:
        paths = sorted(path_from(routes, leaf)[::-1] for leaf in experiment.receivers[:leaves])
        sets = defaultdict[int, set[int]](set)
        for place, path in enumerate(paths):
            sets[place // BITS].update(path[1:])
        links = (topology.link(n, routes[n].next_hop or n) for each in sets.values() for n in each)
        yield {"leaves": leaves, "cost": sum(link.cost for link in links)}


REFERENCES: dict[str, Callable[[Experiment, Sequence[int]], Iterator[Row]]] = {
    "steiner": steiner,
    "spt-random": shortest_with_random_ties,
    "greedy-random": greedy_with_random_ties,
    "bier-sorted": bier_with_neighbours_together,
}
