"""The paper's heuristic for the minimum average distance, degree-bounded spanning tree."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping
from typing import TypeVar

Node = TypeVar("Node", bound=Hashable)


def maddbst(
    root: Node,
    clients: Mapping[Node, int],
    distance: Callable[[Node, Node], float],
    fanout: Callable[[Node], int],
) -> dict[Node, Node]:
    """The parent of each node in `clients`, parents before their children.

    The tree grows from `root`. Each step adds the node v, below the node u with room, that has the
    least distance to the source per client: (W(root, u) + w(u, v)) / c(v). Among equal parents the
    nearest wins, which copies the stream over the fewest links, and among equal nodes the first.
    Nodes for which the fan-outs leave no room are left out.

    >>> maddbst(0, {1: 1, 2: 1, 3: 9}, lambda u, v: abs(u - v), lambda u: 1)
    {3: 0, 2: 3, 1: 2}
    """
    tree: dict[Node, Node] = {}
    from_root = {root: 0.0}
    room = {root: fanout(root)} if fanout(root) else {}

    def rank(parent: Node, node: Node) -> tuple[float, float]:
        edge = distance(parent, node)
        return from_root[parent] + edge, edge

    best = {node: (rank(root, node), root) for node in clients}
    while best and room:
        added = min(best, key=lambda node: best[node][0][0] / clients[node])
        (from_root[added], _), parent = best.pop(added)
        tree[added] = parent
        room[parent] -= 1
        if not room[parent]:
            del room[parent]
        if fanout(added):
            room[added] = fanout(added)
        for node, (_, choice) in best.items():
            # A choice that still has room can only be beaten by the node just added.
            rivals = [u for u in (choice, added) if u in room] if choice in room else room
            offers = ((rank(rival, node), rival) for rival in rivals)
            best[node] = min(offers, key=lambda offer: offer[0], default=best[node])
    return tree


def distances_from_root(
    root: Node, tree: Mapping[Node, Node], distance: Callable[[Node, Node], float]
) -> dict[Node, float]:
    """W(root, v) for each node of `tree`, which lists parents before their children."""
    from_root = {root: 0.0}
    for node, parent in tree.items():
        from_root[node] = from_root[parent] + distance(parent, node)
    return from_root
