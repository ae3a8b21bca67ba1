"""Where peers have IP multicast, and the network coordinates that they are given."""

from __future__ import annotations

from itertools import pairwise
from random import Random

from topologies import Topology, path_from, routes_to

_LANDMARKS, _DIMENSIONS = 16, 6


def find_islands(topology: Topology, share: float, seed: int) -> dict[int, int]:
    """Each router's island, named by its lowest router.

    A seeded `share` of the stub domains is multicast-capable, and each of those is one island. Any
    other router's LAN is an island by itself.
    """
    domains = sorted({n.domain for n in topology.nodes.values() if n.domain is not None})
    Random(f"{seed}/islands").shuffle(domains)  # So a larger share includes a smaller one.
    capable = set(domains[: round(share * len(domains))])
    first: dict[int | None, int] = {}
    return {
        node.id: first.setdefault(node.domain, node.id) if node.domain in capable else node.id
        for node in topology.nodes.values()
    }


def island_trees(working: Topology, islands: dict[int, int]) -> dict[int, dict[int, int]]:
    """For each router that shares an island: the others' parents on its tree inside the island."""
    members: dict[int, set[int]] = {}
    for node, island in islands.items():
        members.setdefault(island, set()).add(node)
    trees = {}
    for routers in (routers for routers in members.values() if len(routers) > 1):
        inside = working.without(nodes=working.nodes.keys() - routers)
        for root in routers:
            routes = routes_to(inside, root).items()
            trees[root] = {node: route.next_hop for node, route in routes if route.next_hop}
    return trees


def coordinates(topology: Topology, seed: int) -> dict[int, tuple[float, ...]]:
    """What a coordinate service such as GNP would say: landmark MDS of the routes' delays."""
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
