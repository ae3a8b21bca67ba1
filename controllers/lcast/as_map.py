"""The ITR's local view: the graph that the AS paths of its BGP table make up."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from ipaddress import IPv4Address, IPv4Network
from itertools import pairwise

from controllers.arrays import Matrix, np

UNKNOWN_HOPS = 64
"""The distance to an address that the table has no route to."""


class AsMap:
    """ASes are numbered from 1. Number 0 has no links, and is home to every unknown address."""

    def __init__(self, itr: str, as_paths: Mapping[str, tuple[int, ...]]) -> None:
        self.as_paths = as_paths
        known = dict.fromkeys(node for path in as_paths.values() for node in path)
        numbers = {node: number for number, node in enumerate(known, 1)}
        paths = {IPv4Network(p): [numbers[n] for n in path] for p, path in as_paths.items() if path}
        self._origins = {_bits(p.network_address)[: p.prefixlen]: paths[p][-1] for p in paths}
        self._homes = {itr: next((path[0] for path in paths.values()), 0)}
        links = {link for path in paths.values() for link in pairwise(path)}
        links |= {(far, near) for near, far in links} | {(n, n) for n in range(len(known) + 1)}
        nears, self._neighbours = np.array(sorted(links)).T
        self._first_neighbours = np.unique(nears, return_index=True)[1]
        self._hops: dict[int, np.typing.NDArray[np.uint8]] = {}

    def hops(self, a: str, b: str) -> float:
        """The number of AS links between two addresses."""
        start = self._home(a)
        if start not in self._hops:
            self._breadth_first([start])
        return float(self._hops[start].item(self._home(b)))

    def all_hops(self, sources: Sequence[str], targets: Sequence[str]) -> Matrix:
        self.search_from(targets)
        homes = self._homes
        rows = np.array([homes.get(source) or self._home(source) for source in sources], int)
        columns = [self._hops[self._home(target)][rows] for target in targets]
        return np.array(columns, float).reshape(len(targets), len(sources)).T

    def search_from(self, addresses: Sequence[str]) -> None:
        """Work out their distances now, which is quicker than one by one."""
        if starts := [home for home in map(self._home, addresses) if home not in self._hops]:
            self._breadth_first(starts)

    def _home(self, address: str) -> int:
        """The origin of the longest prefix that holds `address`."""
        if address not in self._homes:
            bits = _bits(IPv4Address(address))
            origins = (self._origins.get(bits[:length]) for length in range(32, -1, -1))
            self._homes[address] = next(filter(None, origins), 0)
        return self._homes[address]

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
        self._hops.update(zip(starts, hops, strict=True))


def _bits(address: IPv4Address) -> str:
    return f"{int(address):032b}"
