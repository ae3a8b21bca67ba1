"""`pops:N`: real ASes city by city, from the maps that TopoHub derives from CAIDA's traceroutes.

The maps show each AS alone. Which ASes are linked comes from a file of AS relationships, or else
from the cities that they share. Where they are linked is always inferred.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace
from importlib.resources import files
from itertools import count
from random import Random

import networkx as nx
import numpy as np
import topohub
from scipy.spatial import KDTree

from topologies import delays
from topologies.model import Link, Node, Relationship, Topology, TopologyError
from topologies.names import counted, listed

CITY_KM = 40
"""The greatest distance between routers that are in one city."""
MOST_CITIES = 4
"""The most shared cities in which two ASes are linked."""
PROVIDER_RATIO = 2
"""How many times a neighbour's routers an AS must have to be its provider, with no file."""
_MAPS = "caida/2024-08"

_Pair = tuple[int, int]
_Relationships = dict[_Pair, Relationship]
"""What the lower AS of each pair is to the higher."""


def pops(size: int, seed: int = 1, related: Topology | None = None) -> Topology:
    """Return `size` connected ASes, with a valley-free path between every two.

    `related` is a map of ASes that gives their relationships.
    """
    maps = _Maps()
    if not 1 <= size <= len(maps.routers):
        raise TopologyError(f"pops:N needs from 1 to {len(maps.routers)} ASes, not {size}")
    known = _by_size(maps) if related is None else _from_file(maps, related)
    chosen = _choose(maps.routers, known, size, Random(f"pops {seed}"))
    ranked = sorted(chosen, key=lambda asn: (-len(maps.routers[asn]), asn))
    relationships = {pair: kind for pair, kind in known.items() if chosen.issuperset(pair)}
    notes = [_source_note(related), *_complete_hierarchy(relationships, ranked, maps)]

    links = [link for asn in chosen for link in maps.links[asn]]
    for pair, kind in relationships.items():
        links += (maps.link(a, b, kind) for a, b in maps.border_routers(pair))
    if apart := sum(pair not in maps.shared for pair in relationships):
        notes.append(
            "related ASes that share no city have two links, between their nearest routers"
            f" ({apart} of {counted(len(relationships), 'pair')})"
        )
    kept = [router for asn in sorted(chosen) for router in maps.routers[asn]]
    numbers = dict(zip(kept, count(1)))
    return Topology(
        f"pops:{size}" + (f",{related.name}" if related else ""),
        (replace(maps.nodes[router], id=numbers[router]) for router in kept),
        (replace(link, a=numbers[link.a], b=numbers[link.b]) for link in links),
        delays.GEOGRAPHIC_MODEL,
        notes=notes if size > 1 else (),
    )


class _Maps:
    """All the ASes' maps. Routers are numbered from 1, those of a lower AS first."""

    def __init__(self) -> None:
        self.nodes: dict[int, Node] = {}
        self.routers: dict[int, list[int]] = {}
        self.links: dict[int, list[Link]] = {}
        self._degrees: defaultdict[int, int] = defaultdict(int)
        names = (path.name for path in (files(topohub) / "data" / _MAPS).iterdir())
        for asn in sorted(int(name[:-5]) for name in names if name.endswith(".json")):
            self._read(asn)
        places = np.array([(n.latitude, n.longitude) for n in self.nodes.values()], dtype=float)
        north, east = np.radians(places).T
        axes = np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)
        self._places_km = delays.EARTH_RADIUS_KM * np.column_stack(axes)
        self.shared: dict[_Pair, list[_Pair]] = {}
        """For two ASes that share a city, their pairs of routers that do."""
        for i, j in sorted(KDTree(self._places_km).query_pairs(CITY_KM)):
            a, b = self.nodes[int(i) + 1], self.nodes[int(j) + 1]
            if a.asn and b.asn and a.asn != b.asn:
                self.shared.setdefault((a.asn, b.asn), []).append((a.id, b.id))

    def _read(self, asn: int) -> None:
        document, numbers = topohub.get(f"{_MAPS}/{asn}"), {}
        for node in document["nodes"]:
            number = numbers[node["id"]] = len(self.nodes) + 1
            longitude, latitude = node["pos"]
            self.nodes[number] = Node(number, node.get("name"), latitude, longitude, asn=asn)
        ends = [sorted((numbers[e["source"]], numbers[e["target"]])) for e in document["edges"]]
        self.routers[asn] = list(numbers.values())
        self.links[asn] = [self.link(a, b) for a, b in ends]
        for a, b in ends:
            self._degrees[a] += 1
            self._degrees[b] += 1

    def link(self, a: int, b: int, relationship: Relationship | None = None) -> Link:
        delay_ms = delays.geographic_delay_ms(self.nodes[a], self.nodes[b])
        return Link(a, b, delay_ms or delays.SHORTEST_DELAY_MS, relationship=relationship)

    def border_routers(self, pair: _Pair) -> list[_Pair]:
        """Return the routers to link: the best connected in shared cities, or else the nearest."""
        if pair not in self.shared:
            ours, theirs = (self.routers[asn] for asn in pair)
            a, b = self.nearest(ours, theirs)[1]
            others = [n for n in ours if n != a], [n for n in theirs if n != b]
            return [(a, b), self.nearest(*others)[1]]  # Two, so that one may fail.
        degrees, found = self._degrees, list[_Pair]()
        for a, b in sorted(self.shared[pair], key=lambda k: -degrees[k[0]] * degrees[k[1]]):
            if all(self._distance_km(a, other) > 2 * CITY_KM for other, _ in found):
                found.append((a, b))
            if len(found) == MOST_CITIES:
                break
        return found

    def nearest(self, first: Sequence[int], second: Sequence[int]) -> tuple[float, _Pair]:
        """Return the least distance between two groups of routers, and the pair that has it."""
        ours, theirs = np.array(first), np.array(second)
        gaps = np.linalg.norm(self._places_km[ours - 1, None] - self._places_km[theirs - 1], axis=2)
        i, j = np.unravel_index(gaps.round(3).argmin(), gaps.shape)
        return round(float(gaps[i, j]), 3), (int(ours[i]), int(theirs[j]))

    def _distance_km(self, a: int, b: int) -> float:
        return float(np.linalg.norm(self._places_km[a - 1] - self._places_km[b - 1]))


def _by_size(maps: _Maps) -> _Relationships:
    def assumed(ours: int, theirs: int) -> Relationship:
        if ours >= PROVIDER_RATIO * theirs:
            return Relationship.PROVIDER
        return Relationship.CUSTOMER if theirs >= PROVIDER_RATIO * ours else Relationship.PEER

    sizes = {asn: len(routers) for asn, routers in maps.routers.items()}
    return {(a, b): assumed(sizes[a], sizes[b]) for a, b in sorted(maps.shared)}


def _from_file(maps: _Maps, related: Topology) -> _Relationships:
    """Return the file's relationships, in which one of two siblings is the provider."""
    graph = related.as_graph
    found = {
        (link.a, link.b): kind
        for link in graph.links
        if link.a in maps.routers and link.b in maps.routers
        if (kind := graph.acting_relationship(link))
    }
    if not found:
        raise TopologyError(
            f"{related.name} gives no relationship between two of the {len(maps.routers)} ASes of"
            " pops:N; give a CAIDA as-rel file, or none"
        )
    return found


def _source_note(related: Topology | None) -> str:
    cities = f"in up to {MOST_CITIES} cities that they share"
    if related:
        return f"ASes that {related.name} relates are linked {cities}"
    return (
        f"links between ASes are assumed: two ASes are linked {cities}, as peers unless one has"
        f" {PROVIDER_RATIO} times the routers and is the provider (pops:N,FILE takes the"
        " relationships from a CAIDA file)"
    )


def _choose(ases: Iterable[int], pairs: Iterable[_Pair], size: int, random: Random) -> set[int]:
    """Draw ASes that are related to those already drawn, as long as there are any."""
    graph: nx.Graph[int] = nx.Graph()
    graph.add_nodes_from(ases)
    graph.add_edges_from(pairs)
    chosen: set[int] = set()
    while len(chosen) < size:
        near = {other for asn in chosen for other in graph[asn]} - chosen
        rest = (part for part in nx.connected_components(graph) if chosen.isdisjoint(part))
        candidates: set[int] = near or max(rest, key=len)
        chosen.add(random.choice(sorted(candidates)))
    return chosen


def _complete_hierarchy(
    relationships: _Relationships, ranked: Sequence[int], maps: _Maps
) -> list[str]:
    """Change `relationships` so that all ASes are under a few that all peer, and return notes."""
    customers: nx.DiGraph[int] = nx.DiGraph()
    customers.add_nodes_from(ranked)
    circular = []
    for (a, b), kind in relationships.items():
        if kind is not Relationship.PEER:
            provider, customer = (a, b) if kind is Relationship.PROVIDER else (b, a)
            if nx.has_path(customers, customer, provider):
                relationships[a, b] = Relationship.PEER
                circular.append(f"{a}-{b}")
            else:
                customers.add_edge(provider, customer)

    top: list[int] = []
    added = []
    for rank, asn in enumerate(ranked):
        if customers.in_degree(asn):
            continue
        if all(_pair(asn, other) in relationships for other in top):
            top.append(asn)
            continue
        below = nx.descendants(customers, asn)
        larger = [other for other in ranked[:rank] if other not in below]
        provider = _nearest_stranger(asn, larger, relationships, maps)
        customers.add_edge(provider, asn)
        is_first = provider < asn
        relationships[_pair(provider, asn)] = (
            Relationship.PROVIDER if is_first else Relationship.CUSTOMER
        )
        added.append(str(asn))
    notes = {
        "so that no AS is its own provider, these are made peers: {}": circular,
        "so that every AS can reach every other, these are assumed to be customers of a larger AS"
        " nearby: {}": added,
    }
    return [note.format(listed(names)) for note, names in notes.items() if names]


def _nearest_stranger(
    asn: int, others: Iterable[int], relationships: _Relationships, maps: _Maps
) -> int:
    """Return the nearest of `others` that has no relationship with an AS."""
    unrelated = (other for other in others if _pair(asn, other) not in relationships)
    return min(unrelated, key=lambda other: maps.nearest(maps.routers[asn], maps.routers[other])[0])


def _pair(a: int, b: int) -> _Pair:
    return min(a, b), max(a, b)
