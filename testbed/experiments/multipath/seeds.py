"""The seeds whose sessions the map can carry, and each one's overlay nodes."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cache
from itertools import combinations, pairwise

import numpy as np
from scipy import sparse

from controllers.multipath.spsa import TUNING_SEEDS
from testbed.api.testbed import Testbed
from testbed.config.experiment import Experiment
from testbed.errors import BadInput
from testbed.experiments.multipath.direct import route_on
from testbed.sweeps import Row
from testbed.workloads.allocation import Allocation, Route, Session
from testbed.workloads.sessions import Sessions
from topologies import as_name

SESSIONS, RECEIVERS, LOAD = 3, 18, 0.5
"""The paper's numbers of sessions and receivers, and its load.

Each stream takes `LOAD` of a link.
"""


def choose_overlay(common: Row, seed: int) -> str | None:
    """Return the overlay nodes for the paper's sessions on the `topology`, at any `load`."""
    return _if_feasible(*_best_on_map(common["topology"], seed), common.get("load", LOAD))


def overlay_for(experiment: Experiment, load: float) -> str | None:
    """Return the overlay nodes for a run's sessions, or `None` if every two overload a link."""
    return _if_feasible(*_best_overlay(experiment), load)


def _if_feasible(nodes: str, peak: float, load: float) -> str | None:
    return nodes if peak * load / LOAD <= 1 else None


@cache
def _best_on_map(topology: str, seed: int) -> tuple[str, float]:
    """The page of claims asks again for every sweep."""
    options = {"protocol": "multipath", "engine": "simulate", "receivers": RECEIVERS, "seed": seed}
    return _best_overlay(Testbed(topology, parameters={"sessions": SESSIONS}, **options).experiment)


def _best_overlay(experiment: Experiment) -> tuple[str, float]:
    """Return the two nodes that leave the fullest link least full, and that link's load.

    Of several such pairs it is the cheapest. The paper's nodes are "carefully selected".
    """
    assert isinstance(experiment.workload, Sessions)
    topology, sessions = experiment.topology, experiment.workload.planned
    route = route_on(topology)
    others = set(topology.nodes) - {session.source for session in sessions}
    candidates = sorted(others, key=lambda node: (-topology.degree(node), node))[:16]
    if not (pairs := list(combinations(candidates, 2))):
        needs = f"{len(sessions)} sources and 2 overlay nodes"
        raise BadInput(f"{topology.name} is too small for {needs}")
    peaks = _least_peaks(sessions, pairs, route)
    least = min(peaks)
    best = min(
        (pair for pair, peak in zip(pairs, peaks, strict=True) if peak == least),
        key=lambda pair: Allocation(sessions, pair, "NM-IIb", route, lambda _: LOAD).least_cost(),
    )
    return ",".join(map(as_name, best)), least


def _least_peaks(
    sessions: Sequence[Session], pairs: Sequence[tuple[int, int]], route: Route
) -> list[float]:
    """Return each pair's `Allocation.least_peak` under NM-IIb, from one linear programme.

    A pair's variables are the share of each session on each tree, and then its peak.
    """
    from scipy.optimize import LinearConstraint, milp

    @cache
    def copies(session: Session, root: int) -> Counter[tuple[int, int]]:
        tree = {arc for end in session.receivers for arc in pairwise(route(end, root))}
        return Counter([*pairwise(route(root, session.source)), *tree])

    def loads(pair: tuple[int, int]) -> list[list[float]]:
        trees = [copies(s, root) for s in sessions for root in (s.source, *pair)]
        return [[*(LOAD * tree[arc] for tree in trees), -1] for arc in set().union(*trees)]

    sums = np.pad(np.kron(np.eye(len(sessions)), np.ones(3)), ((0, 0), (0, 1)))
    is_peak = np.tile(~sums.any(axis=0), len(pairs))
    constraints = [
        LinearConstraint(sparse.block_diag([np.array(loads(pair)) for pair in pairs]), ub=0),
        LinearConstraint(sparse.block_diag([sums] * len(pairs)), 1, 1),
    ]
    solution = milp(is_peak, constraints=constraints).x
    assert solution is not None, "any split is feasible, since no peak has a bound"
    return [round(float(peak), 3) for peak in solution[is_peak]]


@dataclass
class Seeds:
    """The seeds that a sweep has looked at."""

    overlays: dict[int, str] = field(default_factory=dict)
    """The overlay nodes of each that it runs."""
    infeasible: list[int] = field(default_factory=list)

    @classmethod
    def choose(cls, common: Row, candidates: Iterable[int], wanted: int) -> Seeds:
        """Return the first so many of the candidate seeds that are feasible."""
        seeds = cls()
        for seed in candidates:
            if overlay := choose_overlay(common, seed):
                seeds.overlays[seed] = overlay
            else:
                seeds.infeasible.append(seed)
                print(f"seed {seed} is infeasible: a link overloads with any overlay", flush=True)
            if len(seeds.overlays) == wanted:
                break
        return seeds

    def summary(self, wanted: int) -> str:
        tried = len(self.overlays) + len(self.infeasible)
        text = f"Seeds run: {_listed(self.overlays)}."
        text += f" Infeasible, and so not run: {len(self.infeasible)} of {tried}"
        text += f" ({_listed(self.infeasible)})." if self.infeasible else "."
        if len(self.overlays) < wanted:
            text += f" That leaves {len(self.overlays)} of the {wanted} that were asked for."
        if tuned := [seed for seed in self.overlays if seed in TUNING_SEEDS]:
            text += f" Warning: the gains were tuned on seeds that are included: {_listed(tuned)}."
        return text


def _listed(seeds: Iterable[int]) -> str:
    return ", ".join(map(str, seeds))
