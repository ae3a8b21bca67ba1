"""Optimisation strategies: each is a way of learning distances, and of shaping the tree by them.

To add one, subclass `Strategy` and name it in `STRATEGIES`.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from random import Random
from typing import TypeAlias

from controllers.agent import Action, ReadRoutes, RoutesRead
from controllers.lcast.as_map import AsMap
from controllers.lcast.clusters import Layer
from controllers.lcast.maddbst import distances_from_root, maddbst
from controllers.lcast.overlay import Overlay

Tree: TypeAlias = Mapping[str, str]
"""Each member's parent. Parents are listed before their children."""

UNREACHABLE = 1e9
"""The distance of a pair that cannot talk. It is finite so that paths through it still compare."""


class Strategy(ABC):
    """MADDBST over the subclass's `distance`."""

    def __init__(self, overlay: Overlay, random: Random, max_fanout: int) -> None:
        self.overlay = overlay
        self.random = random
        self.max_fanout = max_fanout

    @abstractmethod
    def distance(self, a: str, b: str) -> float: ...

    def fanout(self, rloc: str) -> int:
        return self.max_fanout

    def place(self, itr: str, tree: Tree, member: str, parents: Sequence[str]) -> str:
        """Which of `parents`, who all have room, `member` should attach to."""
        from_root = distances_from_root(itr, tree, self._weight)
        edge = {parent: self._weight(parent, member) for parent in parents}
        return min(parents, key=lambda parent: (from_root[parent] + edge[parent], edge[parent]))

    def optimise(self, itr: str, tree: Tree) -> Tree:
        return maddbst(itr, self.overlay.clients(), self._weight, self.fanout)

    def cost(self, itr: str, tree: Tree) -> float:
        """What MADDBST minimises: the sum of every client's distance to the source."""
        from_root = distances_from_root(itr, tree, self._weight)
        clients = self.overlay.clients()
        return sum(clients[member] * from_root[member] for member in tree)

    def is_ready(self) -> bool:
        """Whether it has learnt enough for optimising to be worth the moves."""
        return True

    def discover(self, itr: str) -> Iterator[Action]:
        """Ask the engine for what distances are derived from."""
        return iter(())

    def learn_routes(self, routes: RoutesRead) -> bool:
        """The result says whether distances may have changed."""
        return False

    def learn_rtts(self) -> bool:
        """Catch up with the overlay. The result says whether new distances are known."""
        return False

    def pairs_to_measure(self) -> Iterator[tuple[str, str]]:
        """Who should probe whom."""
        return iter(())

    def _weight(self, a: str, b: str) -> float:
        return self.distance(a, b) if self.overlay.can_reach(a, b) else UNREACHABLE


class Rnd(Strategy):
    """A random free place, and no optimisation."""

    def distance(self, a: str, b: str) -> float:
        return 1

    def place(self, itr: str, tree: Tree, member: str, parents: Sequence[str]) -> str:
        return self.random.choice(parents)

    def optimise(self, itr: str, tree: Tree) -> Tree:
        return tree


class Bgp(Strategy):
    """AS hops, in the ITR's local view."""

    _map = AsMap("", {})

    def distance(self, a: str, b: str) -> float:
        return self._map.hops(a, b)

    def is_ready(self) -> bool:
        return bool(self._map.as_paths)

    def discover(self, itr: str) -> Iterator[Action]:
        yield ReadRoutes(itr)

    def learn_routes(self, routes: RoutesRead) -> bool:
        # An empty table means that the speaker is down. An old map is then better than none.
        if routes.address != self.overlay.itr or routes.as_paths in ({}, self._map.as_paths):
            return False
        self._map = AsMap(routes.address, routes.as_paths)
        return True


class Lat(Strategy):
    """Round-trip times, which members measure within their clusters."""

    UNKNOWN_MS = 2000.0

    def __init__(self, overlay: Overlay, random: Random, max_fanout: int) -> None:
        super().__init__(overlay, random, max_fanout)
        self._clusters = Layer(self._measured)
        self._pairs_known = 0

    def distance(self, a: str, b: str) -> float:
        """The RTT if it was measured, and else the shortest detour whose two legs were."""
        from_a, from_b = self.overlay.entries[a].rtts_ms, self.overlay.entries[b].rtts_ms
        if b in from_a:
            return from_a[b]
        detours = (from_a[via] + from_b[via] for via in from_a.keys() & from_b.keys())
        return min(detours, default=self.UNKNOWN_MS)

    def is_ready(self) -> bool:
        return all(self._measured(a, b) is not None for a, b in self._clusters.pairs())

    def learn_rtts(self) -> bool:
        entries = self.overlay.entries
        self._clusters.update([r for r, e in entries.items() if not e.registration.is_leaving])
        before, self._pairs_known = self._pairs_known, sum(len(e.rtts_ms) for e in entries.values())
        return self._pairs_known > before

    def pairs_to_measure(self) -> Iterator[tuple[str, str]]:
        return self._clusters.pairs()

    def _measured(self, a: str, b: str) -> float | None:
        if not self.overlay.can_reach(a, b):
            return UNREACHABLE
        return self.overlay.entries[a].rtts_ms.get(b)


STRATEGIES: dict[str, type[Strategy]] = {"rnd": Rnd, "bgp": Bgp, "lat": Lat}
