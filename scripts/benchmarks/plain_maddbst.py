"""MADDBST in plain Python: the oracle of the tests, and the yardstick of the benchmark."""

from __future__ import annotations

from collections.abc import Mapping, Sequence


def plain_maddbst(
    clients: Mapping[int, int], distances: Sequence[Sequence[float]], fanouts: Mapping[int, int]
) -> dict[int, int]:
    """Node 0 is the root. As in Prim's algorithm, each outsider keeps its best offer so far."""
    tree, from_root, room = {}, {0: 0.0}, {0: fanouts[0]}

    def offer(parent: int, node: int) -> tuple[float, float, int]:
        return from_root[parent] + distances[parent][node], distances[parent][node], parent

    best = {node: offer(0, node) for node in clients}
    while best:
        child = min(best, key=lambda node: best[node][0] / clients[node])
        from_root[child], _, parent = best.pop(child)
        tree[child], room[child] = parent, fanouts[child]
        room[parent] -= 1
        if not room[parent]:
            del room[parent]
        for node in best:
            if best[node][2] in room:
                best[node] = min(best[node], offer(child, node))
            else:
                best[node] = min(offer(free, node) for free in room)
    return tree
