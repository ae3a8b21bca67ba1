"""The ASes and links that a tunnel crosses, from the BGP table at its sending end."""

from __future__ import annotations

from collections.abc import Collection, Hashable, Iterable, Mapping
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

from controllers.agent import RoutesRead
from controllers.wire.family import family_of


class Way(NamedTuple):
    """The links and the ASes that a stream depends on, a bit for each, and its AS hops."""

    links: int = 0
    ases: int = 0
    hops: int = 0

    def then(self, onward: Way) -> Way:
        return Way(self.links | onward.links, self.ases | onward.ases, self.hops + onward.hops)


class Tunnels:
    def __init__(self) -> None:
        self.version = 0
        """A counter that rises with each change of a route."""
        self._tables: dict[str, Mapping[str, tuple[int, ...]]] = {}
        self._ways: dict[str, dict[str, Way | None]] = {}
        self._link_bits: dict[Hashable, int] = {}
        self._as_bits: dict[Hashable, int] = {}

    def learn(self, routes: RoutesRead) -> None:
        """Take in a member's BGP table.

        A route that is missing, as it is while BGP converges, stays as it was last seen.
        """
        known = self._tables.get(routes.address, {})
        if (table := {**known, **routes.as_paths}) != known:
            self._tables[routes.address], self._ways[routes.address] = table, {}
            self.version += 1

    def keep_only(self, rlocs: Collection[str]) -> None:
        for rloc in self._tables.keys() - rlocs:
            del self._tables[rloc], self._ways[rloc]

    def way(self, parent: str, child: str) -> Way | None:
        """Return the parent's route to the child, if it is known. The route back may differ."""
        if (ways := self._ways.get(parent)) is None:
            return None
        if child not in ways:
            path = next(filter(None, map(self._tables[parent].get, _prefixes_of(child))), None)
            ways[child] = self._along(path) if path else None
        return ways[child]

    def _along(self, path: tuple[int, ...]) -> Way:
        links = [(a, b) if a < b else (b, a) for a, b in pairwise(path) if a != b]
        return Way(_mask(links, self._link_bits), _mask(path, self._as_bits), len(links))


def _mask(items: Iterable[Hashable], bits: dict[Hashable, int]) -> int:
    mask = 0
    for item in items:
        mask |= 1 << bits.setdefault(item, len(bits))
    return mask


@lru_cache(maxsize=4096)
def _prefixes_of(address: str) -> tuple[str, ...]:
    """All that hold the address, longest first."""
    family = family_of(address)
    number, bits = family.number(address), family.bits
    return tuple(f"{family.address(number >> n << n)}/{bits - n}" for n in range(bits + 1))
