"""The paper's heuristic for the minimum average distance, degree-bounded spanning tree."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from math import inf
from typing import TypeVar

from controllers.arrays import Matrix, np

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
    A node whose fan-out is 0 does not get the last free place while a relay is waiting. Nodes for
    which the fan-outs leave no room are left out.

    >>> maddbst(0, {1: 1, 2: 1, 3: 9}, lambda u, v: abs(u - v), lambda u: 1)
    {3: 0, 2: 3, 1: 2}
    """
    nodes = [root, *clients]
    distances = np.array([[0 if u == v else distance(u, v) for v in clients] for u in nodes], float)
    return grow({root: 0.0}, clients, distances, {node: fanout(node) for node in nodes})


def grow(
    from_root: Mapping[Node, float],
    clients: Mapping[Node, int],
    distances: Matrix,
    room: Mapping[Node, int],
) -> dict[Node, Node]:
    """`maddbst`, continued from a tree whose nodes are at `from_root` and have `room` left.

    `distances` has a row for each node of that tree and then of `clients`, and a column for each
    node of `clients`.
    """
    nodes = [*from_root, *clients]
    places = [room[node] for node in nodes]
    steps = _steps(list(from_root.values()), list(clients.values()), distances, places)
    return {nodes[child]: nodes[parent] for child, parent in steps}


def _steps(
    from_root: Sequence[float], clients: Sequence[int], distances: Matrix, room: list[int]
) -> Iterator[tuple[int, int]]:
    """The rows of each child and its parent, in the order in which they are added."""
    first = len(from_root)
    weights, is_relay = np.array(clients, float), np.array(room[first:]) > 0
    outside = np.ones(len(clients), bool)
    # Complex numbers sort by their real part, then their imaginary part: by W + w, then by w.
    reach = np.array([*from_root, *[inf] * len(clients)], complex)
    reach[np.array(room) <= 0] = inf
    """W(root, u) for each node that has room. It is infinite for the others."""
    by_column, places = np.ascontiguousarray(distances.T), sum(max(0, n) for n in room[:first])
    best, choice = np.zeros(len(clients), complex), np.zeros(len(clients), int)
    is_stale = outside.copy()
    """Where the chosen parent has filled up, `best` is only a lower bound until it is needed."""

    def refresh(columns: np.typing.NDArray[np.intp]) -> None:
        rows = np.flatnonzero(reach.real < inf)
        offers = by_column[columns[:, None], rows] * (1 + 1j) + reach[rows]
        choice[columns], best[columns] = rows[offers.argmin(axis=1)], offers.min(axis=1)
        is_stale[columns] = False

    for _ in clients:
        if places <= 0:
            return
        is_kept = places == 1 and is_relay[outside].any()
        eligible = outside & is_relay if is_kept else outside
        scores = np.where(eligible, best.real / weights, inf)
        if is_stale[column := scores.argmin()]:
            refresh(np.array([column]))
            refresh(np.flatnonzero(is_stale & (scores <= best[column].real / weights[column])))
            column = np.where(eligible, best.real / weights, inf).argmin()
        child, parent = first + int(column), int(choice[column])
        yield child, parent
        outside[column] = False
        if room[child] > 0:
            reach[child] = best[column].real
            offers = distances[child] * (1 + 1j) + reach[child]
            is_better = offers < best
            best[is_better], choice[is_better], is_stale[is_better] = (
                offers[is_better],
                child,
                False,
            )
        room[parent] -= 1
        places += max(0, room[child]) - 1
        if not room[parent]:
            reach[parent] = inf
            is_stale |= choice == parent


def distances_from_root(
    root: Node, tree: Mapping[Node, Node], distance: Callable[[Node, Node], float]
) -> dict[Node, float]:
    """W(root, v) for each node of `tree`, which lists parents before their children."""
    from_root = {root: 0.0}
    for node, parent in tree.items():
        from_root[node] = from_root[parent] + distance(parent, node)
    return from_root
