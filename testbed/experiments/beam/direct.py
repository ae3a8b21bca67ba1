"""A direct run: the cores' matching applied to the workload's groups, with no messages.

Every core knows of a group at once, and a tree is its leaves' routes to its core. That is where the
protocol ends up while nothing fails, and a test holds the two together.
"""

from __future__ import annotations

from functools import cache, partial
from random import Random
from statistics import fmean

from controllers.beam.matching import Matcher
from controllers.beam.messages import NO_TREE, core_of, number_of, tree_at
from controllers.beam.parameters import Parameters
from testbed.config.experiment import Experiment
from testbed.sweeps import Row
from testbed.workloads.aggregation import Backbone, Links, Placement
from testbed.workloads.groups import Groups
from topologies import path_from, routes_to


class DirectRun:
    def __init__(self, experiment: Experiment) -> None:
        workload, self._parameters = experiment.workload, experiment.parameters
        assert isinstance(workload, Groups)
        routes = cache(partial(routes_to, experiment.topology, policy=experiment.settings.policy))
        self._backbone = Backbone(experiment, lambda start, end: path_from(routes(end), start))
        self._bits = {edge: 1 << place for place, edge in enumerate(workload.sites)}
        self._matchers = {core: Matcher() for core in experiment.appointed}
        self._random = Random(f"{experiment.settings.seed}/trees")
        self._live: dict[str, Placement] = {}
        self._counts = dict.fromkeys(("m_joins", "baseline_m_joins", "core_switch_requests"), 0)
        self._changes = workload.changes(0)
        self._next, self._now = next(self._changes), 0.0
        self.wait(workload.filling_s)

    def wait(self, seconds: float) -> None:
        self._now += seconds
        while self._next[0] <= self._now:
            _, group, members = self._next
            if members:
                self._add(group, members)
            else:
                self._matchers[self._live.pop(group).core].remove(number_of(group))
            self._next = next(self._changes)

    def metrics(self) -> Row:
        edges, transit = set(self._bits), 0
        links: dict[int, Links] = {}
        for core, matcher in self._matchers.items():
            for tree, known in matcher.trees.items():
                leaves = [edge for edge, bit in self._bits.items() if known.leaves & bit]
                links[tree] = self._backbone.native(leaves, core)
                transit += len({core}.union(*links[tree]) - edges)
        placements = list(self._live.values())
        return self._backbone.measure(placements, links, transit, edges) | self._counts

    def _add(self, group: str, members: tuple[int, ...]) -> None:
        home, mask = self._backbone.default_core(group), sum(map(self._bits.__getitem__, members))
        joins = len(self._backbone.native(members, home))
        self._counts["baseline_m_joins"] += joins
        if not (tree := self._existing_tree(number_of(group), mask, home)):
            tree = tree_at(home, self._random.getrandbits(32))
            self._counts["m_joins"] += joins
        self._matchers[core := core_of(tree)].place(number_of(group), tree, mask)
        self._live[group] = Placement(group, members, core, tree)

    def _existing_tree(self, group: int, members: int, home: int) -> int:
        """As `Core.match` and `Core.decide` choose it."""
        parameters, matchers = self._parameters, self._matchers
        if not isinstance(parameters, Parameters):  # M-CBT
            return NO_TREE
        own = matchers[home].best(group, members, parameters.threshold)
        if not parameters.core_switch or (own and not parameters.ask_every_core):
            return own[1] if own else NO_TREE
        self._counts["core_switch_requests"] += len(matchers) - 1
        weight = parameters.load_weight / (fmean([m.load for m in matchers.values()]) or 1)
        offers = [
            (offer[0] + weight * matcher.load, offer[1])
            for matcher in matchers.values()
            if (offer := matcher.best(group, members, parameters.threshold))
        ]
        return min(offers)[1] if offers else NO_TREE
