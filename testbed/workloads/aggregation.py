"""The BEAM paper's metrics, from the forwarders' own state.

The baseline is what M-CBT would hold for the same groups: for each, the members' unicast routes to
its default core. A test holds that to a run of `mcbt`.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Hashable, Iterable, Mapping, Sequence
from functools import cache
from itertools import pairwise
from statistics import fmean, pstdev
from typing import Any, NamedTuple

from controllers.agent import Channel
from controllers.beam.cores import default_core
from controllers.beam.messages import number_of
from testbed.config.experiment import Experiment
from testbed.dataplanes.shared_trees.interface import shared_trees
from testbed.measure.statistics import rounded
from testbed.workloads.interface import Run

Links = set[tuple[int, int]]


def _reduction(ours: float, baseline: float) -> float | None:
    return rounded(1 - ours / baseline if baseline else None)


def _spread(loads: Sequence[int]) -> float | None:
    return rounded(pstdev(loads) / fmean(loads) if any(loads) else None)


class Placement(NamedTuple):
    """A group on a tree."""

    group: str
    members: Sequence[int]
    core: int
    tree: Hashable


class Backbone:
    """The metrics that follow from the routes, and from which group is on which tree."""

    def __init__(self, experiment: Experiment, route: Callable[[int, int], Sequence[int]]) -> None:
        self._topology, self._cores = experiment.topology, experiment.appointed
        self._route = cache(lambda *ends: {(min(k), max(k)) for k in pairwise(route(*ends))})

    def forget_routes(self) -> None:
        self._route.cache_clear()

    def default_core(self, group: str) -> int:
        return default_core(number_of(group), self._cores) or 0

    def native(self, members: Iterable[int], core: int) -> Links:
        """Return the links of a tree that reaches just these members."""
        return set().union(*[self._route(member, core) for member in members])

    def measure(
        self,
        placements: Sequence[Placement],
        links: Mapping[Any, Links],
        transit: int,
        edges: set[int],
    ) -> dict[str, Any]:
        """Return the figures of these trees, against those that each group would have alone.

        `links` are each tree's, and `transit` counts the trees' state outside the `edges`.
        """
        native = baseline_transit = 0
        leaves: defaultdict[tuple[int, Hashable], set[int]] = defaultdict(set)
        for group, members, core, tree in placements:
            own = self.native(members, default := self.default_core(group))
            native += len(own if core == default else self.native(members, core))
            baseline_transit += len({default}.union(*own) - edges)
            leaves[core, tree].update(members)
        loads, core_loads = Counter[tuple[int, int]](), Counter[int]()
        for (core, tree), groups in Counter((p.core, p.tree) for p in placements).items():
            core_loads[core] += groups * len(leaves[core, tree])
            for link in links.get(tree, ()):
                loads[link] += groups
        return {
            "groups": len(placements),
            "trees": len(links),
            "transit_state": transit,
            "baseline_transit_state": baseline_transit,
            "srr": _reduction(transit, baseline_transit),
            "tmorr": _reduction(len(links), len(placements)),
            "bandwidth_waste": rounded(loads.total() / native - 1 if native else None),
            "load_spread": _spread([loads[link.a, link.b] for link in self._topology.links]),
            "core_load_spread": _spread([core_loads[core] for core in self._cores]),
        }


class Aggregation:
    def __init__(self, t: Run, edges: Collection[int]) -> None:
        self._t, self._edges = t, set(edges)
        self._backbone = Backbone(t.experiment, t.engine.unicast_path)
        self._baseline_joins = 0

    def count_arrival(self, group: str, members: Iterable[int]) -> None:
        """Count the M-JOIN that M-CBT would send over each link of a new group's tree."""
        backbone = self._backbone
        self._baseline_joins += len(backbone.native(members, backbone.default_core(group)))

    def measure(self) -> dict[str, Any]:
        t, engine, owner = self._t, self._t.engine, self._t.experiment.addresses.owner
        self._backbone.forget_routes()
        edges = self._edges.union(*(stream.receptions for stream in t.streams))
        links: defaultdict[Channel, Links] = defaultdict(set)
        transit = 0
        for node, state in engine.plane.forwarding():
            transit += node not in edges
            links[state.channel].update(
                [(node, far) if node < far else (far, node) for far in state.downstream]
            )
        members, trees = defaultdict(list), {}
        for node, mapping in shared_trees(engine).mappings():
            if mapping.deliver and mapping.tree:
                members[mapping.group].append(node)
                trees[mapping.group] = mapping.tree
        placements = [
            Placement(group, members[group], owner(tree.source) or 0, tree)
            for group, tree in trees.items()
        ]
        joins = t.messages().get("m-join", 0)
        return self._backbone.measure(placements, links, transit, edges) | {
            "m_joins": joins,
            "baseline_m_joins": self._baseline_joins,
            "tsorr": _reduction(joins, self._baseline_joins),
        }
