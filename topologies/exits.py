"""The routes that OSPF and BGP settle on, where an AS has many routers.

BGP chooses among the links that leave an AS, as `routing` says. Of those that are equally good,
each router takes the one that OSPF finds nearest, then the one at the lowest router. Of equal
paths to that router, it takes the one by its lowest neighbour.
"""

from __future__ import annotations

import heapq
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence

from topologies.interior import interior_of
from topologies.model import Link, Topology

Listeners = Callable[[int], Iterable[int]]
"""A function that gives a router's neighbours in other ASes that are to be told of its route."""
Stage = tuple[Listeners, bool]
"""One stage of spreading routes: who is told, and whether they pass it on within the stage."""


class Exits:
    """A map with some links out of use. A *part* is the routers of one AS that OSPF still joins."""

    def __init__(self, topology: Topology, out: Collection[Link] = ()) -> None:
        interior, self._asn = interior_of(topology), topology.asn
        self._weights: defaultdict[int, list[tuple[int, int]]] = defaultdict(list)
        for link, weight in interior.weights.items():
            if link not in out:
                self._weights[link.a].append((link.b, weight))
                self._weights[link.b].append((link.a, weight))
        self._out = {ends for k in out for ends in ((k.a, k.b), (k.b, k.a))}
        self._without_ibgp: set[int] = set()
        """The routers of each part that has lost all its AS's reflectors."""
        self.parts = 0
        self.split: set[int] = set()
        """The ASes that have several parts."""
        for asn, routers in topology.ases.items():
            left, reflectors = set(routers), interior.reflectors(asn)
            while left:
                part = self._nearest({min(left): None}).keys()
                if left := left - part:
                    self.split.add(asn)
                if reflectors and part.isdisjoint(reflectors):
                    self._without_ibgp |= part
                self.parts += 1

    def next_hops(self, destination: int, stages: Sequence[Stage]) -> dict[int, int | None]:
        """Return each router's next hop, if it has one. A router comes after its next hop."""
        hops = self._nearest({destination: None})
        as_paths: dict[int, tuple[int, ...]] = dict.fromkeys(hops, (self._asn(destination),))
        for listeners, is_passed_on in stages:
            speakers: defaultdict[int, list[int]] = defaultdict(list)
            for node, as_path in as_paths.items():
                speakers[len(as_path)].append(node)
            while speakers:
                length = min(speakers)
                exits = self._offers(sorted(speakers.pop(length)), listeners, as_paths)
                alone = {node: exits.pop(node) for node in exits.keys() & self._without_ibgp}
                for node, hop in (alone | self._nearest(exits)).items():
                    assert hop
                    is_exit = self._asn(hop) != (own := self._asn(node))
                    hops[node], as_paths[node] = hop, (own,) * is_exit + as_paths[hop]
                    if is_passed_on:
                        speakers[length + 1].append(node)
        return hops

    def _offers(
        self, speakers: list[int], listeners: Listeners, as_paths: Mapping[int, tuple[int, ...]]
    ) -> dict[int, int | None]:
        """Return the lowest speaker that each router with no route yet would take one from."""
        exits: dict[int, int | None] = {}
        for speaker in speakers:
            for node in listeners(speaker):
                if node in as_paths or node in exits or (speaker, node) in self._out:
                    continue
                if (asn := self._asn(node)) not in self.split or asn not in as_paths[speaker]:
                    exits[node] = speaker
        return exits

    def _nearest(self, ends: Mapping[int, int | None]) -> dict[int, int | None]:
        """Return the next hop towards the nearest of `ends`, which have theirs, in each part."""
        hops: dict[int, int | None] = {}
        waiting = sorted((0, end, 0, end) for end in ends)
        while waiting:
            distance, end, hop, node = heapq.heappop(waiting)
            if node not in hops:
                hops[node] = hop or ends[node]
                for far, weight in self._weights.get(node, ()):
                    if far not in hops:
                        heapq.heappush(waiting, (distance + weight, end, node, far))
        return hops
