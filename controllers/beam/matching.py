"""A core's trees, and the matching of a group to one of them (the paper's section III-B).

A set of edge routers is a bit mask. A tree's leaves are the members of the groups that use it.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import reduce
from operator import or_

_ROUNDING = 1e-9


@dataclass(slots=True)
class Tree:
    groups: dict[int, int] = field(default_factory=dict)
    """The members of each."""
    leaves: int = 0
    members: int = 0
    """Summed over the groups."""


def estimated_waste(groups: int, leaves: int, members: int) -> float:
    """Equation 2."""
    return groups * leaves / members - 1


class Matcher:
    def __init__(self) -> None:
        self.trees: dict[int, Tree] = {}
        self.tree_of: dict[int, int] = {}
        self.load = 0
        """Each tree's leaves times its groups: how many copies leave the trees of this core."""
        self._bits: dict[int, int] = {}

    def mask(self, edges: Iterable[int]) -> int:
        bits = self._bits
        return sum(bits.get(edge) or bits.setdefault(edge, 1 << len(bits)) for edge in set(edges))

    def waste(self, tree: int, group: int, members: int) -> float | None:
        """If `tree` carried the group with these members; `None` if it does not cover them."""
        known = self.trees.get(tree)
        if known is None or known.leaves & members != members:
            return None
        count, total, leaves = len(known.groups), known.members, known.leaves
        if (before := known.groups.get(group)) is not None:
            count, total = count - 1, total - before.bit_count()
            leaves = reduce(or_, (m for g, m in known.groups.items() if g != group), members)
        return estimated_waste(count + 1, leaves.bit_count(), total + members.bit_count())

    def fits(self, tree: int, group: int, members: int, threshold: float) -> bool:
        waste = self.waste(tree, group, members)
        return waste is not None and waste <= threshold + _ROUNDING

    def best(self, group: int, members: int, threshold: float) -> tuple[float, int] | None:
        """The least waste within the threshold, and its tree."""
        covering = [tree for tree, known in self.trees.items() if not members & ~known.leaves]
        offers = ((self.waste(tree, group, members), tree) for tree in covering)
        within = ((w, tree) for w, tree in offers if w is not None and w <= threshold + _ROUNDING)
        return min(within, default=None)

    def is_alone(self, group: int) -> bool:
        return group in self.tree_of and len(self.trees[self.tree_of[group]].groups) == 1

    def place(self, group: int, tree: int, members: int) -> None:
        self.remove(group)
        self.tree_of[group] = tree
        self.trees.setdefault(tree, Tree()).groups[group] = members
        self._recount(tree, +1)

    def remove(self, group: int) -> None:
        if (tree := self.tree_of.pop(group, None)) is not None:
            del self.trees[tree].groups[group]
            self._recount(tree, -1)

    def _recount(self, tree: int, change: int) -> None:
        known = self.trees[tree]
        self.load -= (len(known.groups) - change) * known.leaves.bit_count()
        known.leaves = reduce(or_, known.groups.values(), 0)
        known.members = sum(map(int.bit_count, known.groups.values()))
        self.load += len(known.groups) * known.leaves.bit_count()
        if not known.groups:
            del self.trees[tree]
