"""The AS links that the members' BGP tables add to the ITR's."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Container
from itertools import pairwise

from controllers.agent import RoutesRead

_TABLES_AT_ONCE = 25
"""How many tables are read again for one optimisation."""


class GlobalView:
    def __init__(self) -> None:
        self.links: Counter[tuple[int, int]] = Counter()
        """How many tables have each."""
        self._tables: dict[str, set[tuple[int, int]]] = {}
        """Each member's links. The table that was read longest ago is first."""

    def due(self, members: Collection[str]) -> list[str]:
        """List the members whose tables are missing, and those whose tables are oldest."""
        oldest = [rloc for rloc in self._tables if rloc in members][:_TABLES_AT_ONCE]
        return [rloc for rloc in members if rloc not in self._tables] + oldest

    def learn(self, routes: RoutesRead, members: Container[str]) -> bool:
        """Take in a table, forget those of former members, and say whether the links changed."""
        before = set(self.links)
        for rloc in [r for r in self._tables if r == routes.address or r not in members]:
            self.links -= Counter(self._tables.pop(rloc))
        if routes.address in members:
            links = {link for path in routes.as_paths.values() for link in pairwise(path)}
            self._tables[routes.address] = links
            self.links.update(links)
        return self.links.keys() != before
