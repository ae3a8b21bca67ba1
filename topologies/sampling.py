"""A small map that looks like a large one.

Random ASes alone would be disconnected, and a crawl finds mostly hubs. So a sample is the map's
core, plus random ASes, each with a chain of providers up to the core, plus every link among them.
Where ASes have many routers, the ASes are drawn in that way, and then some routers of each.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator
from itertools import islice, zip_longest
from random import Random

from topologies.model import Topology, TopologyError
from topologies.routing import neighbours_by_role


def connected_sample(topology: Topology, size: int, seed: int = 1) -> Topology:
    """Return `size` connected nodes of the largest component.

    Every pair has a valley-free path, if the map has `size` ASes under its tier-1 clique. Where
    ASes have many routers, those that are kept of each AS are connected among themselves.
    """
    whole = topology.largest_component()
    if not 2 <= size <= len(whole.nodes):
        unit = "routers" if whole.is_router_level else "ASes"
        raise TopologyError(
            f"a sample of {topology.name} needs from 2 to {len(whole.nodes)} {unit}, not {size}"
        )
    draw = _draw_routers if whole.is_router_level else _draw_ases
    chosen = set(islice(draw(whole, size, Random(f"sample {seed}")), size))
    return whole.without(nodes=whole.nodes.keys() - chosen)


def _draw_ases(whole: Topology, size: int, random: Random) -> Iterator[int]:
    """Yield the core for a sample of that size, and then each AS after one that leads to it."""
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

    yield from core
    chosen = set(core)
    for node in candidates:
        chain = []
        while node not in chosen:
            chain.append(node)
            node = random.choice(uplinks[node])
        chosen.update(chain)
        yield from reversed(chain)


def _draw_routers(whole: Topology, size: int, random: Random) -> Iterator[int]:
    """Yield the routers that link a sample of the ASes, and then others of each AS in turn.

    Wherever this is cut short, the routers so far are connected, and so are those of each AS.
    """
    count = min(len(whole.ases), max(2, round(math.sqrt(size / 2))))
    enough = max(count, math.ceil(size * len(whole.ases) / len(whole.nodes)))
    ases = _draw_ases(whole.as_graph, enough, random)
    sample = _RouterSample(whole, random)
    while batch := list(islice(ases, count)):
        for asn in batch:
            yield from sample.enter(asn)
        for asn in batch:
            yield from sample.enter(asn)  # Second links give an AS a choice of exits.
        yield from sample.fill(batch)
        count = 1


class _RouterSample:
    """The routers that are chosen so far. Each method yields those that it adds."""

    def __init__(self, whole: Topology, random: Random) -> None:
        self._whole, self._random = whole, random
        self._chosen: dict[int, set[int]] = {}
        self._crossings: dict[int, dict[int, list[tuple[int, int]]]] = {n: {} for n in whole.ases}
        for link in whole.links:
            if not whole.is_internal(link):
                for near, far in (link.a, link.b), (link.b, link.a):
                    crossings = self._crossings[whole.asn(near)]
                    crossings.setdefault(whole.asn(far), []).append((near, far))

    def enter(self, asn: int) -> Iterator[int]:
        """Add one more link from an AS to each of its neighbours in the sample."""
        if not self._chosen:
            yield from self._reach(max(self._whole.ases[asn], key=self._whole.degree))
        for neighbour, crossings in self._crossings[asn].items():
            if crossings and neighbour in self._chosen:
                near, far = crossings.pop(self._random.randrange(len(crossings)))
                yield from self._reach(far)
                yield from self._reach(near)

    def fill(self, ases: Iterable[int]) -> Iterator[int]:
        """Add all the other routers of these ASes, one of each in turn."""
        for turn in zip_longest(*map(self._grow, ases)):
            yield from filter(None, turn)

    def _grow(self, asn: int) -> Iterator[int]:
        chosen = self._chosen[asn]
        border = [far for node in sorted(chosen) for far in self._inside(node)]
        while border:
            if (node := border.pop(self._random.randrange(len(border)))) not in chosen:
                chosen.add(node)
                border += self._inside(node)
                yield node

    def _reach(self, router: int) -> Iterator[int]:
        """Add a router, by a shortest path from those that its AS already has."""
        chosen = self._chosen.setdefault(self._whole.asn(router), set())
        if router in chosen:
            return
        nearer, path = _descend(chosen, self._inside), [router]
        while path[-1] in nearer and (node := nearer[path[-1]][0]) not in chosen:
            path.append(node)
        chosen.update(path)
        yield from reversed(path)

    def _inside(self, node: int) -> list[int]:
        whole = self._whole
        return [far for far, link in whole.links_at(node).items() if whole.is_internal(link)]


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
