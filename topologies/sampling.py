"""A small map that looks like a large one.

Random ASes alone would be disconnected, and a crawl finds mostly hubs. So a sample is the map's
core, plus random ASes, each with a chain of providers up to the core, plus every link among them.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from random import Random

from topologies.model import Topology, TopologyError
from topologies.routing import neighbours_by_role


def connected_sample(topology: Topology, size: int, seed: int = 1) -> Topology:
    """`size` connected ASes of the largest component.

    Every pair has a valley-free path, if the map has `size` ASes under its tier-1 clique.
    """
    whole = topology.largest_component()
    if not 2 <= size <= len(whole.nodes):
        raise TopologyError(
            f"a sample of {topology.name} needs from 2 to {len(whole.nodes)} ASes, not {size}"
        )
    random = Random(f"sample {seed}")
    core = _core(whole, size)
    reached = set(core)
    uplinks: dict[int, list[int]] = {}
    candidates = []
    descents: list[Callable[[int], Iterable[int]]] = [whole.neighbours]
    if whole.has_relationships:
        descents.insert(0, neighbours_by_role(whole)["customer"].__getitem__)
    for below in descents:
        found = _descend(reached, below)
        uplinks |= found
        reached |= found.keys()
        candidates += random.sample(sorted(found), len(found))

    chosen = set(core)
    for node in candidates:
        if len(chosen) == size:
            break
        chain = []
        while node not in chosen:
            chain.append(node)
            node = random.choice(uplinks[node])
        chosen.update(chain[::-1][: size - len(chosen)])
    return whole.without(nodes=whole.nodes.keys() - chosen)


def _core(topology: Topology, size: int) -> list[int]:
    """A few of the tier-1 clique, with a sample's worth of ASes below. Else the largest hub."""
    if not topology.has_relationships:
        return [max(topology.nodes, key=topology.degree)]
    customers = neighbours_by_role(topology)["customer"]
    clique = _tier_1(topology)
    for count in range(round(size**0.3), len(clique)):
        if count + len(_descend(set(clique[:count]), customers.__getitem__)) >= size:
            return clique[:count]
    return clique


def _tier_1(topology: Topology) -> list[int]:
    """ASes at the top of the hierarchy that all peer with each other, roughly largest first."""
    by_role = neighbours_by_role(topology)
    customers, peers, providers = by_role["customer"], by_role["peer"], by_role["provider"]

    def smallness(node: int) -> tuple[int, int]:
        return -len(customers[node]), node

    climb = [min(topology.nodes, key=smallness)]
    while above := set(providers[climb[-1]]).difference(climb):
        climb.append(min(above, key=smallness))
    clique = climb[-1:]
    for node in sorted(peers[climb[-1]], key=lambda n: (bool(providers[n]), smallness(n))):
        if set(clique) <= set(peers[node]):
            clique.append(node)
    return clique


def _descend(start: set[int], below: Callable[[int], Iterable[int]]) -> dict[int, list[int]]:
    """Each AS under `start`, with its neighbours that are one step nearer to it."""
    uplinks: dict[int, list[int]] = {}
    level = sorted(start)
    while level:
        found: dict[int, list[int]] = {}
        for node in level:
            for lower in below(node):
                if lower not in start and lower not in uplinks:
                    found.setdefault(lower, []).append(node)
        uplinks |= found
        level = list(found)
    return uplinks
