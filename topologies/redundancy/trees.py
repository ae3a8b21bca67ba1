"""Maximally redundant trees (RFC 7812), pruned to the receivers.

In each block, links are given directions so that every cycle passes through the block's root. Blue
paths follow the directions, and red paths go against them, so an AS's two paths cannot meet on the
way. The directed part grows by ears: paths whose two ends are on it already.

The RFC finds its ears by a depth-first search, since every router must reach the same result, for
all destinations. One controller is free to add only the cheapest ear through each receiver.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from random import Random

from topologies.redundancy.blocks import Block, Blocks
from topologies.redundancy.disjoint_paths import disjoint_paths

_COST_OF_A_MS = 1e-6
"""Among equally cheap ears, it picks the one with the least delay."""
_EFFORT = 12_000
"""Orders times terminals times ASes. The ears' order changes the cost, so we try several."""
_MOST_ORDERS = 12


@dataclass(frozen=True)
class TreePair:
    """A blue and a red tree, as each AS's parent on each."""

    blue: dict[int, int] = field(default_factory=dict)
    red: dict[int, int] = field(default_factory=dict)

    @property
    def arcs(self) -> list[tuple[int, int]]:
        """Return the trees' arcs from parent to child, the blue ones first.

        One copy serves an arc that both trees use.
        """
        both = *self.blue.items(), *self.red.items()
        return list(dict.fromkeys((parent, child) for child, parent in both))


def redundant_trees(blocks: Blocks, receivers: Iterable[int]) -> TreePair:
    """Return two trees that reach the receivers by ways that are as disjoint as can be.

    A receiver's two paths share only the bridges and cut ASes that every path to it has.
    """
    pair = TreePair()
    for block, terminals in blocks.terminals(receivers).items():
        nearest_first = sorted(terminals, key=lambda node: (blocks.hops[node], node))
        part = _within(block, nearest_first)
        pair.blue.update(part.blue)
        pair.red.update(part.red)
    return pair


def _within(block: Block, terminals: list[int]) -> TreePair:
    if block.is_bridge:
        return TreePair({terminals[0]: block.root}, {terminals[0]: block.root})
    random, count = Random(0), len(terminals)
    shuffles = min(_MOST_ORDERS, _EFFORT // (count * len(block.links)), count * count) - 2
    orders = [
        terminals,
        terminals[::-1],
        *(random.sample(terminals, count) for _ in range(shuffles)),
    ]
    pairs = (_Ears(block).serve(order) for order in orders)
    return min(pairs, key=lambda pair: sum(block.links[a][b].cost for a, b in pair.arcs))


_Vertex = tuple[str, int]
_BLUE, _RED, _END = ("blue", 0), ("red", 0), ("end", 0)


class _Ears:
    """The directed part of one block, and the two trees on it."""

    def __init__(self, block: Block) -> None:
        self._root, self._links = block.root, block.links
        self._parents = TreePair()
        """For every AS on an ear, though the trees may not need it."""
        self._pruned = TreePair()
        self._onward: defaultdict[int, list[int]] = defaultdict(list)

    def serve(self, terminals: Sequence[int]) -> TreePair:
        for node in terminals:
            if node not in self._parents.blue:
                self._add(self._cheapest_ear(node))
            self._pruned.blue.update(self._branch(node, self._parents.blue, self._pruned.blue))
            self._pruned.red.update(self._branch(node, self._parents.red, self._pruned.red))
        return self._pruned

    def _branch(
        self, node: int, parents: dict[int, int], tree: dict[int, int]
    ) -> list[tuple[int, int]]:
        """Each child and parent that `tree` needs in order to reach `node`."""
        branch = []
        while node != self._root and node not in tree:
            branch.append((node, parents[node]))
            node = parents[node]
        return branch

    def _cheapest_ear(self, node: int) -> list[int]:
        """From its blue end, through `node`, to its red end."""
        paths = sorted(disjoint_paths(self._arcs, ("out", node), _END), key=lambda p: p[-2])
        blue, red = ([far for side, far in path if side == "in"] for path in paths)
        ear = [*reversed(blue), node, *red]
        return ear[::-1] if self._leads(ear[-1], ear[0]) else ear

    def _arcs(self, vertex: _Vertex) -> Iterator[tuple[_Vertex, float]]:
        """An AS is an arc from `in` to `out`, which one path may use. Both may use the root."""
        side, node = vertex
        if vertex in (_BLUE, _RED):
            yield _END, 0
        elif vertex == _END:
            return
        elif side == "in" and node != self._root:
            yield ("out", node), 0
        elif node == self._root or node in self._parents.blue:
            yield _BLUE, self._cost(self._branch(node, self._parents.blue, self._pruned.blue))
            yield _RED, self._cost(self._branch(node, self._parents.red, self._pruned.red))
        else:
            for far, link in self._links[node].items():
                yield ("in", far), link.cost + _COST_OF_A_MS * link.delay_ms

    def _cost(self, branch: list[tuple[int, int]]) -> float:
        return sum(self._links[child][parent].cost for child, parent in branch)

    def _leads(self, start: int, end: int) -> bool:
        """Whether the directions lead from one AS to another, without passing the root."""
        seen, stack = {self._root}, [start]
        while stack:
            if (node := stack.pop()) not in seen:
                seen.add(node)
                stack += self._onward[node]
        return end in seen and end != self._root

    def _add(self, ear: list[int]) -> None:
        for tail, head in pairwise(ear):
            self._onward[tail].append(head)
        for before, node, after in zip(ear, ear[1:], ear[2:], strict=False):
            self._parents.blue[node], self._parents.red[node] = before, after
