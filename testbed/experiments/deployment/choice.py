"""Choosing the few ASes whose multicast saves the most copies on the links.

Only a connected part around the source saves anything. Each of its other ASes takes one copy, and
each viewer takes one for each hop from the part. So the choice is a connected k-median problem,
which is NP-hard. `choose` searches for a good answer, and `optimum` proves the best on a small map.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping

import networkx as nx
import numpy as np
from scipy.sparse import csgraph, csr_array

from topologies import Topology, path_from, routes_to

_SHORTLIST = 150
"""So many ASes are candidates for their links, and so many for the viewers behind them."""


class Problem:
    """The candidates, and how far each is from each AS that has viewers."""

    def __init__(self, topology: Topology, source: int, viewers: Mapping[int, int]) -> None:
        self.source, self.weights = source, np.array(list(viewers.values()), float)
        candidates = sorted(_candidates(topology, source, viewers))
        self.graph: nx.Graph[int] = nx.Graph(topology.graph.subgraph(candidates))
        places = {node: place for place, node in enumerate(topology.nodes)}
        ends = np.array([(places[link.a], places[link.b]) for link in topology.links], np.int32)
        links = csr_array((np.ones(len(ends)), (ends[:, 0], ends[:, 1])), (len(places),) * 2)
        hops = csgraph.dijkstra(links, directed=False, indices=[places[n] for n in candidates])
        columns = [places[node] for node in viewers]
        self.hops = dict(zip(candidates, hops[:, columns].astype(np.int16, order="C"), strict=True))

    def nearest(self, part: set[int]) -> np.ndarray:
        """Return each viewer's hops from a part."""
        hops: np.ndarray = np.minimum.reduce([self.hops[node] for node in part])
        return hops

    def copies(self, part: set[int]) -> float:
        return float(self.nearest(part) @ self.weights) + len(part) - 1


def _candidates(topology: Topology, source: int, viewers: Mapping[int, int]) -> set[int]:
    """Return all of a small map, or else a shortlist with the paths that join it to the source."""
    if len(topology.nodes) <= 2 * _SHORTLIST:
        return set(topology.nodes)
    routes = routes_to(topology, source)
    behind = Counter(viewers)
    for node in sorted(routes, key=lambda node: -routes[node].hops):
        if hop := routes[node].next_hop:
            behind[hop] += behind[node]
    busiest = [node for node, _ in behind.most_common(_SHORTLIST)]
    listed = *busiest, *topology.by_degree()[:_SHORTLIST]
    return {node for end in listed for node in path_from(routes, end)}


def largest_joined(topology: Topology, source: int, count: int) -> set[int]:
    """Return the ASes that one gets by always adding the largest neighbour of those so far."""
    part, border = {source}, set(topology.neighbours(source))
    while border and len(part) <= count:
        part.add(largest := min(border, key=lambda node: (-topology.degree(node), node)))
        border = border.union(topology.neighbours(largest)) - part
    return part - {source}


def choose(problem: Problem, count: int) -> set[int]:
    """Return up to `count` ASes beside the source's. It is fewer if more would save nothing.

    The part grows greedily. Then each AS in turn is left out and the part grown again, for as long
    as that helps.
    """
    best, tried = _grown(problem, {problem.source}, count), {problem.source}
    while untried := best - tried:
        tried.add(without := min(untried))
        kept = nx.node_connected_component(problem.graph.subgraph(best - {without}), problem.source)
        if problem.copies(other := _grown(problem, kept, count, without)) < problem.copies(best):
            best, tried = other, {problem.source}
    return best - {problem.source}


def _grown(problem: Problem, part: set[int], count: int, without: int | None = None) -> set[int]:
    """Add the path that saves the most for each of its ASes, until none fits or saves anything."""
    while True:
        nearest, room = problem.nearest(part), count + 1 - len(part)
        before = nearest @ problem.weights
        ways = {node: (set[int](), nearest) for node in part}
        best, most_saved, queue = set[int](), 0.0, sorted(part)
        for node in queue:
            path, hops = ways[node]
            for far in sorted(problem.graph[node]) if len(path) < room else ():
                if far not in ways and far != without:
                    longer, fewer = ways[far] = path | {far}, np.minimum(hops, problem.hops[far])
                    queue.append(far)
                    if (saved := (before - fewer @ problem.weights) / len(longer) - 1) > most_saved:
                        best, most_saved = longer, saved
        if not best:
            return part
        part = part | best
