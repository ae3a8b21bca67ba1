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

    If the map has relationships, every pair has a valley-free path, so long as `size` ASes lie
    below the core.
    """
    whole = topology.largest_component()
    if not 2 <= size <= len(whole.nodes):
        raise TopologyError(
            f"a sample of {topology.name} needs from 2 to {len(whole.nodes)} ASes, not {size}"
        )
    random = Random(f"sample {seed}")
    core = _core(whole, round(size**0.3))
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


def _core(topology: Topology, limit: int) -> list[int]:
    """The best-connected AS and, where there are relationships, large ASes that all peer."""
    if not topology.has_relationships:
        return [max(topology.nodes, key=topology.degree)]
    by_role = neighbours_by_role(topology)
    customers, peers = by_role["customer"], by_role["peer"]
    top = max(topology.nodes, key=lambda node: len(customers[node]))
    core = [top]
    for node in sorted(peers[top], key=lambda node: -len(customers[node])):
        if len(core) < limit and set(core) <= set(peers[node]):
            core.append(node)
    return core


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
