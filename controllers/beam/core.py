"""A core's tree manager.

A group's default core keeps its members for as long as it lives. After a core switch the group is a
guest of the core whose tree it uses, which is told its members so that it can count the waste.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from statistics import fmean

from controllers.agent import SITE
from controllers.beam.cores import default_core
from controllers.beam.matching import Matcher
from controllers.beam.messages import ALL_CORES, NO_TREE, WASTE_UNIT, Kind, core_of, tree_at
from controllers.beam.outbox import Outbox
from controllers.beam.trees import Trees

_FIRST_TREE, _TREE_BITS = 238 << 24, 24
"""Trees have addresses in 238.0.0.0/8."""
_PATIENCE = 6
"""In `gather_s`: how long to wait for other cores, if some do not answer."""


@dataclass(slots=True)
class Group:
    members: dict[int, bool] = field(default_factory=dict)
    """Whether each has been told of a tree."""
    told_s: dict[int, float] = field(default_factory=dict)
    """When each was last told of one."""
    senders: set[int] = field(default_factory=set)
    tree: int = NO_TREE
    is_gathering: bool = False
    offers: dict[int, tuple[float, int, int]] | None = None
    """Each core's waste, tree and load, while other cores are being asked."""


class Core:
    def __init__(self, outbox: Outbox, trees: Trees) -> None:
        self._outbox, self._trees, self.matcher = outbox, trees, Matcher()
        self._cores_tree = NO_TREE
        self.groups: dict[int, Group] = {}
        self._of_edge: defaultdict[int, set[int]] = defaultdict(set)
        self._guests_heard_s: dict[int, float] = {}

    def follow_cores(self) -> None:
        """Join the tree that connects the cores, if it is needed.

        Its *super core* is the first that has a route.
        """
        outbox = self._outbox
        root = default_core(0, outbox.cores, outbox.lost_cores)
        is_needed = outbox.parameters.switch_on_trees and outbox.parameters.core_switch
        tree = tree_at(root, ALL_CORES) if root and is_needed else NO_TREE
        if tree != self._cores_tree:
            self._trees.leave(SITE, self._cores_tree)
            self._trees.join(SITE, tree)
            self._cores_tree = tree

    def has_edge(self, edge: int) -> bool:
        return bool(self._of_edge[edge])

    def received(self, sender: int, kind: Kind, words: Sequence[int]) -> None:
        outbox, matcher = self._outbox, self.matcher
        if kind is Kind.B_REFRESH:
            self.refreshed(sender, words)
            return
        number, *rest = words
        if kind is Kind.B_JOIN and rest[0]:
            outbox.send(sender, Kind.B_JOIN_ACK, words)
        elif kind is Kind.B_JOIN or kind is Kind.B_SEND:
            self._add(sender, number, is_member=kind is Kind.B_JOIN)
        elif kind is Kind.B_LEAVE:
            self._remove(sender, number)
        elif kind is Kind.B_CORE_SWITCH_REQ:
            best = matcher.best(number, matcher.mask(rest), outbox.parameters.threshold)
            waste, tree = best or (0, NO_TREE)
            offer = [number, tree, round(waste / WASTE_UNIT), matcher.load]
            if tree or outbox.parameters.always_answer:
                outbox.send(sender, Kind.B_CORE_SWITCH_ACK, offer)
        elif kind is Kind.B_CORE_SWITCH_ACK:
            if (group := self.groups.get(number)) and group.offers is not None:
                group.offers[sender] = rest[1] * WASTE_UNIT, rest[0], rest[2]
                if len(group.offers) == len(outbox.cores):
                    self.decide(number)
        elif kind is Kind.B_GUEST and rest[1:] and core_of(rest[0]) == outbox.address:
            matcher.place(number, rest[0], matcher.mask(rest[1:]))
            self._guests_heard_s[number] = outbox.now
        elif kind is Kind.B_GUEST:
            self._evict(number)

    def refreshed(self, edge: int, words: Sequence[int]) -> None:
        """Bring an edge's groups up to date from its refresh.

        An edge that has fallen silent is dropped by a refresh with no groups.
        """
        for number in sorted(self._of_edge[edge].difference(words[::3])):
            self._remove(edge, number)
        for number, tree, is_member in zip(words[::3], words[1::3], words[2::3], strict=True):
            group = self.groups.get(number)
            is_listed = group and edge in (group.members if is_member else group.senders)
            if not (group and is_listed):
                self._add(edge, number, bool(is_member))
            elif tree != group.tree and not group.is_gathering:
                self._outbox.send(edge, Kind.B_TREE_SWITCH, [number, group.tree])

    def refresh(self) -> None:
        """Renew our groups at the cores whose guests they are, and drop guests that are not."""
        for number, group in self.groups.items():
            if self._is_away(group) and group.members:
                self._account(number, group)
        overdue_s = self._outbox.now - self._outbox.parameters.hold_s
        for number in [n for n, heard_s in self._guests_heard_s.items() if heard_s < overdue_s]:
            self._evict(number)

    def core_lost(self, core: int) -> None:
        for number, group in self.groups.items():
            if core_of(group.tree) == core:
                group.tree = NO_TREE
                self._gather(number)

    def match(self, number: int) -> None:
        """Find a group a tree, by the paper's steps 1 and 2 and by asking the other cores."""
        outbox, matcher, parameters = self._outbox, self.matcher, self._outbox.parameters
        group = self.groups[number]
        members = matcher.mask(group.members)
        if not members:
            self._settle(number, NO_TREE)
        elif matcher.fits(group.tree, number, members, parameters.threshold):
            self._settle(number, group.tree)
        else:
            waste, tree = matcher.best(number, members, parameters.threshold) or (0, NO_TREE)
            group.offers = {outbox.address: (waste, tree, matcher.load)}
            others = [core for core in outbox.cores if core != outbox.address]
            if not (parameters.core_switch and others) or (tree and not parameters.ask_every_core):
                self.decide(number)
                return
            request = [number, *group.members]
            if self._cores_tree:
                self._trees.multicast(self._cores_tree, Kind.B_CORE_SWITCH_REQ, request)
            else:
                outbox.send_each(others, Kind.B_CORE_SWITCH_REQ, request)
            outbox.after(_PATIENCE * parameters.gather_s, "decide", number)

    def decide(self, number: int) -> None:
        if not (group := self.groups.get(number)) or group.offers is None:
            return
        offers, outbox = group.offers.values(), self._outbox
        weight = outbox.parameters.load_weight / (fmean(load for *_, load in offers) or 1)
        candidates = [(waste + weight * load, tree) for waste, tree, load in offers if tree]
        if candidates:
            tree = min(candidates)[1]
        elif outbox.parameters.grow_trees and self.matcher.is_alone(number):
            tree = group.tree  # It can simply grow.
        else:
            tree = tree_at(outbox.address, _FIRST_TREE + outbox.random.getrandbits(_TREE_BITS))
        self._settle(number, tree if group.members else NO_TREE)

    def _settle(self, number: int, tree: int) -> None:
        group, outbox = self.groups[number], self._outbox
        if self._is_away(group) and core_of(tree) != core_of(group.tree):
            outbox.send(core_of(group.tree), Kind.B_GUEST, [number, NO_TREE])
        is_switch = tree != group.tree
        reached = self._switch_on_tree(number, group, tree) if is_switch else set()
        group.tree = tree
        group.is_gathering, group.offers = False, None
        self._account(number, group)
        for member, was_told in group.members.items():
            if not was_told:
                self._acknowledge(member, number, group)
            elif is_switch and member not in reached:
                outbox.send(member, Kind.B_TREE_SWITCH, [number, tree])
        for sender in sorted(group.senders - group.members.keys()) if is_switch else ():
            outbox.send(sender, Kind.B_SEND_ACK, [number, tree])
        if not (group.members or group.senders):
            del self.groups[number]

    def _switch_on_tree(self, number: int, group: Group, tree: int) -> set[int]:
        """Send B-TREE-SWITCH along the old tree, and return the members that it will reach.

        A member that was told of that tree within `graft_s` may not be on it yet.
        """
        outbox = self._outbox
        if not outbox.parameters.switch_on_trees:
            return set()
        grafted_s = outbox.now - outbox.parameters.graft_s
        told = (member for member, was_told in group.members.items() if was_told and group.tree)
        reached = {member for member in told if group.told_s.get(member, grafted_s) <= grafted_s}
        reached.discard(outbox.address)
        if reached:
            self._trees.multicast(group.tree, Kind.B_TREE_SWITCH, [number, tree])
        group.told_s = dict.fromkeys(group.members, outbox.now)
        return reached

    def _acknowledge(self, member: int, number: int, group: Group) -> None:
        group.members[member], group.told_s[member] = True, self._outbox.now
        kind = Kind.B_CORE_CHANGE if self._is_away(group) else Kind.B_JOIN_ACK
        self._outbox.send(member, kind, [number, group.tree])

    def _account(self, number: int, group: Group) -> None:
        self._guests_heard_s.pop(number, None)
        self.matcher.remove(number)
        if self._is_away(group):
            guest = [number, group.tree, *group.members]
            self._outbox.send(core_of(group.tree), Kind.B_GUEST, guest)
        elif group.tree:
            self.matcher.place(number, group.tree, self.matcher.mask(group.members))

    def _add(self, edge: int, number: int, is_member: bool) -> None:
        group = self.groups.get(number) or self.groups.setdefault(number, Group())
        self._of_edge[edge].add(number)
        if not is_member:
            group.senders.add(edge)
            if group.members.pop(edge, None) is not None:
                self._gather(number)
            self._outbox.send(edge, Kind.B_SEND_ACK, [number, group.tree])
        elif edge not in group.members:
            group.members[edge] = False
            self._gather(number)
        elif group.is_gathering:  # Were a repeat to start the matching anew, it might never end.
            group.members[edge] = False
        else:
            self._acknowledge(edge, number, group)

    def _remove(self, edge: int, number: int) -> None:
        if number in self._of_edge[edge]:
            self._of_edge[edge].remove(number)
            self.groups[number].members.pop(edge, None)
            self.groups[number].senders.discard(edge)
            self._gather(number)

    def _gather(self, number: int) -> None:
        """A group's members often come and go together, and each could cause a switch."""
        group = self.groups[number]
        if not group.is_gathering or group.offers is not None:
            group.is_gathering, group.offers = True, None
            self._outbox.after(self._outbox.parameters.gather_s, "match", number)

    def _evict(self, number: int) -> None:
        if self._guests_heard_s.pop(number, None) is not None:
            self.matcher.remove(number)

    def _is_away(self, group: Group) -> bool:
        return group.tree != NO_TREE and core_of(group.tree) != self._outbox.address
