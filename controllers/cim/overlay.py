"""The controller's tree of islands, and the RTTs between them that hosts have measured."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping

from controllers.arrays import Matrix, np
from controllers.lcast.maddbst import distances_from_root, grow

_UNKNOWN_MS = 300.0
_WORTHWHILE = 0.95
"""A new tree is adopted if it costs at most this share of the one in place."""


class Overlay:
    def __init__(self, root: int, fanout: int) -> None:
        self.root, self.fanout = root, fanout
        self.parents: dict[int, int] = {}
        self.rtts_ms: defaultdict[int, dict[int, float]] = defaultdict(dict)

    def measured(self, a: int, b: int, rtt_ms: float) -> None:
        self.rtts_ms[a][b] = self.rtts_ms[b][a] = rtt_ms

    def distance(self, a: int, b: int) -> float:
        """A pair that is not measured counts as the detour through the source."""
        if (rtt_ms := self.rtts_ms[a].get(b)) is not None:
            return rtt_ms
        if self.root in (a, b):
            return _UNKNOWN_MS
        known = self.rtts_ms[self.root]
        return known.get(a, _UNKNOWN_MS) + known.get(b, _UNKNOWN_MS)

    def children(self) -> defaultdict[int, list[int]]:
        children = defaultdict(list)
        for island, parent in self.parents.items():
            children[parent].append(island)
        return children

    def attach(self, island: int) -> None:
        """Give an island, with all below it, the free place that is nearest the source."""
        taken = Counter(self.parents.values())
        free = {place: ms for place, ms in self._from_root().items() if taken[place] < self.fanout}
        self.parents[island] = min(
            free, key=lambda place: free[place] + self.distance(place, island)
        )

    def remove(self, island: int) -> None:
        orphans = self.children()[island]
        for gone in island, *orphans:
            del self.parents[gone]
        for orphan in orphans:
            self.attach(orphan)

    def optimise(self, clients: Mapping[int, int]) -> bool:
        """Says whether the tree changed."""

        def cost(from_root: Mapping[int, float]) -> float:
            return sum(count * from_root[island] for island, count in clients.items())

        islands = [self.root, *clients]
        room = dict.fromkeys(islands, self.fanout)
        tree = grow({self.root: 0.0}, clients, self._distances(islands)[:, 1:], room)
        is_overfull = any(len(below) > self.fanout for below in self.children().values())
        new_cost = cost(distances_from_root(self.root, tree, self.distance))
        if is_better := is_overfull or new_cost < _WORTHWHILE * cost(self._from_root()):
            self.parents = tree
        return is_better

    def _distances(self, islands: list[int]) -> Matrix:
        """`distance` for every pair at once. The root comes first."""
        to_root = np.array(
            [0, *(self.distance(self.root, island) for island in islands[1:])], float
        )
        measured = np.array([list(map(self.rtts_ms[a].get, islands)) for a in islands], float)
        return np.where(np.isnan(measured), to_root[:, None] + to_root, measured)

    def _from_root(self) -> dict[int, float]:
        """For the islands that the stream reaches."""
        children = self.children()

        def top_down() -> Iterator[tuple[int, int]]:
            queue = [self.root]
            for parent in queue:
                queue += children[parent]
                yield from ((child, parent) for child in children[parent])

        return distances_from_root(self.root, dict(top_down()), self.distance)
