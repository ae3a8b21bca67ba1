"""When each kernel's routes change, after some sessions have ended or begun."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from testbed.engine.bgp_model import Bgp
from testbed.engine.stable_paths import NO_ROUTE, NextHops, StablePaths


class Write(NamedTuple):
    after_s: float
    node: int
    origin: int
    next_hop: int | None


@dataclass(frozen=True)
class Schedule:
    """The routes to write after a change, with each list in order of time."""

    used: list[Write]
    """The routes on the ways between origins, which are all that the testbed's packets take."""
    others: list[Write]


def schedule(bgp: Bgp, old: StablePaths, new: StablePaths, origins: Collection[int]) -> Schedule:
    nodes, transition = list(bgp.topology.nodes), bgp.transition(old, new, began_s=0)
    is_origin = np.isin(nodes, list(origins))
    used: list[Write] = []
    others: list[Write] = []
    for origin in origins:
        before, after = old.next_hops(origin), new.next_hops(origin)
        is_moved = before != after
        if not is_moved.any():
            continue
        # While routes change, a packet may leave its old way for a new one at any router.
        is_used = _downstream(_downstream(is_origin, before), after)
        for rank in np.flatnonzero(_upstream(is_moved, before)).tolist():
            node, hop = nodes[rank], nodes[after[rank]] if after[rank] != NO_ROUTE else None
            for after_s, next_hop in _steps(*transition.change(node, origin), hop, is_moved[rank]):
                (used if is_used[rank] else others).append(Write(after_s, node, origin, next_hop))
    return Schedule(*(sorted(writes, key=lambda write: write[:2]) for writes in (used, others)))


def _steps(
    goes_s: float, comes_s: float, hop: int | None, is_moved: bool
) -> Iterator[tuple[float, int | None]]:
    if has_gap := goes_s < comes_s:
        yield goes_s, None
    if math.isfinite(comes_s) and (has_gap or is_moved):
        yield comes_s, hop


def _downstream(marked: NDArray[np.bool_], hops: NextHops) -> NDArray[np.bool_]:
    """Those that are marked, and every AS on their paths."""
    marked, front = marked.copy(), np.flatnonzero(marked)
    while len(front):
        reached = hops[front]
        front = reached[(reached != NO_ROUTE) & ~marked[reached]]
        marked[front] = True
    return marked


def _upstream(marked: NDArray[np.bool_], hops: NextHops) -> NDArray[np.bool_]:
    """Those that are marked, and every AS whose path crosses one."""
    while (more := ~marked & marked[hops] & (hops != NO_ROUTE)).any():
        marked = marked | more
    return marked
