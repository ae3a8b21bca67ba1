"""The model of reconvergence where an AS has many routers. docs/internals/simulator.md states it.

OSPF is BIRD's: a router tells of a changed link, and computes its routes, only at its next tick.
So neighbours disagree for a while, and packets may loop between them. BGP's news goes as in
`bgp_model`, and crosses an AS in the time that a packet does.
"""

from __future__ import annotations

import heapq
import math
from collections import defaultdict
from collections.abc import Callable
from functools import cache
from itertools import groupby, pairwise
from random import Random

from testbed.engine.stable_paths import Path, StablePaths
from topologies import Link, Topology

TICK_S = 1.0


class RouterTransition:
    """The times at which routes change, as routers go from one set of stable paths to another."""

    def __init__(
        self,
        topology: Topology,
        old: StablePaths,
        new: StablePaths,
        began_s: float,
        crossing_s: Callable[[Link], float],
        seed: int,
    ) -> None:
        self._topology, self._old, self._new = topology, old, new
        self._began_s, self._crossing_s = began_s, crossing_s
        self._changed: defaultdict[int, list[Link]] = defaultdict(list)
        """The links within each AS that have come or gone."""
        for link in filter(topology.is_internal, old.out ^ new.out):
            self._changed[topology.asn(link.a)].append(link)
        self._seed = f"{seed}/ospf/{sorted((k.a, k.b) for k in old.out ^ new.out)}/{len(new.out)}"
        self.change, self._computed_s = cache(self._change), cache(self._first_tick_with_news_s)
        self._flooded_s, self._tick_s = cache(self._flood), cache(self._first_tick_s)

    def _change(self, node: int, destination: int) -> tuple[float, float]:
        """Return when a router's old route goes, and when its new one comes."""
        old, new = self._old.path(node, destination), self._new.path(node, destination)
        if self._route(old) == self._route(new):
            return math.inf, -math.inf
        goes_s = self._withdrawn_s(old)
        news_s = self._began_s, self._computed_s(node), goes_s, self._announced_s(new)
        comes_s = max(filter(math.isfinite, news_s))
        if old[1:] and self._topology.link(*old[:2]) in self._new.out:
            goes_s = self._began_s
        return (goes_s, comes_s) if new else (min(goes_s, comes_s), math.inf)

    def _route(self, path: Path) -> tuple[Path, Path, Path]:
        """Return what a router knows of its path: the next hop, the exit link, and the ASes."""
        leaves = self._routers_before_exit(path)
        return path[1:2], path[leaves - 1 : leaves + 1], self._as_path(path)

    def _as_path(self, path: Path) -> Path:
        return tuple(asn for asn, _ in groupby(path, self._topology.asn))

    def _routers_before_exit(self, path: Path) -> int:
        return next((len(list(own)) for _, own in groupby(path, self._topology.asn)), 0)

    def _withdrawn_s(self, old: Path) -> float:
        """Return when BGP tells the first router of a path that its AS path is gone, if ever."""
        journey_s = 0.0
        for place, (near, far) in enumerate(pairwise(old), 1):
            link = self._topology.link(near, far)
            if self._topology.is_internal(link):
                journey_s += self._crossing_s(link)
                continue
            if link in self._new.out:
                return self._began_s + journey_s
            journey_s += self._crossing_s(link)
            if math.isfinite(computed_s := self._computed_s(far)) and (
                self._as_path(old[place:]) != self._as_path(self._new.path(far, old[-1]))
            ):
                return computed_s + journey_s
        return math.inf

    def _announced_s(self, new: Path) -> float:
        """Return when BGP offers the first router of a path its exit, unless it always has."""
        if (leaves := self._routers_before_exit(new)) == len(new):
            return -math.inf
        advertiser = new[max(1, leaves - 1)]  # Its own border router, or else the far end.
        links = [self._topology.link(*ends) for ends in pairwise(new[: new.index(advertiser) + 1])]
        told_s, before = self.change(advertiser, new[-1])[1], self._old.path(advertiser, new[-1])
        if leaves == 1 and self._as_path(before) == self._as_path(new[1:]):
            told_s = self._began_s if links[0] in self._old.out else -math.inf
        return told_s + sum(map(self._crossing_s, links))

    def _first_tick_with_news_s(self, node: int) -> float:
        """Return when a router computes routes that allow for all of its AS's changed links.

        Either end's word takes a link out of use, and it takes both to bring one in.
        """
        heard_s = [
            (min if link in self._new.out else max)(
                self._flooded_s(end).get(node, math.inf) for end in (link.a, link.b)
            )
            for link in self._changed.get(self._topology.asn(node), ())
        ]
        if (last_s := max(filter(math.isfinite, heard_s), default=None)) is None:
            return math.inf
        return self._tick_s(node) + TICK_S * math.ceil((last_s - self._tick_s(node)) / TICK_S)

    def _flood(self, origin: int) -> dict[int, float]:
        """Return when each router of an AS has the state that one of them sends at its tick."""
        heard_s: dict[int, float] = {}
        waiting = [(self._tick_s(origin), origin)]
        while waiting:
            at_s, node = heapq.heappop(waiting)
            if node not in heard_s:
                heard_s[node] = at_s
                for far, link in self._topology.links_at(node).items():
                    if self._topology.is_internal(link) and link not in self._new.out:
                        heapq.heappush(waiting, (at_s + self._crossing_s(link), far))
        return heard_s

    def _first_tick_s(self, node: int) -> float:
        return self._began_s + Random(f"{self._seed}/{node}").uniform(0, TICK_S)
