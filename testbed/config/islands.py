"""Where the network has IP multicast, and the network coordinates that peers are given."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator, Mapping
from functools import lru_cache
from itertools import pairwise
from random import Random

from topologies import Topology, path_from, routes_to
from topologies.routing import ANY_PATH

_LANDMARKS, _DIMENSIONS = 16, 6


def in_random_order(numbers: Iterable[int], seed: str) -> list[int]:
    """Shuffle routers, ASes or domains. A share is the first of them, so a larger includes it."""
    order = sorted(numbers)
    Random(seed).shuffle(order)
    return order


def find_islands(
    topology: Topology, share: float, seed: int, capable: str = "domains"
) -> dict[int, int]:
    """Return the islands when a seeded `share` of the stub `domains`, or `routers`, is capable."""
    units = {
        node.id: unit
        for node in topology.nodes.values()
        if (unit := {"domains": node.domain, "routers": node.id}[capable]) is not None
    }
    order = in_random_order(set(units.values()), f"{seed}/islands")
    drawn = set(order[: round(share * len(order))])
    chosen = {node: unit for node, unit in units.items() if unit in drawn}
    if capable == "routers":
        return islands_of(topology, chosen)
    first: dict[int, int] = {}  # A domain is one island, even if it is linked to another.
    return {n: first.setdefault(chosen[n], n) if n in chosen else n for n in topology.nodes}


def islands_of(topology: Topology, capable: Collection[int]) -> dict[int, int]:
    """Return each router's island, named by its lowest router.

    Each connected set of capable routers is one. Any other router's LAN is an island by itself.
    """
    islands = topology.without(nodes=topology.nodes.keys() - capable).components()
    names = {node: name for island in islands for name in [min(island)] for node in island}
    return {node: names.get(node, node) for node in topology.nodes}


class IslandTrees(Mapping[int, Mapping[int, int]]):
    """The multicast trees inside islands, as the others' parents for each router that shares one.

    A tree is worked out when it is first read, since an island may have thousands of routers.
    """

    def __init__(self, working: Topology, islands: Mapping[int, int]) -> None:
        members: dict[int, set[int]] = {}
        for node, island in islands.items():
            members.setdefault(island, set()).add(node)
        self._working, self._members = working, members
        self._islands = {node: name for node, name in islands.items() if len(members[name]) > 1}
        self._insides: dict[int, Topology] = {}
        self._trees: dict[int, dict[int, int]] = {}

    def __getitem__(self, root: int) -> dict[int, int]:
        if root not in self._trees:
            routes = routes_to(self._inside(self._islands[root]), root, ANY_PATH).items()
            self._trees[root] = {node: route.next_hop for node, route in routes if route.next_hop}
        return self._trees[root]

    def __iter__(self) -> Iterator[int]:
        return iter(self._islands)

    def __len__(self) -> int:
        return len(self._islands)

    def path(self, root: int, member: int) -> tuple[int, ...]:
        """Return the routers from `root` to another, or none if multicast cannot go there."""
        parents = self.get(root, {})
        backwards = [member] if member in parents else []
        while backwards and backwards[-1] != root:
            backwards.append(parents[backwards[-1]])
        return tuple(reversed(backwards))

    def _inside(self, island: int) -> Topology:
        if island not in self._insides:
            outside = self._working.nodes.keys() - self._members[island]
            self._insides[island] = self._working.without(nodes=outside)
        return self._insides[island]


def island_trees(working: Topology, islands: dict[int, int]) -> dict[int, dict[int, int]]:
    """Return all of the `IslandTrees` at once."""
    trees = IslandTrees(working, islands)
    return {root: trees[root] for root in trees}


@lru_cache(maxsize=1)  # A sweep runs many cases on one graph.
def coordinates(topology: Topology, seed: int) -> Mapping[int, tuple[float, ...]]:
    """Return coordinates as a service such as GNP would: landmark MDS of the routes' delays."""
    import numpy as np

    def delays_ms(landmark: int) -> list[float]:
        routes = routes_to(topology, landmark)
        paths = (pairwise(path_from(routes, node)) for node in nodes)
        return [sum(topology.link(a, b).delay_ms for a, b in path) for path in paths]

    nodes = list(topology.nodes)
    chosen = Random(f"{seed}/landmarks").sample(range(len(nodes)), min(_LANDMARKS, len(nodes)))
    squares = np.array([delays_ms(nodes[place]) for place in chosen]) ** 2
    among = (squares[:, chosen] + squares[:, chosen].T) / 2
    centring = np.eye(len(chosen)) - 1 / len(chosen)
    values, vectors = np.linalg.eigh(-centring @ among @ centring / 2)
    kept = [axis for axis in np.argsort(-values)[:_DIMENSIONS] if values[axis] > 1e-6]
    points = -(vectors[:, kept] / np.sqrt(values[kept])).T @ (squares - among.mean(1)[:, None]) / 2
    return {
        node: (*map(float, point), *[0.0] * (_DIMENSIONS - len(kept)))
        for node, point in zip(nodes, points.T, strict=True)
    }
