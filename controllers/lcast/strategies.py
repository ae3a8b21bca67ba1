"""Optimisation strategies: each is a way of learning distances, and of shaping the tree by them.

To add one, subclass `Strategy` and name it in `STRATEGIES`.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from itertools import compress, filterfalse, repeat
from operator import eq
from random import Random
from typing import Protocol, TypeAlias

from controllers.agent import Action, ReadRoutes, RoutesRead
from controllers.arrays import Matrix, np
from controllers.lcast.as_map import AsMap
from controllers.lcast.clusters import Layer
from controllers.lcast.distance_tables import table_of
from controllers.lcast.global_view import GlobalView
from controllers.lcast.maddbst import distances_from_root, grow
from controllers.lcast.overlay import Overlay

Tree: TypeAlias = Mapping[str, str]
"""A tree, as each member's parent. Parents are listed before their children."""

UNREACHABLE = 1e9
"""The distance of a pair that cannot talk. It is finite so that paths through it still compare."""


class TreeParameters(Protocol):
    """The parameters of Lcast that shape a tree."""

    @property
    def fanout(self) -> int: ...

    @property
    def join(self) -> str: ...

    @property
    def hop_weight_ms(self) -> float: ...

    @property
    def measure_once(self) -> bool: ...

    @property
    def view(self) -> str: ...

    def fanout_of(self, node: int) -> int | None: ...


def nearest(parents: Sequence[str], from_root: Mapping[str, float]) -> list[str]:
    """Return those of `parents` that are nearest to the root."""
    least = min(distances := list(map(from_root.__getitem__, parents)))
    return list(compress(parents, map(eq, distances, repeat(least))))


class Strategy(ABC):
    """A way of building the tree: MADDBST over the subclass's `distance`."""

    def __init__(self, overlay: Overlay, random: Random, parameters: TreeParameters) -> None:
        self.overlay = overlay
        self.random = random
        self.parameters = parameters
        self._fanouts: dict[str, int] = {}
        """The members' own, until one registers another."""
        self._refits = overlay.refits

    @abstractmethod
    def distance(self, a: str, b: str) -> float: ...

    def distances(self, sources: Sequence[str], targets: Sequence[str]) -> Matrix:
        """Return `distance` for many pairs, with a row for each source. Override it for speed."""
        return np.array([[self.distance(a, b) for b in targets] for a in sources], float)

    def weight(self, a: str, b: str) -> float:
        return self.distance(a, b) if self.overlay.can_reach(a, b) else UNREACHABLE

    def fanout(self, rloc: str) -> int:
        own = self.overlay.entries[rloc].registration.fanout
        return self.parameters.fanout if own is None else own

    def fanouts(self, itr: str) -> dict[str, int]:
        """Return each member's bound on its children.

        Where those would leave a member out, the ITR's gives way.
        """
        if self._refits != self.overlay.refits:
            self._refits, self._fanouts = self.overlay.refits, {}
        fanouts, members = self._fanouts, self.overlay.clients()
        fanouts.update({m: self.fanout(m) for m in filterfalse(fanouts.__contains__, members)})
        if len(fanouts) > len(members):
            for gone in list(filterfalse(members.__contains__, fanouts)):
                del fanouts[gone]
        return fanouts | {itr: max(self.fanout(itr), 1, len(fanouts) - sum(fanouts.values()))}

    def place(self, member: str, parents: Sequence[str], from_root: Mapping[str, float]) -> str:
        """Return the one of `parents`, which all have room, that `member` should attach to."""
        edges = self._weights(parents, [member])[:, 0]
        totals = np.fromiter(map(from_root.__getitem__, parents), float, len(parents)) + edges
        return parents[int((totals + 1j * edges).argmin())]  # Of equal totals, the nearest.

    def optimise(self, itr: str, kept: Tree, members: Sequence[str]) -> Tree | None:
        """Return `kept` with `members` added, or `None` if one place is as good as another."""
        from_root = self._from_root(itr, kept)
        room = self.fanouts(itr)
        for parent, children in Counter(kept.values()).items():
            room[parent] -= children
        registrations = {m: self.overlay.entries[m].registration for m in members}
        everyone = 1 + sum(self.overlay.clients().values())  # An RTR may come to serve them all.
        clients = {m: everyone if r.is_rtr else r.clients for m, r in registrations.items()}
        weights = table_of(list(from_root), members, self._weights)
        return {**kept, **grow(from_root, clients, weights, room)}

    def cost(self, itr: str, tree: Tree) -> float:
        """Return what MADDBST minimises: the sum of every client's distance to the source."""
        from_root = self._from_root(itr, tree)
        clients = self.overlay.clients()
        return sum(clients[member] * from_root[member] for member in tree)

    def is_ready(self) -> bool:
        """Return whether the strategy has learnt enough for optimising to be worth the moves."""
        return True

    def discover(self, itr: str) -> Iterator[Action]:
        """Ask the engine for what distances are derived from."""
        return iter(())

    def learn_routes(self, routes: RoutesRead) -> bool:
        """Take in a BGP table, and return whether distances may have changed."""
        return False

    def learn_rtts(self) -> bool:
        """Catch up with the overlay. The result says whether new distances are known."""
        return False

    def pairs_to_measure(self) -> Iterator[tuple[str, str]]:
        """Return each member with one that it should probe."""
        return iter(())

    def _from_root(self, itr: str, tree: Tree) -> dict[str, float]:
        weight = self.weight if self.overlay.separated() else self.distance
        return distances_from_root(itr, tree, weight)

    def _weights(self, sources: Sequence[str], targets: Sequence[str]) -> Matrix:
        weights = self.distances(sources, targets)
        for rloc in self.overlay.bereaved:
            for lost in self.overlay.entries[rloc].unreachable:
                for a, b in ((rloc, lost), (lost, rloc)):
                    if b in targets and a in sources:
                        weights[sources.index(a), targets.index(b)] = UNREACHABLE
        return weights


class Rnd(Strategy):
    """A random one of the shallowest free places, which fills the tree, and no optimisation."""

    def distance(self, a: str, b: str) -> float:
        return 1

    def place(self, member: str, parents: Sequence[str], from_root: Mapping[str, float]) -> str:
        return self.random.choice(nearest(parents, from_root))

    def optimise(self, itr: str, kept: Tree, members: Sequence[str]) -> None:
        return None


class Bgp(Strategy):
    """The strategy that counts AS hops, in the ITR's local view or all the members' global one."""

    def __init__(self, overlay: Overlay, random: Random, parameters: TreeParameters) -> None:
        super().__init__(overlay, random, parameters)
        self._itr_routes = RoutesRead("", {})
        self._view = GlobalView() if parameters.view == "global" else None

    @cached_property
    def _map(self) -> AsMap:
        routes, more_links = self._itr_routes, self._view.links if self._view else ()
        as_map = AsMap(routes.address, routes.as_paths, more_links)
        as_map.search_from(list(self.overlay.entries))
        return as_map

    def distance(self, a: str, b: str) -> float:
        return self._map.hops(a, b)

    def distances(self, sources: Sequence[str], targets: Sequence[str]) -> Matrix:
        return self._map.all_hops(sources, targets)

    def is_ready(self) -> bool:
        return bool(self._itr_routes.as_paths)

    def discover(self, itr: str) -> Iterator[Action]:
        yield ReadRoutes(itr)
        if self._view:
            yield from map(ReadRoutes, self._view.due(self.overlay.clients()))

    def learn_routes(self, routes: RoutesRead) -> bool:
        if not routes.as_paths:  # The speaker is down. An old map is then better than none.
            return False
        is_new = routes.address == self.overlay.itr and routes.as_paths != self._itr_routes.as_paths
        if is_new:
            self._itr_routes = routes
        if self._view:
            is_new |= self._view.learn(routes, self.overlay.clients())
        if is_new:
            vars(self).pop("_map", None)
            if not self._view:  # No other table follows, and optimising takes long enough.
                _ = self._map
        return is_new


class Lat(Strategy):
    """The strategy that uses RTTs, which members measure to the ITR and within their clusters."""

    def __init__(self, overlay: Overlay, random: Random, parameters: TreeParameters) -> None:
        super().__init__(overlay, random, parameters)
        self._clusters = Layer(self._measured)
        self._pairs_known = 0
        self._measured_to: defaultdict[str, set[str]] = defaultdict(set)
        """Under `measure_once`, the members that are known to have measured an ITR."""

    def distance(self, a: str, b: str) -> float:
        return self.overlay.rtts.estimate_ms(a, b)

    def distances(self, sources: Sequence[str], targets: Sequence[str]) -> Matrix:
        return self.overlay.rtts.estimates_ms(sources, targets)

    def is_ready(self) -> bool:
        return all(self._measured(a, b) is not None for a, b in self.pairs_to_measure())

    def learn_rtts(self) -> bool:
        self._clusters.update(self.overlay.staying())
        before, self._pairs_known = self._pairs_known, self.overlay.rtts.pairs
        return self._pairs_known > before

    def pairs_to_measure(self) -> Iterator[tuple[str, str]]:
        # MADDBST minimises the distance to the root, which the clusters alone would leave a guess.
        if itr := self.overlay.itr:
            done = self._measured_to[itr]
            for member in filterfalse(done.__contains__, self.overlay.clients()):
                yield member, itr
                if self.parameters.measure_once and self.overlay.rtts.measured_ms(member, itr):
                    done.add(member)
        yield from self._clusters.pairs(only_new=self.parameters.measure_once)

    def _measured(self, a: str, b: str) -> float | None:
        if not self.overlay.can_reach(a, b):
            return UNREACHABLE
        return self.overlay.rtts.measured_ms(a, b)


class Hybrid(Lat, Bgp):
    """The round-trip time, plus `hop_weight_ms` for each AS hop."""

    def distance(self, a: str, b: str) -> float:
        return Lat.distance(self, a, b) + self.parameters.hop_weight_ms * Bgp.distance(self, a, b)

    def distances(self, sources: Sequence[str], targets: Sequence[str]) -> Matrix:
        hops = Bgp.distances(self, sources, targets)
        return Lat.distances(self, sources, targets) + self.parameters.hop_weight_ms * hops

    def is_ready(self) -> bool:
        return Lat.is_ready(self) and Bgp.is_ready(self)


STRATEGIES: dict[str, type[Strategy]] = {"rnd": Rnd, "bgp": Bgp, "lat": Lat, "hybrid": Hybrid}
