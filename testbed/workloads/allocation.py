"""The multipath paper's optimisation (its equations 2 to 7), for a solver."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from testbed.errors import RunFailed

Arc = tuple[int, int]
Route = Callable[[int, int], Sequence[int]]
"""The ASes from one to another. Data takes the reverse of the route to where it comes from."""


@dataclass(frozen=True)
class Session:
    source: int
    receivers: tuple[int, ...]


class LinkCopy(NamedTuple):
    """One path's packets on one link."""

    session: int
    arc: Arc
    served: frozenset[int]
    """The variables of the shares whose largest it carries."""
    before: Sequence[Arc]
    """The links that the copy has crossed since the source."""


class Allocation:
    """The optimisation of the sessions' shares of their paths.

    The variables are each receiver's share of each path, and then each copy's: the largest share of
    those whom it serves.
    """

    def __init__(
        self,
        sessions: Sequence[Session],
        overlay: Sequence[int],
        model: str,
        route: Route,
        utilisation: Callable[[Arc], float],
    ) -> None:
        """`utilisation` is what one whole stream takes of a link."""
        self.rows: list[list[int]] = []
        """The variables of each receiver of each session."""
        self.copies: list[LinkCopy] = []
        for number, session in enumerate(sessions):
            roots = [session.source, *(o for o in overlay if o != session.source)]
            roots = roots[:1] if model == "DVMRP" else roots
            first = sum(map(len, self.rows))
            table = first + np.arange(len(session.receivers) * len(roots)).reshape(-1, len(roots))
            self.rows += table.tolist()
            for root, shares in zip(roots, table.T.tolist(), strict=True):
                trunk = _arcs(route, session.source, root)
                for place, arc in enumerate(trunk, 1):
                    self.copies.append(LinkCopy(number, arc, frozenset(shares), trunk[place:]))
                below, before = defaultdict(list), {}
                for receiver, share in zip(session.receivers, shares, strict=True):
                    for place, arc in enumerate(arcs_up := _arcs(route, root, receiver), 1):
                        below[arc, share if model == "NM-I" else None].append(share)
                        before[arc] = arcs_up[place:] + trunk
                is_shaped = model in ("NM-I", "NM-III")
                self.copies += [
                    LinkCopy(number, arc, frozenset(s if is_shaped else shares), before[arc])
                    for (arc, _), s in below.items()
                ]
        copies = [(copy.arc, copy.served) for copy in self.copies]
        self._shares = sum(map(len, self.rows))
        self.served = list(dict.fromkeys(served for _, served in copies))
        places = {served: self._shares + place for place, served in enumerate(self.served)}
        arcs = {arc: row for row, arc in enumerate(dict.fromkeys(arc for arc, _ in copies))}
        self._size = self._shares + len(places)
        self.loads = self._matrix([(arcs[a], places[s], utilisation(a)) for a, s in copies])
        pairs = [(share, places[served]) for served in self.served for share in served]
        signed = [
            (row, *term) for row, (x, z) in enumerate(pairs) for term in ((x, 1.0), (z, -1.0))
        ]
        self._covered = self._matrix(signed)
        self._sums = self._matrix([(row, x, 1.0) for row, xs in enumerate(self.rows) for x in xs])

    def least_cost(self) -> float:
        """Return the least sum of the links' squared utilisations."""
        return float(self._solve().obj_val)

    def cheapest_shares(self) -> NDArray[np.float64]:
        """Return the receivers' shares that have the least cost, in the order of `rows`."""
        return np.array(self._solve().x[: self._shares])

    def _solve(self) -> Any:
        import clarabel

        settings = clarabel.DefaultSettings()
        settings.verbose = False
        bounds = sparse.vstack([self._sums, self._covered, -sparse.identity(self._size)], "csc")
        limits = np.zeros(bounds.shape[0])
        limits[: len(self.rows)] = 1
        cones = [
            clarabel.ZeroConeT(len(self.rows)),
            clarabel.NonnegativeConeT(len(limits) - len(self.rows)),
        ]
        squares = sparse.triu(2 * self.loads.T @ self.loads, format="csc")
        problem = squares, np.zeros(self._size), bounds, limits, cones, settings
        solution = clarabel.DefaultSolver(*problem).solve()
        if "Solved" not in str(solution.status):
            raise RunFailed(f"the solver found no best allocation: {solution.status}")
        return solution

    def least_peak(self) -> float:
        """Return the least that the fullest link's utilisation can be."""
        from scipy.optimize import LinearConstraint, milp

        def with_peak(matrix: sparse.csr_matrix, weight: float) -> Any:
            return sparse.hstack([matrix, sparse.csr_matrix(np.full((matrix.shape[0], 1), weight))])

        constraints = [
            LinearConstraint(with_peak(self.loads, -1), ub=0),
            LinearConstraint(with_peak(self._covered, 0), ub=0),
            LinearConstraint(with_peak(self._sums, 0), 1, 1),
        ]
        return float(milp(np.r_[np.zeros(self._size), 1], constraints=constraints).fun or 0)

    def _matrix(self, entries: Sequence[tuple[int, int, float]]) -> sparse.csr_matrix:
        rows, columns, values = zip(*entries, strict=True)
        return sparse.csr_matrix((values, (rows, columns)), shape=(max(rows) + 1, self._size))


def _arcs(route: Route, root: int, end: int) -> list[Arc]:
    """From the end back to the root."""
    return [(upstream, downstream) for downstream, upstream in pairwise(route(end, root))]
