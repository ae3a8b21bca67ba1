"""The seeds whose sessions the map can carry, and each one's overlay nodes."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cache
from itertools import combinations

from controllers.multipath.spsa import TUNING_SEEDS
from testbed.errors import BadInput
from testbed.experiments.multipath.direct import route_on
from testbed.experiments.multipath.evaluation import LOAD, SESSIONS, testbed_for
from testbed.sweeps import Row
from testbed.workloads.allocation import Allocation
from testbed.workloads.sessions import Sessions
from topologies import as_name


def choose_overlay(common: Row, seed: int) -> str | None:
    """The paper's nodes are "carefully selected". Ours are the two that leave the fullest link
    least full, and of those the cheapest; `None` if every two overload a link.
    """
    nodes, peak = _best_overlay(common["topology"], seed)
    return nodes if peak * common.get("load", LOAD) / LOAD <= 1 else None


@cache
def _best_overlay(topology_name: str, seed: int) -> tuple[str, float]:
    """With the load of its fullest link. The page of claims asks again for every sweep."""
    common = {"topology": topology_name, "engine": "simulate", "wire_mbps": 10, "guard_s": 0.08}
    experiment = testbed_for(common, seed).experiment
    assert isinstance(experiment.workload, Sessions)
    topology, sessions = experiment.topology, experiment.workload.planned
    route = route_on(topology)
    others = set(topology.nodes) - {session.source for session in sessions}
    candidates = sorted(others, key=lambda node: (-topology.degree(node), node))[:16]
    allocations = {
        pair: Allocation(sessions, pair, "NM-IIb", route, lambda _: LOAD)
        for pair in combinations(candidates, 2)
    }
    if not allocations:
        raise BadInput(f"{topology.name} is too small for {SESSIONS} sources and 2 overlay nodes")
    peaks = {pair: round(allocation.least_peak(), 3) for pair, allocation in allocations.items()}
    least = min(peaks.values())
    best = min((p for p in peaks if peaks[p] == least), key=lambda p: allocations[p].least_cost())
    return ",".join(map(as_name, best)), least


@dataclass
class Seeds:
    """The seeds that a sweep has looked at."""

    overlays: dict[int, str] = field(default_factory=dict)
    """The overlay nodes of each that it runs."""
    infeasible: list[int] = field(default_factory=list)

    @classmethod
    def choose(cls, common: Row, candidates: Iterable[int], wanted: int) -> Seeds:
        """Go through the candidates until so many are feasible."""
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
