"""The routes that BGP settles on, computed from the graph."""

from __future__ import annotations

import heapq
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal

from topologies.model import Relationship, Topology, TopologyError

POLICIES = ("shortest", "valley-free")

Role = Literal["customer", "peer", "provider"]
Neighbours = Mapping[int, Sequence[int]]


@dataclass(frozen=True, slots=True)
class Route:
    """One AS's best route. At the destination itself there is no next hop."""

    next_hop: int | None
    hops: int


def routes_to(topology: Topology, destination: int, policy: str = "shortest") -> dict[int, Route]:
    """The best route of every AS that has one.

    The shortest AS path wins, then the lowest neighbour. Under `valley-free` (Gao and Rexford),
    a customer's route first beats a peer's, which beats a provider's, and only customers are
    told of routes learnt from peers and providers.
    """
    routes = {topology.find(destination): Route(None, 0)}
    if policy == "shortest":
        _announce(routes, _all_neighbours(topology))
    elif policy == "valley-free":
        by_role = neighbours_by_role(topology)
        _announce(routes, by_role["provider"])
        _announce(routes, by_role["peer"], passed_on=False)
        _announce(routes, by_role["customer"])
    else:
        raise TopologyError(f"unknown policy {policy!r}; choose from {', '.join(POLICIES)}")
    return routes


def path_from(routes: Mapping[int, Route], start: int) -> list[int]:
    """The ASes from `start` to the destination of `routes`, both included; empty if no route."""
    if start not in routes:
        return []
    path = [start]
    while (next_hop := routes[path[-1]].next_hop) is not None:
        path.append(next_hop)
    return path


def neighbour_role(topology: Topology, node: int, neighbour: int) -> Role:
    """What `neighbour` is to `node`. Of two siblings, the one with more links is the provider."""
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
    """Every AS's customers, peers and providers."""
    roles: tuple[Role, ...] = ("customer", "peer", "provider")
    table: dict[Role, dict[int, list[int]]] = {
        role: {node: [] for node in topology.nodes} for role in roles
    }
    for node in topology.nodes:
        for neighbour in topology.neighbours(node):
            table[neighbour_role(topology, node, neighbour)][node].append(neighbour)
    return table


@lru_cache(maxsize=2)
def _all_neighbours(topology: Topology) -> Neighbours:
    return {node: topology.neighbours(node) for node in topology.nodes}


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
