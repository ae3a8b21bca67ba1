"""The routes that BGP settles on, with OSPF where an AS has many routers."""

from __future__ import annotations

import heapq
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import islice
from typing import Literal

from topologies.exits import Exits, Stage
from topologies.interior import interior_of
from topologies.model import Link, Relationship, Topology, TopologyError

POLICIES = ("shortest", "valley-free")
"""The names of the routing policies."""
ANY_PATH = "any"
"""The stand-in for a policy that takes the fewest links, whatever their ASes and weights."""

Role = Literal["customer", "peer", "provider"]
"""What a neighbour is to an AS, commercially."""
Neighbours = Mapping[int, Sequence[int]]


@dataclass(frozen=True, slots=True)
class Route:
    """One router's best route, of so many links. The destination itself has no next hop."""

    next_hop: int | None
    hops: int


def routes_to(
    topology: Topology, destination: int, policy: str = "shortest", out: Collection[Link] = ()
) -> dict[int, Route]:
    """Return the best route of every router that has one, while the links in `out` are not used.

    The shortest AS path wins, then the least `tie_rank`. Under `valley-free` (Gao and Rexford),
    a customer's route first beats a peer's, which beats a provider's, and only customers are
    told of routes learnt from peers and providers. `exits` says what happens within an AS.
    """
    routes = {topology.find(destination): Route(None, 0)}
    if policy != ANY_PATH and topology.is_router_level:
        stages: list[Stage] = [(to.__getitem__, on) for to, on in _stages(topology, policy)]
        hops = exits_of(topology, frozenset(out)).next_hops(next(iter(routes)), stages)
        for node, hop in hops.items():
            routes[node] = Route(hop, routes[hop].hops + 1) if hop else routes[node]
        return routes
    return _spread(topology, routes, policy, out)


@lru_cache(maxsize=4)
def nearest_of(
    topology: Topology,
    origins: frozenset[int],
    policy: str = "shortest",
    out: frozenset[Link] = frozenset(),
) -> Mapping[int, int]:
    """Return the origin to which each AS's route leads, when all announce one anycast prefix.

    Each router must be an AS of its own.
    """
    routes = _spread(topology, dict.fromkeys(origins, Route(None, 0)), policy, out)
    nearest: dict[int, int] = {}
    for node in sorted(routes, key=lambda node: routes[node].hops):
        nearest[node] = nearest[hop] if (hop := routes[node].next_hop) else node
    return nearest


def _spread(
    topology: Topology, routes: dict[int, Route], policy: str, out: Collection[Link]
) -> dict[int, Route]:
    """Add to the origins' own routes those that BGP gives the other ASes."""
    for listeners, passed_on in _stages(_without(topology, frozenset(out)), policy):
        before = len(routes)
        _announce(routes, listeners, passed_on=passed_on)
        if topology.ties_seed is not None and policy != ANY_PATH:
            _break_ties(topology, routes, listeners, before, passed_on)
    return routes


exits_of = lru_cache(maxsize=4)(Exits)


@lru_cache(maxsize=2)
def _without(topology: Topology, out: frozenset[Link]) -> Topology:
    return topology.without(links=[(link.a, link.b) for link in out]) if out else topology


def _stages(topology: Topology, policy: str) -> list[tuple[Neighbours, bool]]:
    """List who is offered a route, in order of preference, and whether they then pass it on."""
    if policy == ANY_PATH:
        return [(_all_neighbours(topology), True)]
    if policy == "shortest":
        return [(_in_other_ases(topology), True)]
    if policy != "valley-free":
        raise TopologyError(f"unknown policy {policy!r}; choose from {', '.join(POLICIES)}")
    by_role = neighbours_by_role(topology)
    return [(by_role["provider"], True), (by_role["peer"], False), (by_role["customer"], True)]


def path_from(routes: Mapping[int, Route], start: int) -> list[int]:
    """Return the ASes from `start` to the destination, both included, or none if no route."""
    if start not in routes:
        return []
    path = [start]
    while (next_hop := routes[path[-1]].next_hop) is not None:
        path.append(next_hop)
    return path


def neighbour_role(topology: Topology, node: int, neighbour: int) -> Role:
    """Return what `neighbour` is to `node`.

    Of two siblings, the one with more links is the provider.
    """
    link = topology.link(node, neighbour)
    relationship = topology.acting_relationship(link)
    if relationship is None:
        raise TopologyError(
            f"link {link} of {topology.name} has no relationship, which valley-free routing needs"
        )
    if relationship is Relationship.PEER:
        return "peer"
    provider = link.a if relationship is Relationship.PROVIDER else link.b
    return "provider" if neighbour == provider else "customer"


@lru_cache(maxsize=2)
def neighbours_by_role(topology: Topology) -> Mapping[Role, Neighbours]:
    """Return every AS's customers, peers and providers."""
    roles: tuple[Role, ...] = ("customer", "peer", "provider")
    table: dict[Role, dict[int, list[int]]] = {
        role: {node: [] for node in topology.nodes} for role in roles
    }
    for node in topology.nodes:
        for neighbour in _in_other_ases(topology)[node]:
            table[neighbour_role(topology, node, neighbour)][node].append(neighbour)
    return table


@lru_cache(maxsize=2)
def _all_neighbours(topology: Topology) -> Neighbours:
    return {node: topology.neighbours(node) for node in topology.nodes}


@lru_cache(maxsize=2)
def _in_other_ases(topology: Topology) -> Neighbours:
    if not topology.is_router_level:
        return _all_neighbours(topology)
    return {node: interior_of(topology).ebgp_neighbours(node) for node in topology.nodes}


def _announce(routes: dict[int, Route], listeners: Neighbours, *, passed_on: bool = True) -> None:
    """Let each AS with a route offer it to those of its `listeners` that have none.

    Speakers take turns by path length, then number, so the first offer an AS hears is its best.
    """
    speakers = sorted((route.hops, node) for node, route in routes.items() if listeners[node])
    while speakers:
        hops, speaker = heapq.heappop(speakers)
        if fresh := [node for node in listeners[speaker] if node not in routes]:
            offer = Route(speaker, hops + 1)
            for node in fresh:
                routes[node] = offer
                if passed_on:
                    heapq.heappush(speakers, (hops + 1, node))


def _break_ties(
    topology: Topology, routes: dict[int, Route], listeners: Neighbours, old: int, passed_on: bool
) -> None:
    """Let each AS but the `old` first of `routes` take the equal offer that it ranks first."""
    fresh = set(islice(routes, old, None))
    for speaker, route in list(routes.items())[: None if passed_on else old]:
        for node in listeners[speaker]:
            if node in fresh and routes[node].hops == route.hops + 1:
                rank, chosen = topology.tie_rank, routes[node].next_hop or 0
                if (rank(node, speaker), speaker) < (rank(node, chosen), chosen):
                    routes[node] = Route(speaker, route.hops + 1)
