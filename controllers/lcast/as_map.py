"""The ITR's local view: the graph that the AS paths of its BGP table make up."""

from __future__ import annotations

from collections import defaultdict, deque
from collections.abc import Mapping
from ipaddress import IPv4Network, ip_network
from itertools import pairwise

UNKNOWN_HOPS = 64
"""The distance to an address that the table has no route to."""


class AsMap:
    def __init__(self, itr: str, as_paths: Mapping[str, tuple[int, ...]]) -> None:
        self.as_paths = as_paths
        self._origins = {ip_network(prefix): path[-1] for prefix, path in as_paths.items() if path}
        self._neighbours: defaultdict[int, set[int]] = defaultdict(set)
        for path in as_paths.values():
            for near, far in pairwise(path):
                self._neighbours[near].add(far)
                self._neighbours[far].add(near)
        self._homes = {itr: next((path[0] for path in as_paths.values() if path), None)}
        self._hops: dict[int, dict[int, int]] = {}

    def hops(self, a: str, b: str) -> int:
        """The number of AS links between two addresses."""
        start, end = self._home(a), self._home(b)
        if start is None or end is None:
            return UNKNOWN_HOPS
        if start not in self._hops:
            self._hops[start] = self._breadth_first(start)
        return self._hops[start].get(end, UNKNOWN_HOPS)

    def _home(self, address: str) -> int | None:
        """The origin of the longest prefix that holds `address`."""
        if address not in self._homes:
            prefixes = (IPv4Network((address, bits), strict=False) for bits in range(32, -1, -1))
            origins = (self._origins[prefix] for prefix in prefixes if prefix in self._origins)
            self._homes[address] = next(origins, None)
        return self._homes[address]

    def _breadth_first(self, start: int) -> dict[int, int]:
        hops, queue = {start: 0}, deque([start])
        while queue:
            near = queue.popleft()
            for far in self._neighbours[near] - hops.keys():
                hops[far] = hops[near] + 1
                queue.append(far)
        return hops
