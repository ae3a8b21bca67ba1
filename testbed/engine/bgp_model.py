"""The model of BGP's reconvergence. docs/internals/simulator.md states it.

Each time that a session ends or begins, an `Epoch` starts, with new stable paths. A router loses
its route when bad news has come back along its old path. It has its final route once it knows that
the old one is gone, and the new one has been announced along the new path. It explores no other.
"""

from __future__ import annotations

import heapq
import math
from collections.abc import Collection
from dataclasses import dataclass
from itertools import pairwise, starmap

from testbed.config.addressing import AddressPlan
from testbed.engine.as_paths import alternates, as_path
from testbed.engine.ospf_model import TICK_S, RouterTransition
from testbed.engine.stable_paths import Path, StablePaths
from topologies import Link, Topology, neighbour_role

PROCESSING_S = 0.0005
"""What each router adds to an update's journey."""
_LONGEST_PATH = 64


class Transition:
    """The times at which routes change, as routers go from one set of stable paths to another."""

    def __init__(self, bgp: Bgp, old: StablePaths, new: StablePaths, began_s: float) -> None:
        self._bgp, self._old, self._new, self._began_s = bgp, old, new, began_s
        self._link = bgp.topology.link
        self._changes: dict[tuple[int, int], tuple[float, float]] = {}

    def change(self, node: int, destination: int) -> tuple[float, float]:
        """Return when a router's old route goes, and when its new one comes.

        An old route that still works never goes. One that is unchanged has always been there.
        """
        if known := self._changes.get((node, destination)):
            return known
        is_popular = destination in self._bgp.popular
        old, new = (p.path(node, destination, is_popular) for p in (self._old, self._new))
        goes_s, comes_s = math.inf, -math.inf
        if old != new:
            goes_s = self._bad_news_s(old)
            earliest_s = self._began_s if goes_s == math.inf else goes_s
            comes_s = max(earliest_s, self._good_news_s(new))
            if not new and goes_s == math.inf:  # Policy has taken it away.
                goes_s = earliest_s
        self._changes[node, destination] = goes_s, comes_s
        return goes_s, comes_s

    def _bad_news_s(self, old: Path) -> float:
        journey_s = 0.0
        for link in starmap(self._link, pairwise(old)):
            if link in self._new.out:
                return self._began_s + journey_s
            journey_s += self._bgp.crossing_s(link)
        return math.inf

    def _good_news_s(self, new: Path) -> float:
        if not new:
            return math.inf
        link, announced_s = self._link(*new[:2]), self.change(new[1], new[-1])[1]
        if link in self._old.out:
            announced_s = max(announced_s, self._began_s)
        return announced_s + self._bgp.crossing_s(link)


@dataclass(frozen=True)
class Epoch:
    began_s: float
    paths: StablePaths
    transition: Transition | RouterTransition


class Bgp:
    def __init__(
        self, topology: Topology, policy: str, seed: int = 1, out: Collection[Link] = ()
    ) -> None:
        """`out` are the links that have no session at the start."""
        self.topology, self._policy, self._seed = topology, policy, seed
        whole = StablePaths(topology, policy, out)
        self._epochs = [Epoch(-math.inf, whole, Transition(self, whole, whole, -math.inf))]
        slowest_ms = heapq.nlargest(_LONGEST_PATH, (link.delay_ms for link in topology.links))
        self._settling_s = 2 * sum(delay_ms / 1000 + PROCESSING_S for delay_ms in slowest_ms)
        self._settling_s += 2 * TICK_S * topology.is_router_level
        self._changed_delays_ms: dict[Link, float] = {}
        self.popular: set[int] = set()
        """The destinations that many routers are going to ask for."""

    @property
    def paths(self) -> StablePaths:
        """Return the paths that the routers have, or are on their way to."""
        return self._epochs[-1].paths

    @property
    def exploring_s(self) -> float:
        """Return how long after a change the routers may still be trying other paths."""
        return 0

    @property
    def out(self) -> frozenset[Link]:
        """Return the links that have no session."""
        return self.paths.out

    def set_out(self, links: Collection[Link], now: float) -> None:
        if self.out != set(links):
            self.move_to(self.paths.with_out(links), now)

    def move_to(self, paths: StablePaths, now: float) -> None:
        self._forget(now)
        self._epochs.append(Epoch(now, paths, self.transition(self.paths, paths, now)))

    def transition(
        self, old: StablePaths, new: StablePaths, began_s: float
    ) -> Transition | RouterTransition:
        if self.topology.is_router_level:
            return RouterTransition(self.topology, old, new, began_s, self.crossing_s, self._seed)
        return Transition(self, old, new, began_s)

    def set_delay(self, link: Link, delay_ms: float) -> None:
        before_s, self._changed_delays_ms[link] = self.crossing_s(link), delay_ms
        self._settling_s += 2 * max(0, self.crossing_s(link) - before_s)

    def path(self, start: int, destination: int, now: float) -> tuple[Path, float]:
        """Return the path as far as the routers' tables lead, and when one of them next changes."""
        self._forget(now)
        if len(self._epochs) == 1:
            return self._stable(0, start, destination) or (start,), math.inf
        path, until_s = [start], math.inf
        while path[-1] != destination:
            hop, changes_s = self.next_hop(path[-1], destination, now)
            until_s = min(until_s, changes_s)
            if hop is None or hop in path:
                break
            path.append(hop)
        return tuple(path), until_s

    def offers(self, node: int, destination: int, now: float) -> list[Path]:
        """Return the path of each eBGP neighbour that offers one, unless `node`'s AS is on it."""
        topology, out, own = self.topology, self.out, self.topology.asn(node)
        peers = (far for far, link in topology.links_at(node).items() if link not in out)
        paths = (self.path(far, destination, now)[0] for far in peers)
        loop_free = (path for path in paths if own not in map(topology.asn, path))
        return [path for path in loop_free if path[-1] == destination and self._exports(path, node)]

    def known_paths(
        self, plan: AddressPlan, node: int, destination: int, now: float
    ) -> dict[int, tuple[int, ...]]:
        """Return the answer to `ReadPaths`: BGP's offers, and OSPF's alternates."""
        offers = {path[0]: as_path(plan, path) for path in self.offers(node, destination, now)}
        return offers | alternates(
            self.topology, plan, node, destination, lambda far: self.path(far, destination, now)[0]
        )

    def _exports(self, path: Path, listener: int) -> bool:
        asn = self.topology.asn
        way_out = next((ends for ends in pairwise(path) if asn(ends[0]) != asn(ends[1])), None)
        if self._policy == "shortest" or not way_out:
            return True
        roles = (neighbour_role(self.topology, *ends) for ends in (way_out, (path[0], listener)))
        return "customer" in roles

    def next_hop(self, node: int, destination: int, now: float) -> tuple[int | None, float]:
        """Return the neighbour in a router's table, and the time at which that may next change."""
        until_s, index = math.inf, len(self._epochs) - 1
        while index:
            goes_s, comes_s = self._epochs[index].transition.change(node, destination)
            if -math.inf < comes_s <= now:
                break
            if goes_s <= now:
                return None, min(until_s, comes_s)
            until_s = min(until_s, goes_s, comes_s if comes_s > now else math.inf)
            index -= 1
        path = self._stable(index, node, destination)
        return path[1] if path[1:] else None, until_s

    def _stable(self, index: int, start: int, destination: int) -> Path:
        return self._epochs[index].paths.path(start, destination, destination in self.popular)

    def _forget(self, now: float) -> None:
        while self._epochs[1:] and now > self._epochs[1].began_s + self._settling_s:
            del self._epochs[0]

    def crossing_s(self, link: Link) -> float:
        changed = self._changed_delays_ms
        return (
            changed.get(link, link.delay_ms) if changed else link.delay_ms
        ) / 1000 + PROCESSING_S
