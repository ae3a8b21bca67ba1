"""The trees that GCMR's simulations are set against. They are computed, with no protocol."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import pairwise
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
    """Return how many messages one flood takes.

    Each AS tells every neighbour once, except the one that it heard from first.
    """
    return 2 * len(topology.links) - len(topology.nodes) + 1


def steiner(experiment: Experiment, sizes: Sequence[int]) -> Iterator[Row]:
    """Yield the figures of the Steiner tree for each number of leaves.

    As in the paper, each join is flooded to every AS, and each keeps a way to the tree.
    """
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
    """Yield the costs of the tree that PIM-SSM builds under `--ties random`, from BGP's routes."""
    topology = experiment.topology.with_ties(experiment.settings.seed)
    routes = routes_to(topology, experiment.source)
    for leaves in sizes:
        paths = (path_from(routes, leaf) for leaf in experiment.receivers[:leaves])
        links = {topology.link(*hop) for path in paths for hop in pairwise(path)}
        yield {"leaves": leaves, "cost": sum(link.cost for link in links)}


def greedy_with_random_ties(experiment: Experiment, sizes: Sequence[int]) -> Iterator[Row]:
    """Yield the costs of a greedy tree whose ties are broken at random."""
    return _greedy(experiment, sizes, Random(f"{experiment.settings.seed}/ties").choice)


def greedy_towards_hubs(experiment: Experiment, sizes: Sequence[int]) -> Iterator[Row]:
    """Yield the costs of a greedy tree whose ties go to the neighbour with the most links."""
    return _greedy(experiment, sizes, partial(max, key=experiment.topology.degree))


def greedy_away_from_hubs(experiment: Experiment, sizes: Sequence[int]) -> Iterator[Row]:
    """Yield the costs of a greedy tree whose ties go to the neighbour with the fewest links."""
    return _greedy(experiment, sizes, partial(min, key=experiment.topology.degree))


def _greedy(
    experiment: Experiment, sizes: Sequence[int], choose: Callable[[list[int]], int]
) -> Iterator[Row]:
    """Each leaf takes a shortest way to the tree, and `choose` picks among equal next hops."""
    topology, cost = experiment.topology, 0.0
    hops = {node: route.hops for node, route in routes_to(topology, experiment.source).items()}
    for leaves, node in enumerate(experiment.receivers, 1):
        branch = []
        while hops[node]:
            branch.append(node)
            parent = choose([n for n in topology.links_at(node) if hops[n] < hops[node]])
            node, cost = parent, cost + topology.link(node, parent).cost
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
    """Yield BIER's copies, if each set holds leaves that are next to each other on the tree."""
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
    "greedy-hubs": greedy_towards_hubs,
    "greedy-away": greedy_away_from_hubs,
    "bier-sorted": bier_with_neighbours_together,
}
