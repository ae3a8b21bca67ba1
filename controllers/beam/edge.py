"""An edge router's groups, and the tree that each is mapped to.

A switch of trees loses nothing: members join the new tree at once, senders move to it `graft_s`
later, and members leave the old one after as long again. Each packet takes one tree, so none is
delivered twice.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from dataclasses import dataclass, field

from controllers.agent import SITE, MapGroup
from controllers.beam.cores import default_core
from controllers.beam.messages import NO_TREE, Kind, address_of, channel_of, core_of, tree_at
from controllers.beam.outbox import Outbox
from controllers.beam.trees import Trees


@dataclass(slots=True)
class Group:
    core: int | None = None
    is_member: bool = False
    is_sender: bool = False
    tree: int = NO_TREE
    """The latest tree that the core has named."""
    sends_on: int = NO_TREE
    held: set[int] = field(default_factory=set)
    """The trees that we are on for its sake."""


class Edge:
    def __init__(self, outbox: Outbox, trees: Trees, aggregates: bool) -> None:
        self._outbox, self._trees, self._aggregates = outbox, trees, aggregates
        self.groups: dict[int, Group] = {}
        self._holds = Counter[int]()

    def set_member(self, number: int, is_member: bool) -> None:
        group = self.groups.get(number) or Group()
        if group.is_member == is_member:
            return
        self.groups[number], group.is_member = group, is_member
        if not is_member:
            if self._aggregates and group.core:
                self._outbox.send(group.core, Kind.B_LEAVE, [number])
            for tree in sorted(group.held):
                self._release(group, tree)
        self._map(number)
        if is_member or group.is_sender:
            self._ask(number)
        else:
            del self.groups[number]

    def set_sender(self, number: int) -> None:
        self.groups.setdefault(number, Group()).is_sender = True
        self._ask(number)

    def follow_cores(self) -> None:
        """Move each group whose default core has changed, because cores have come or gone."""
        outbox = self._outbox
        for number, group in self.groups.items():
            if group.core != default_core(number, outbox.cores, outbox.lost_cores):
                if self._aggregates and group.core and group.is_member:
                    outbox.send(group.core, Kind.B_LEAVE, [number])
                self._ask(number)

    def received(self, sender: int, kind: Kind, number: int, tree: int) -> None:
        group = self.groups.get(number)
        if group is None or sender not in (group.core, core_of(tree)):
            return
        if kind is Kind.B_CORE_CHANGE:
            self._outbox.send(core_of(tree), Kind.B_JOIN, [number, tree])
        elif sender == group.core or not group.tree:  # Else the default core has spoken since.
            self._use(number, tree)

    def retry(self, number: int) -> None:
        if (group := self.groups.get(number)) and group.is_member and not group.tree:
            self._ask(number)

    def move_sender(self, number: int, tree: int) -> None:
        if group := self.groups.get(number):
            group.sends_on = tree
            self._map(number)

    def drop_old_tree(self, number: int, tree: int) -> None:
        if (group := self.groups.get(number)) and tree != group.tree and tree in group.held:
            self._release(group, tree)

    def refresh(self) -> None:
        lists: defaultdict[int, list[int]] = defaultdict(list)
        for number, group in self.groups.items() if self._aggregates else ():
            if group.core:
                lists[group.core].extend((number, group.tree, group.is_member))
        for core, words in lists.items():
            self._outbox.send(core, Kind.B_REFRESH, words)

    def _ask(self, number: int) -> None:
        outbox, group = self._outbox, self.groups[number]
        group.core = default_core(number, outbox.cores, outbox.lost_cores)
        if group.core is None:
            return
        if not self._aggregates:
            self._use(number, tree_at(group.core, number))
        elif group.is_member:
            outbox.send(group.core, Kind.B_JOIN, [number, NO_TREE])
            outbox.after(outbox.parameters.retry_s, "retry", number)
        else:
            outbox.send(group.core, Kind.B_SEND, [number])

    def _use(self, number: int, tree: int) -> None:
        group = self.groups[number]
        if tree and group.is_member and tree not in group.held:
            group.held.add(tree)
            self._holds[tree] += 1
            self._trees.join(SITE, tree)
        if tree == group.tree:
            return
        old, group.tree = group.tree, tree
        if old and tree and self._aggregates:
            graft_s = self._outbox.parameters.graft_s
            self._outbox.after(graft_s, "move", number, tree)
            self._outbox.after(2 * graft_s, "drop", number, old)
        else:
            self.move_sender(number, tree)
            self.drop_old_tree(number, old)

    def _release(self, group: Group, tree: int) -> None:
        group.held.remove(tree)
        self._holds[tree] -= 1
        if not self._holds[tree]:
            del self._holds[tree]
            self._trees.leave(SITE, tree)

    def _map(self, number: int) -> None:
        group = self.groups[number]
        is_used = group.sends_on and (group.is_member or group.is_sender)
        tree = channel_of(group.sends_on) if is_used else None
        self._outbox.actions.append(MapGroup(address_of(number), tree, group.is_member))
