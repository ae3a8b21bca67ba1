"""A core's trees, and the matching of a group to one of them (the paper's section III-B).

A set of edge routers is a bit mask. A tree's leaves are the members of the groups that use it.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import lru_cache, reduce
from operator import or_

_ROUNDING = 1e-9


@dataclass(slots=True)
class Tree:
    groups: dict[int, int] = field(default_factory=dict)
    """The members of each group on the tree."""
    leaves: int = 0
    members: int = 0
    """The number of members, summed over the groups."""


def estimated_waste(groups: int, leaves: int, members: int) -> float:
    """Return a tree's estimated waste of bandwidth, by the paper's equation 2."""
    return groups * leaves / members - 1


@lru_cache(maxsize=1 << 14)
def bits_of(mask: int) -> tuple[int, ...]:
    return tuple(1 << place for place in range(mask.bit_length()) if mask >> place & 1)


class Matcher:
    def __init__(self) -> None:
        self.trees: dict[int, Tree] = {}
        self.tree_of: dict[int, int] = {}
        self.load = 0
        """The copies that leave this core's trees: each tree's leaves times its groups, summed."""
        self._bits: dict[int, int] = {}
        self._reaching: defaultdict[int, set[int]] = defaultdict(set)
        """The trees that have each edge router as a leaf, by its bit."""

    def mask(self, edges: Iterable[int]) -> int:
        bits, mask = self._bits, 0
        for edge in edges:
            mask |= bits.get(edge) or bits.setdefault(edge, 1 << len(bits))
        return mask

    def waste(self, tree: int, group: int, members: int) -> float | None:
        """Return `tree`'s waste if it carried the group, or `None` if it misses a member."""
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
        """Return the least waste within the threshold, and its tree."""
        least = None
        for tree in self._covering(members):
            waste = self.waste(tree, group, members)
            is_within = waste is not None and waste <= threshold + _ROUNDING
            if waste is not None and is_within and (least is None or (waste, tree) < least):
                least = waste, tree
        return least

    def _covering(self, members: int) -> set[int]:
        if not (reaching := [self._reaching[bit] for bit in bits_of(members)]):
            return set(self.trees)
        return min(reaching, key=len).intersection(*reaching)

    def is_alone(self, group: int) -> bool:
        return group in self.tree_of and len(self.trees[self.tree_of[group]].groups) == 1

    def place(self, group: int, tree: int, members: int) -> None:
        self.remove(group)
        self.tree_of[group] = tree
        known = self.trees.get(tree) or self.trees.setdefault(tree, Tree())
        known.groups[group] = members
        known.members += members.bit_count()
        self._set_leaves(tree, known.leaves | members, +1)

    def remove(self, group: int) -> None:
        if (tree := self.tree_of.pop(group, None)) is not None:
            known = self.trees[tree]
            known.members -= known.groups.pop(group).bit_count()
            self._set_leaves(tree, reduce(or_, known.groups.values(), 0), -1)

    def _set_leaves(self, tree: int, leaves: int, change: int) -> None:
        """The tree has just gained or lost one group, as `change` says."""
        known = self.trees[tree]
        self.load -= (len(known.groups) - change) * known.leaves.bit_count()
        for bit in bits_of(known.leaves ^ leaves):
            self._reaching[bit] ^= {tree}
        known.leaves = leaves
        self.load += len(known.groups) * known.leaves.bit_count()
        if not known.groups:
            del self.trees[tree]
