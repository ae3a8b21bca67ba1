"""Core-based bidirectional trees: each router joins towards the core, along its unicast route.

A refresh lists all the trees that a router has joined over a link, so it mends a lost join and a
lost leave alike, and costs one message however many trees there are.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Sequence

from controllers.agent import SITE, ForwardShared, WatchRoute
from controllers.beam.messages import ALL_CORES, Kind, address_of, channel_of, core_of, tree_at
from controllers.beam.outbox import Outbox

_MOST_HOPS = 255


class Trees:
    def __init__(self, outbox: Outbox) -> None:
        self._outbox = outbox
        self._parents: dict[int, int | None] = {}
        """The next hop to each core that has ever been known."""
        self.children: dict[int, set[int]] = {}
        """The children on each tree that this router is on. `SITE` stands for our own groups."""
        self._below: defaultdict[int, set[int]] = defaultdict(set)
        self._above: defaultdict[int, set[int]] = defaultdict(set)
        """The trees that each neighbour has joined through us, and we through it."""

    def add_core(self, core: int) -> None:
        if core not in self._parents:
            self._parents[core] = None
            if core != self._outbox.address:
                self._outbox.actions.append(WatchRoute(address_of(core)))

    def multicast(self, tree: int, kind: Kind, words: Sequence[int]) -> None:
        """Send a message to a tree's leaves. If we are not on the tree, it starts at the core."""
        wrapped = tree, _MOST_HOPS, self._outbox.address, kind, *words
        if tree in self.children:
            self.relay(None, wrapped)
        else:
            self._outbox.send(core_of(tree), Kind.ON_TREE, wrapped)

    def relay(self, neighbour: int | None, wrapped: Sequence[int]) -> bool:
        """Copy a message to its tree's other links, and say whether it is also for us."""
        tree, hops_left, *rest = wrapped
        links = self._links(tree)
        if not hops_left or (neighbour is not None and neighbour not in links):
            return False
        for far in sorted(links - {neighbour, SITE}):
            self._outbox.pass_on(far, Kind.ON_TREE, [tree, hops_left - 1, *rest])
        return SITE in links

    def has_child(self, neighbour: int) -> bool:
        return bool(self._below[neighbour])

    def join(self, child: int, tree: int) -> None:
        if core_of(tree) in self._parents and tree not in self._below[child]:
            self._below[child].add(tree)
            if tree not in self.children:
                self._tell_parent(Kind.M_JOIN, tree)
            self.children.setdefault(tree, set()).add(child)
            self._forward(tree)

    def leave(self, child: int, tree: int) -> None:
        if tree in self._below[child]:
            self._below[child].remove(tree)
            self.children[tree].remove(child)
            if not self.children[tree]:
                del self.children[tree]
                self._tell_parent(Kind.M_LEAVE, tree)
            self._forward(tree)

    def refreshed(self, child: int, trees: Iterable[int]) -> None:
        """Bring a child's trees up to date from its refresh.

        A child that has fallen silent is dropped by a refresh with no trees.
        """
        wanted = set(trees)
        for tree in sorted(wanted - self._below[child]):
            self.join(child, tree)
        for tree in sorted(self._below[child] - wanted):
            self.leave(child, tree)

    def refresh(self) -> None:
        for parent, trees in self._above.items():
            if trees:
                self._outbox.pass_on(parent, Kind.M_REFRESH, sorted(trees))

    def reroute(self, core: int, parent: int | None) -> None:
        trees = [tree for tree in self.children if core_of(tree) == core]
        for tree in trees:
            self._tell_parent(Kind.M_LEAVE, tree)
        self._parents[core] = parent
        for tree in trees:
            self._tell_parent(Kind.M_JOIN, tree)
            self._forward(tree)

    def _tell_parent(self, kind: Kind, tree: int) -> None:
        if parent := self._parents[core_of(tree)]:
            (self._above[parent].add if kind is Kind.M_JOIN else self._above[parent].remove)(tree)
            self._outbox.pass_on(parent, kind, [tree])

    def _links(self, tree: int) -> set[int]:
        links = set(self.children.get(tree, ()))
        if links and (parent := self._parents[core_of(tree)]) not in (None, SITE):
            links.add(parent)
        return links

    def _forward(self, tree: int) -> None:
        if tree != tree_at(core_of(tree), ALL_CORES):  # That one carries no data.
            links = tuple(sorted(self._links(tree)))
            self._outbox.actions.append(ForwardShared(channel_of(tree), links))
