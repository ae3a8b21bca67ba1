"""The plan is the tree that the Map-Server wants. `moves` leads the members there."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from itertools import filterfalse, repeat
from typing import cast

from controllers.lcast.strategies import Strategy, Tree, nearest


def mend(itr: str, wishes: Mapping[str, str | None], strategy: Strategy) -> Tree:
    """Return a tree in which as many members as can have the parent that `wishes` gives them.

    A member whose parent is absent, out of reach or full takes its subtree to a free place, chosen
    as the parameter `join` says. Where a parent has too little room, the earlier wishes win.
    """
    return _Mending(itr, wishes, strategy).tree()


class _Mending:
    def __init__(self, itr: str, wishes: Mapping[str, str | None], strategy: Strategy) -> None:
        self._itr, self._wishes, self._strategy = itr, wishes, strategy
        self._tree: dict[str, str] = {}
        self._fanouts = strategy.fanouts(itr)
        self._room = dict(self._fanouts)
        self._free = dict.fromkeys([itr])
        self._shallowest: list[str] = []
        """Of `_free`, unless this is empty. A subtree that is grafted only adds deeper places."""
        self._from_root = {itr: 0.0}
        self._separated = strategy.overlay.separated()
        self._wished_children: defaultdict[str | None, list[str]] = defaultdict(list)
        for member, wish in wishes.items():
            self._wished_children[wish].append(member)
        self._unmeasured: list[str] = []
        self._depths = {itr: 0}

    def tree(self) -> Tree:
        tree, overlay = self._tree, self._strategy.overlay
        self._grant_wishes_below(self._itr)
        unplaced = self._wishes
        while unplaced := {m: unplaced[m] for m in filterfalse(tree.__contains__, unplaced)}:
            heads_first = sorted(unplaced, key=lambda member: unplaced[member] in unplaced)
            if not self._free:
                leaf = self._evict_a_leaf()
                unplaced = {**unplaced, leaf: self._wishes[leaf]}
                heads_first = [member for member in heads_first if self._room[member]]
            member, parents = heads_first[0], None
            if member in self._separated:
                options = ((m, overlay.reachable(m, self._free)) for m in heads_first)
                # If nobody can reach any free place, one has to try a parent that it has lost.
                member, parents = next((o for o in options if o[1]), (member, None))
            self._take_places(parent := self._choose_parent(member, parents), 1)
            self._graft([member], [parent], self._depths[parent] + 1)
            self._grant_wishes_below(member)
        return tree

    def _graft(self, children: Sequence[str], parents: Iterable[str], depth: int) -> None:
        """Add members of one depth, whose places have been taken."""
        self._tree.update(zip(children, parents, strict=True))
        self._depths.update(zip(children, repeat(depth)))
        self._free.update(zip(filter(self._room.__getitem__, children), repeat(None)))
        self._unmeasured += children

    def _take_places(self, parent: str, count: int) -> None:
        self._room[parent] -= count
        if not self._room[parent]:
            del self._free[parent]
            if parent in self._shallowest:
                self._shallowest.remove(parent)

    def _grant_wishes_below(self, top: str) -> None:
        """Add the members that wish to be below `top`, a level at a time."""
        can_reach, wished, level = self._strategy.overlay.can_reach, self._wished_children, [top]
        while parents := list(filter(wished.__contains__, level)):
            level = []
            for parent in parents:
                children = wished[parent]
                if top != self._itr:  # Only a wish that was refused can have been placed elsewhere.
                    children = [child for child in children if child not in self._tree]
                if parent in self._separated:
                    children = [child for child in children if can_reach(child, parent)]
                if children := children[: self._room[parent]]:
                    self._take_places(parent, len(children))
                    level += children
            wishes = cast(Mapping[str, str], self._wishes)
            self._graft(level, map(wishes.__getitem__, level), self._depths[parents[0]] + 1)

    def _evict_a_leaf(self) -> str:
        """In a full tree, the last member has no children because it may have none."""
        leaf, parent = self._tree.popitem()
        self._room[parent] += 1
        self._free[parent] = None
        return leaf

    def _choose_parent(self, member: str, parents: Sequence[str] | None) -> str:
        """Without `parents`, any free place will do."""
        strategy, tree, from_root = self._strategy, self._tree, self._from_root
        if strategy.parameters.join == "random":
            if parents:
                return strategy.random.choice(nearest(parents, self._depths))
            self._shallowest = self._shallowest or nearest(list(self._free), self._depths)
            return strategy.random.choice(self._shallowest)
        parents = parents or list(self._free)
        if strategy.parameters.join == "anywhere":
            return strategy.random.choice(parents)
        for child in self._unmeasured:
            if self._fanouts[child]:
                from_root[child] = from_root[tree[child]] + strategy.weight(tree[child], child)
        self._unmeasured.clear()
        return strategy.place(member, parents, from_root)
