"""How the routers of each AS are configured: OSPF's weights, and who speaks iBGP with whom."""

from __future__ import annotations

from collections.abc import Mapping
from functools import lru_cache

from topologies.model import Link, Topology

LARGEST_MESH = 8
"""The most routers of an AS that has a full mesh of iBGP sessions.

An AS of more routers than this has route reflectors.
"""
_REFLECTORS = 2
_HEAVIEST = 0xFFFF


class Interior:
    """The routing inside each AS of a map of routers.

    On a map in which each router is an AS of its own, all of this is empty.
    """

    def __init__(self, topology: Topology) -> None:
        self._topology = topology
        links = list(filter(topology.is_internal, topology.links))
        self.scale = _scale([link.cost for link in links])
        """What the links' costs are multiplied by, since a weight is a whole number of 16 bits."""
        self.weights: Mapping[Link, int] = {k: max(1, round(k.cost * self.scale)) for k in links}
        self.has_bgp = len(links) < len(topology.links)

    def ospf_neighbours(self, node: int) -> dict[int, int]:
        """Return the weight of a router's link to each neighbour in its own AS."""
        links = self._topology.links_at(node).items() if self.weights else ()
        return {far: self.weights[link] for far, link in links if link in self.weights}

    def ebgp_neighbours(self, node: int) -> list[int]:
        links = self._topology.links_at(node).items()
        return [far for far, link in links if not self._topology.is_internal(link)]

    def reflectors(self, asn: int) -> tuple[int, ...]:
        """Return an AS's route reflectors: those of its routers with most links within it."""
        routers = self._topology.ases[asn]
        if len(routers) <= LARGEST_MESH or not self.has_bgp:
            return ()
        by_links = sorted(routers, key=lambda node: -len(self.ospf_neighbours(node)))
        return tuple(sorted(by_links[:_REFLECTORS]))

    def ibgp_peers(self, node: int) -> list[int]:
        if not (self.has_bgp and self.weights):
            return []
        asn = self._topology.asn(node)
        reflectors = self.reflectors(asn)
        peers = self._topology.ases[asn] if node in reflectors or not reflectors else reflectors
        return [peer for peer in peers if peer != node]


@lru_cache(maxsize=2)
def interior_of(topology: Topology) -> Interior:
    return Interior(topology)


def _scale(costs: list[float]) -> float:
    """Return the least power of ten that makes them whole, or else the most that they allow."""
    most = _HEAVIEST / (max(costs, default=0) or 1)
    for scale in (10.0**power for power in range(10) if 10**power <= most):
        if all(abs(cost * scale - round(cost * scale)) < 1e-6 for cost in costs):
            return scale
    return most
