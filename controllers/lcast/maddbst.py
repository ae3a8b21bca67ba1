"""The paper's heuristic for the minimum average distance, degree-bounded spanning tree."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from math import inf
from typing import TypeVar

from controllers.arrays import Matrix, np
from controllers.lcast import distance_tables
from controllers.lcast.distance_tables import Indices, Table, Whole

Node = TypeVar("Node", bound=Hashable)


def maddbst(
    root: Node,
    clients: Mapping[Node, int],
    distance: Callable[[Node, Node], float],
    fanout: Callable[[Node], int],
) -> dict[Node, Node]:
    """Return the parent of each node in `clients`, parents before their children.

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
    distances: Matrix | Table,
    room: Mapping[Node, int],
) -> dict[Node, Node]:
    """Continue `maddbst` from a tree whose nodes are at `from_root` and have `room` left.

    `distances` has a row for each node of that tree and then of `clients`, and a column for each
    node of `clients`.
    """
    nodes = [*from_root, *clients]
    places = [room[node] for node in nodes]
    table = Whole(distances) if isinstance(distances, np.ndarray) else distances
    steps = _steps(list(from_root.values()), list(clients.values()), table, places)
    return {nodes[child]: nodes[parent] for child, parent in steps}


class _Offers:
    """Each waiting node's best parent. Waiting nodes are the table's columns, parents its rows."""

    def __init__(self, reach: Matrix, clients: Sequence[int], table: Table) -> None:
        self._reach, self._table, self._clients = reach, table, np.array(clients, float)
        """`reach` is W(root, u) for each node that has room. It is infinite for the others."""
        self._totals, self._edges = np.zeros(len(clients)), np.zeros(len(clients))
        """W + w, and w. Once a node is in the tree, its total is one that no offer can beat."""
        self._scores, self._parents = np.zeros(len(clients)), np.zeros(len(clients), int)
        self._is_stale = np.ones(len(clients), bool)
        """Where the chosen parent has filled up, the offer is only a bound until it is needed."""

    def take_best(self, eligible: np.typing.NDArray[np.bool_] | None) -> tuple[int, int, float]:
        """The column with the least distance per client, its parent, and that distance in all."""

        def scores() -> Matrix:
            return self._scores if eligible is None else np.where(eligible, self._scores, inf)

        if self._is_stale[column := scores().argmin()]:
            self._refresh(np.array([column]))
            self._refresh(np.flatnonzero(self._is_stale & (scores() <= self._scores[column])))
            column = scores().argmin()
        best = int(column), self._parents.item(column), self._totals.item(column)
        self._scores[column], self._totals[column] = inf, -inf
        return best

    def open(self, column: int, row: int, from_root: float) -> None:
        """A node that has just been added offers its places."""
        self._reach[row], edges = from_root, self._table.row(column, self._scores)
        totals = edges + from_root
        if (rivals := np.flatnonzero(totals <= self._totals)).size:
            totals, edges = totals[rivals], edges[rivals]
            wins = (totals < self._totals[rivals]) | (edges < self._edges[rivals])
            self._accept(rivals[wins], row, totals[wins], edges[wins])

    def close(self, row: int) -> None:
        self._reach[row] = inf
        self._is_stale |= self._parents == row

    def _refresh(self, stale: Indices) -> None:
        rows = np.flatnonzero(self._reach < inf)
        width = max(1, distance_tables.MOST_CELLS // len(rows))
        for first in range(0, len(stale), width):
            edges = self._table.block(rows, columns := stale[first : first + width])
            totals = edges + self._reach[rows]
            least = totals.min(axis=1)
            edges = np.where(totals == least[:, None], edges, inf)
            self._accept(columns, rows[edges.argmin(axis=1)], least, edges.min(axis=1))

    def _accept(self, columns: Indices, rows: Indices | int, totals: Matrix, edges: Matrix) -> None:
        self._parents[columns], self._totals[columns], self._edges[columns] = rows, totals, edges
        self._scores[columns], self._is_stale[columns] = totals / self._clients[columns], False


def _steps(
    from_root: Sequence[float], clients: Sequence[int], table: Table, room: list[int]
) -> Iterator[tuple[int, int]]:
    """The rows of each child and its parent, in the order in which they are added."""
    first, has_room = len(from_root), np.array(room) > 0
    reach = np.where(has_room, [*from_root, *[inf] * len(clients)], inf)
    offers, waiting_relays = _Offers(reach, clients, table), has_room[first:]
    places = int(np.maximum(room[:first], 0).sum())
    for _ in clients:
        if places <= 0:
            return
        is_kept = places == 1 and waiting_relays.any()
        column, parent, distance = offers.take_best(waiting_relays if is_kept else None)
        child, waiting_relays[column] = first + column, False
        yield child, parent
        if room[child] > 0:
            offers.open(column, child, distance)
        room[parent] -= 1
        places += max(0, room[child]) - 1
        if not room[parent]:
            offers.close(parent)


def distances_from_root(
    root: Node, tree: Mapping[Node, Node], distance: Callable[[Node, Node], float]
) -> dict[Node, float]:
    """Return w(root, v) for each node of `tree`, which lists parents before their children."""
    from_root = {root: 0.0}
    for node, parent in tree.items():
        from_root[node] = from_root[parent] + distance(parent, node)
    return from_root
