"""The other parents that a Map-Reply lists, any of which a member may join without asking.

So that this never closes a loop, an offer stands only while it is nearer the plan's root than the
member is. It counts as a tunnel in `Overlay.upstream_of` until the member has given it up.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

from controllers.lcast.maddbst import distances_from_root
from controllers.lcast.moves import may_loop
from controllers.lcast.strategies import Strategy, Tree


class Offers:
    """The free places of one plan."""

    def __init__(self, plan: Tree, strategy: Strategy) -> None:
        self._plan, self._strategy, self._overlay = plan, strategy, strategy.overlay
        self._depths = distances_from_root(self._overlay.itr or "", plan, lambda a, b: 1)
        self._children = Counter(plan.values())

    def make(self, rloc: str, most: int) -> None:
        """Offer a newcomer its own place, and the others that bring it nearest the source."""
        overlay, weight, entry = self._overlay, self._strategy.weight, self._overlay.entries[rloc]
        if not (overlay.itr and entry.assigned):
            return
        from_root = distances_from_root(overlay.itr, self._plan, weight)
        free = [p for p in from_root if p != entry.assigned and self._stands(rloc, p)]
        free.sort(key=lambda parent: from_root[parent] + weight(parent, rloc))
        safe = (p for p in free if overlay.is_fed(p) and not may_loop(overlay, rloc, p))
        entry.offers = entry.assigned, *islice(safe, most - 1)
        entry.registration = replace(entry.registration, offers=entry.offers)

    def withdraw(self) -> Iterator[str]:
        """Take back the offers that no longer stand, and list the members that had any."""
        for rloc, entry in self._overlay.entries.items():
            standing = tuple(parent for parent in entry.offers if self._stands(rloc, parent))
            if standing != entry.offers:
                entry.offers = standing
                yield rloc

    def _stands(self, rloc: str, parent: str) -> bool:
        depths = self._depths
        if rloc not in self._plan or parent not in depths or depths[parent] >= depths[rloc]:
            return False
        others = self._children[parent] - (self._plan[rloc] == parent)
        return others < self._strategy.fanout(parent) and self._overlay.can_reach(rloc, parent)
