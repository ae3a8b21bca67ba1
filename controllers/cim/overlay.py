"""The controller's tree of islands."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping
from itertools import count
from math import inf

from controllers.arrays import Matrix, np
from controllers.cim.rtts import ROOT, Rtts
from controllers.lcast.maddbst import grow

_NOWHERE = -1
"""The parent of a row that has none. It is the last row, which is kept free of islands."""


class Overlay:
    def __init__(self, root: int, fanout: int) -> None:
        self.root, self.fanout, self.rtts = root, fanout, Rtts(root)
        self._turns = count()
        self._adopt({})

    def measured(self, a: int, b: int, rtt_ms: float) -> None:
        self.rtts.record(a, b, rtt_ms)

    def children_of(self, island: int) -> list[int]:
        return list(self._children[island])

    def attach(self, island: int) -> int:
        """Give an island, with all below it, the free place nearest the source. Says whose."""
        row, from_root = self.rtts.row(island), self._from_root()
        taken = np.bincount(self._above[self._above != _NOWHERE], minlength=len(from_root))
        free = np.flatnonzero((taken < self.fanout) & (from_root < inf))
        totals = from_root[free] + self.rtts.distances(row, free)
        nearest = [self.rtts.islands[int(place)] for place in free[totals == totals.min()]]
        self._graft(island, parent := min(nearest, key=self._breadth_first_order))
        return parent

    def remove(self, island: int) -> list[int]:
        """Remove an island, and return the islands whose children have changed."""
        orphans, parent = self.children_of(island), self.parents[island]
        for gone in island, *orphans:
            del self._children[self.parents.pop(gone)][gone]
            self._above[self.rtts.row(gone)] = _NOWHERE
        return [parent, *map(self.attach, orphans)]

    def optimise(self, clients: Mapping[int, int], hysteresis: float = 0.05) -> bool:
        """Adopt a new tree if it is better by the share `hysteresis`, and say whether it was."""
        islands, old = [self.root, *clients], self.parents
        rows, room = self.rtts.rows(islands), dict.fromkeys(islands, self.fanout)

        def cost() -> float:
            distances = self._from_root()[rows[1:]].tolist()
            return float(sum(n * ms for n, ms in zip(clients.values(), distances, strict=True)))

        is_overfull = any(len(below) > self.fanout for below in self._children.values())
        to_beat = (1 - hysteresis) * cost()
        distances = self.rtts.distances(rows[:, None], rows[1:])
        self._adopt(grow({self.root: 0.0}, clients, distances, room))
        if not (is_better := is_overfull or cost() < to_beat):
            self._adopt(old)
        return is_better

    def _adopt(self, tree: Mapping[int, int]) -> None:
        self.parents: dict[int, int] = {}
        self._children: defaultdict[int, dict[int, int]] = defaultdict(dict)
        """Each with a number that rises in the order in which they came."""
        self._above = np.full(1, _NOWHERE)
        """`parents`, by row."""
        self._fit_rows()
        for island, parent in tree.items():
            self._graft(island, parent)

    def _graft(self, island: int, parent: int) -> None:
        self.parents[island], self._children[parent][island] = parent, next(self._turns)
        self._above[self.rtts.row(island)] = self.rtts.row(parent)

    def _fit_rows(self) -> None:
        if missing := len(self.rtts.islands) + 1 - len(self._above):
            self._above = np.pad(self._above, (0, missing), constant_values=_NOWHERE)

    def _from_root(self) -> Matrix:
        """By row. It is infinite for the islands that the stream does not reach."""
        self._fit_rows()
        above = self._above
        edges = np.append(self.rtts.distances(above[:-1], np.arange(len(above) - 1)), inf)
        from_root, reached = np.full(len(above), inf), 0
        from_root[ROOT] = 0
        while reached < (reached := int(np.count_nonzero(from_root < inf))):
            from_root = from_root.take(above) + edges
            from_root[ROOT] = 0
        return from_root

    def _breadth_first_order(self, island: int) -> tuple[int, list[int]]:
        turns = []
        while island != self.root:
            turns.append(self._children[parent := self.parents[island]][island])
            island = parent
        return len(turns), turns[::-1]
