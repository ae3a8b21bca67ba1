"""Moving the members to their two parents, under `protect=merge`. It takes the place of `moves`.

The invariant is that of `moves`: everyone's `possible_parents` form no cycle. Nor do the planned
first and second parents, so the topmost member that is out of place can always go.

A parent that answers probes may lack the stream, and one that does not may still be sending it.
So a member keeps its former parents until the Map-Server knows that the new ones have the stream.
"""

from __future__ import annotations

from collections.abc import Iterator
from math import ceil

from controllers.agent import ReadRoutes, RoutesRead
from controllers.lcast.messages import Status
from controllers.lcast.moves import linger_s, may_loop
from controllers.lcast.overlay import Entry, Overlay
from controllers.lcast.pace import Pace
from controllers.lcast.parameters import Timers
from controllers.lcast.second_parents import choose_second_parents
from controllers.lcast.strategies import Strategy, Tree
from controllers.lcast.tunnels import Tunnels, Way

MAX_TABLES_PER_S = 25
"""How fast BGP tables are read again."""
MAX_FORMER_PARENTS = 2
"""A member that holds so many changes parent only if it has lost one."""


class Protection:
    def __init__(self, overlay: Overlay) -> None:
        self._overlay = overlay
        self._tunnels = Tunnels()
        self._pace = Pace()
        self._read_at: dict[str, float] = {}
        self._seconds: dict[str, str | None] = {}
        self._chosen_for: object = None

    def read_routes(self, timers: Timers, now: float) -> Iterator[ReadRoutes]:
        """Ask for the newcomers' tables, and for the oldest of the rest. Call it each `retry_s`."""
        entries = self._overlay.entries
        self._tunnels.keep_only(entries)
        read_at = self._read_at = {r: at for r, at in self._read_at.items() if r in entries}
        per_s = min(len(read_at) / timers.register_interval_s, MAX_TABLES_PER_S)
        oldest = sorted(read_at, key=read_at.__getitem__)[: ceil(per_s * timers.retry_s)]
        for rloc in [rloc for rloc in entries if rloc not in read_at] + oldest:
            read_at[rloc] = now
            yield ReadRoutes(rloc)

    def learn_routes(self, routes: RoutesRead) -> None:
        if routes.address in self._overlay.entries:
            self._tunnels.learn(routes)

    def place_orphans(self, plan: Tree, now: float) -> Iterator[str]:
        """Give a first parent to each member that has no working parent, and list them."""
        for rloc in plan:
            entry = self._overlay.entries[rloc]
            if entry.assigned == plan[rloc] or entry.feeder:
                continue
            if self._is_lost(entry, entry.assigned):
                first = self._safe_ancestor(rloc, plan)
                if first and self._assign(entry, first, entry.second, now):
                    yield rloc

    def revise(self, plan: Tree, strategy: Strategy, timers: Timers, now: float) -> Iterator[str]:
        """Take every safe step towards `plan` and its second parents, and list whom to notify."""
        overlay = self._overlay
        if overlay.itr is None:
            return
        if (inputs := (plan, strategy, overlay.shape, self._tunnels.version)) != self._chosen_for:
            self._chosen_for, fanouts = inputs, strategy.fanouts(overlay.itr)
            self._seconds = choose_second_parents(overlay.itr, plan, self._tunnel, fanouts)
        for rloc, second in self._seconds.items():
            if self._move(rloc, plan, second, timers, now):
                yield rloc
        for rloc, entry in overlay.entries.items():
            if self._may_release(entry, timers, now):
                entry.linger_s = entry.linger_s or max(linger_s(overlay, rloc, timers), 0.001)
                yield rloc
            else:
                entry.linger_s = 0.0

    def _tunnel(self, parent: str, child: str) -> Way | None:
        if self._overlay.bereaved and not self._overlay.can_reach(parent, child):
            return None
        return self._tunnels.way(parent, child)

    def _move(self, rloc: str, plan: Tree, second: str | None, timers: Timers, now: float) -> bool:
        overlay, entry = self._overlay, self._overlay.entries[rloc]
        first: str | None = plan[rloc]
        if (first, second) == (entry.assigned, entry.second):
            return False
        has_lost_first = self._is_lost(entry, entry.assigned)
        if not (has_lost_first or (entry.second and self._is_lost(entry, entry.second))):
            is_busy = len(entry.registration.former_parents) >= MAX_FORMER_PARENTS
            if is_busy or not entry.has_acknowledged or self._pace.is_spent(now):
                return False
        if first != entry.assigned and may_loop(overlay, rloc, plan[rloc]):
            first = self._safe_ancestor(rloc, plan) if has_lost_first else entry.assigned
        is_early = first != plan[rloc] and second in (None, first)
        if is_early or (second and second != entry.second and may_loop(overlay, rloc, second)):
            second = entry.second
        if not first or not self._assign(entry, first, second, now):
            return False
        self._pace.spend(1, timers.moves_per_s, now)
        return True

    def _safe_ancestor(self, rloc: str, plan: Tree) -> str | None:
        """The planned parent, or the nearest planned ancestor that can stand in for it."""
        parent = plan.get(rloc)
        while parent and may_loop(self._overlay, rloc, parent):
            parent = plan.get(parent)
        return parent

    def _is_lost(self, entry: Entry, parent: str | None) -> bool:
        entries = self._overlay.entries
        return parent not in entries or parent in entry.unreachable or entries[parent].suspect

    @staticmethod
    def _assign(entry: Entry, first: str, second: str | None, now: float) -> bool:
        """The result says whether that is a change."""
        before, after = (entry.assigned, entry.second), (first, None if second == first else second)
        if after == before:
            return False
        entry.superseded.update(filter(None, before))
        entry.assigned, entry.second = after
        entry.assigned_at, entry.joined_at, entry.linger_s = now, None, 0.0
        return True

    def _may_release(self, entry: Entry, timers: Timers, now: float) -> bool:
        """Whether it has former parents, and is known to get the stream without them.

        Every tunnel of some way from the ITR must have been reported up, so long after the member
        joined its parents that an earlier failure would have been noticed.
        """
        member = entry.registration
        parents = [parent for parent in (member.parent, member.second) if parent]
        is_joining = not entry.has_acknowledged or any(p.status is Status.PENDING for p in parents)
        if is_joining or not member.former_parents:
            entry.joined_at = None
            return False
        if entry.joined_at is None:
            entry.joined_at = now
        since_s = entry.joined_at + timers.detection_s + timers.max_path_delay_s
        if entry.registered_at < since_s:
            return False
        reached = [parent.rloc for parent in parents if parent.status is Status.UP]
        for rloc in reached:
            if (relay := self._overlay.entries.get(rloc)) and relay.registered_at >= since_s:
                working = (u.rloc for u in relay.registration.uplinks if u.status is Status.UP)
                reached += [parent for parent in working if parent not in reached]
        return self._overlay.itr in reached
