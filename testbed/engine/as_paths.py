"""What a router knows of a path: the ASes on it, and the routers of its own AS."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from itertools import groupby, takewhile

from testbed.config.addressing import AddressPlan
from topologies import Topology
from topologies.interior import interior_of


def as_path(plan: AddressPlan, path: Iterable[int]) -> tuple[int, ...]:
    """Return the numbers of the ASes that a path of routers crosses."""
    return tuple(asn for asn, _ in groupby(plan[node].asn for node in path))


def alternates(
    topology: Topology,
    plan: AddressPlan,
    node: int,
    destination: int,
    path_from: Callable[[int], Sequence[int]],
) -> dict[int, tuple[int, ...]]:
    """Return the way from each OSPF neighbour that does not lead back by `node` (RFC 5286).

    A way lists the routers within the AS, which OSPF's database shows, and then the other ASes.
    """
    ways = {}
    for far in interior_of(topology).ospf_neighbours(node):
        if (path := path_from(far))[-1] == destination and node not in path:
            inside = tuple(takewhile(lambda n: topology.asn(n) == topology.asn(node), path))
            ways[far] = inside + as_path(plan, path[len(inside) :])
    return ways
