"""The graph that the AS paths of the ITR's BGP table make up, with any links that others know."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from itertools import pairwise

from controllers.arrays import Matrix, np
from controllers.wire.family import family_of

UNKNOWN_HOPS = 64
"""The distance to an address that the table has no route to."""
_KEPT_BYTES = 128 << 20
_KEPT_PAIRS = 1 << 17
_SEARCHES_AT_ONCE = 64


class AsMap:
    """The AS graph that BGP's paths show, which gives the hops between addresses.

    ASes are numbered from 1. Number 0 has no links, and is home to every unknown address.

    Most ASes are stubs, with one link. Only the rest, the core, is searched: a stub is one hop
    further from everywhere than its neighbour is.
    """

    def __init__(
        self,
        itr: str,
        as_paths: Mapping[str, tuple[int, ...]],
        more_links: Collection[tuple[int, int]] = (),
    ) -> None:
        self.as_paths = as_paths
        known = dict.fromkeys(node for path in (*as_paths.values(), *more_links) for node in path)
        numbers = {node: number for number, node in enumerate(known, 1)}
        paths = {p: [numbers[n] for n in path] for p, path in as_paths.items() if path}
        self._origins = {_bits(prefix): path[-1] for prefix, path in paths.items()}
        self._homes = {itr: next((path[0] for path in paths.values()), 0)}
        links = {(a, b) for path in paths.values() for a, b in pairwise(path) if a != b}
        links |= {(numbers[a], numbers[b]) for a, b in more_links if a != b}
        links |= {(far, near) for near, far in links}
        degrees, ases = Counter(near for near, _ in links), range(len(known) + 1)
        stubs = {near: far for near, far in links if degrees[near] == 1 < degrees[far]}
        core = {node: rank for rank, node in enumerate(n for n in ases if n not in stubs)}
        self._anchors = np.array([core[stubs.get(node, node)] for node in ases])
        """Each AS's rank in the core, or its neighbour's."""
        self._is_stub = np.array([node in stubs for node in ases], np.uint8)
        arcs = {(core[a], core[b]) for a, b in links if a in core and b in core}
        nears, self._neighbours = np.array(sorted(arcs | {(n, n) for n in core.values()})).T
        self._first_neighbours = np.unique(nears, return_index=True)[1]
        self._hops: dict[int, np.typing.NDArray[np.uint8]] = {}
        """Across the core, from some of its ASes."""
        self._of_pairs: dict[tuple[str, str], float] = {}
        """A tree's tunnels are asked for again and again."""

    def hops(self, a: str, b: str) -> float:
        """Return the number of AS links between two addresses."""
        if (hops := self._of_pairs.get((a, b))) is None:
            if len(self._of_pairs) >= _KEPT_PAIRS:
                self._of_pairs.clear()
            hops = self._of_pairs[a, b] = self._between(self._home(a), self._home(b))
        return hops

    def _between(self, start: int, end: int) -> float:
        if start == end != 0:
            return 0.0
        if (anchor := self._anchors.item(start)) not in self._hops:
            self._search([anchor])
        across = self._hops[anchor].item(self._anchors.item(end))
        return float(
            min(across + self._is_stub.item(start) + self._is_stub.item(end), UNKNOWN_HOPS)
        )

    def all_hops(self, sources: Sequence[str], targets: Sequence[str]) -> Matrix:
        """Return `hops` for many pairs, with a row for each source."""
        if len(sources) > len(targets):
            return self.all_hops(targets, sources).T
        starts, ends = self._all_homes(sources), self._all_homes(targets)
        anchors, far_anchors = self._anchors[starts].tolist(), self._anchors[ends]
        self._search(anchors)
        across = np.array([self._hops[anchor][far_anchors] for anchor in anchors], np.uint8)
        hops = across.reshape(len(starts), len(ends)) + self._is_stub[ends]
        hops += self._is_stub[starts, None]
        hops[(starts[:, None] == ends) & (ends != 0)] = 0
        return np.asarray(np.minimum(hops, UNKNOWN_HOPS), float)

    def search_from(self, addresses: Sequence[str]) -> None:
        """Work out these addresses' distances now, which is quicker than one by one."""
        anchors = np.unique(self._anchors[self._all_homes(addresses)])
        self._search(anchors[: _KEPT_BYTES // len(self._first_neighbours)].tolist())

    def _all_homes(self, addresses: Iterable[str]) -> np.typing.NDArray[np.intp]:
        homes = self._homes
        return np.array([homes.get(each) or self._home(each) for each in addresses], np.intp)

    def _home(self, address: str) -> int:
        """The origin of the longest prefix that holds `address`."""
        if address not in self._homes:
            bits = _bits(address)
            origins = (self._origins.get(bits[:length]) for length in range(len(bits), -1, -1))
            self._homes[address] = next(filter(None, origins), 0)
        return self._homes[address]

    def _search(self, anchors: Sequence[int]) -> None:
        """Have the hops from all of `anchors`. Others are dropped if there is no room for them."""
        new = list(set(anchors).difference(self._hops))
        if new and (len(self._hops) + len(new)) * len(self._first_neighbours) > _KEPT_BYTES:
            self._hops = {anchor: self._hops[anchor] for anchor in self._hops.keys() & anchors}
        for first in range(0, len(new), _SEARCHES_AT_ONCE):
            self._breadth_first(new[first : first + _SEARCHES_AT_ONCE])

    def _breadth_first(self, starts: Sequence[int]) -> None:
        """Search from all of `starts` at once, a row for each."""
        hops = np.full((len(starts), len(self._first_neighbours)), UNKNOWN_HOPS, np.uint8)
        hops[range(len(starts)), starts] = 0
        hops[:, 0] = UNKNOWN_HOPS
        for depth in range(UNKNOWN_HOPS):
            at_edge = (hops == depth).take(self._neighbours, axis=1)
            if not at_edge.any():
                break
            is_next = np.logical_or.reduceat(at_edge, self._first_neighbours, axis=1)
            hops[is_next & (hops > depth)] = depth + 1
        self._hops.update(zip(starts, map(np.copy, hops), strict=True))


def _bits(prefix: str) -> str:
    """Return the binary digits that a prefix fixes, or all those of an address."""
    family, (address, _, length) = family_of(prefix), prefix.partition("/")
    return f"{family.number(address):0{family.bits}b}"[: int(length or family.bits)]
