"""Choosing a tree. Every link counts as one hop, since LLDP tells of no cost."""

from __future__ import annotations

import networkx as nx

Parents = dict[int, int]
"""A tree, as the parent of each switch but the root."""


def shortest_path(graph: nx.DiGraph[int], root: int, members: set[int]) -> Parents:
    """Return the tree of the shortest paths to those members that can be reached."""
    towards_root = dict(nx.bfs_predecessors(graph, root))
    parents: Parents = {}
    for member in sorted(members):
        switch = member
        while switch in towards_root and switch not in parents:
            parents[switch] = towards_root[switch]
            switch = parents[switch]
    return parents


def steiner(graph: nx.DiGraph[int], root: int, members: set[int]) -> Parents:
    """Return a tree with at most twice the fewest links, by Takahashi and Matsuyama's method."""
    parents: Parents = {}
    while True:
        paths = nx.multi_source_dijkstra_path(graph, [root, *parents])
        waiting = [paths[m] for m in sorted(members) if len(paths.get(m, ())) > 1]
        if not waiting:
            return parents
        nearest = min(waiting, key=len)
        parents.update(zip(nearest[1:], nearest, strict=False))


def detour(graph: nx.DiGraph[int], near: int, far: int) -> list[int]:
    """Return the shortest path between a link's ends that avoids it. A bridge has an empty one."""
    try:
        return nx.shortest_path(nx.restricted_view(graph, [], [(near, far)]), near, far)
    except nx.NetworkXNoPath:
        return []
