"""The BEAM paper's groups: Poisson arrivals, exponential lives, and members drawn by weight.

Edge routers are told of these groups' members directly, as by an inter-domain protocol.
"""

from __future__ import annotations

import heapq
import math
import threading
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from itertools import count
from random import Random
from typing import Any

from controllers.agent import Channel, MembershipChanged
from controllers.beam.messages import address_of, number_of
from testbed.config.experiment import Experiment
from testbed.dataplanes.shared_trees.interface import shared_trees
from testbed.engine.interface import Task
from testbed.errors import BadInput
from testbed.workloads.aggregation import Aggregation
from testbed.workloads.interface import Run, Workload

WEIGHTS = 0.8, 0.2
_FIRST_GROUP, _ADDRESSES = number_of("234.0.0.0"), 1 << 24
_ANY_SOURCE = "0.0.0.0"
_FIRST_GROUPS_A_SECOND = 50
_SETTLE_S = 1.5


def _weights(edges: Sequence[int], busy_share: float) -> list[tuple[int, float]]:
    """Each edge router's probability of joining. The busy ones are evenly spaced in the list."""
    busy = [math.ceil(round(place * busy_share, 6)) for place in range(len(edges) + 1)]
    return [(edge, WEIGHTS[busy[place] == busy[place + 1]]) for place, edge in enumerate(edges)]


class Groups(Workload):
    def __init__(self, experiment: Experiment) -> None:
        self._experiment, self._parameters = experiment, experiment.parameters
        self._random = Random(f"{experiment.settings.seed}/groups")
        candidates = sorted(experiment.topology.host_sites)
        if self._parameters.groups:
            if len(candidates) < 2:
                raise BadInput(f"groups need two edge routers, and there is {len(candidates)}")
            self.sites = self._random.sample(
                candidates, min(len(candidates), self._parameters.edges)
            )
        self.filling_s: float = self._parameters.groups / _FIRST_GROUPS_A_SECOND + _SETTLE_S
        """How long the first groups take to arrive."""
        self.live: dict[str, tuple[int, ...]] = {}
        """The members of each group that exists now."""
        self._lock = threading.Lock()
        self._task: Task | None = None

    def start(self, t: Run) -> None:
        """Start the groups' coming and going.

        The mean number of groups arrive at once, so the run starts near its steady state.
        """
        self._t, self._aggregation = t, Aggregation(t, self.sites)
        for stream in t.streams:
            self._aggregation.count_arrival(stream.channel.group, list(stream.members))
        if self._parameters.groups:
            t.listeners.append(self._remind_a_repaired_router)
            self._task = t.engine.in_background(self._come_and_go())
            t.wait(self.filling_s)

    def stop(self) -> None:
        """Stop the groups' coming and going."""
        if self._task:
            self._task.is_done()
            self._task.cancel()

    def changes(self, start_s: float) -> Iterator[tuple[float, str, tuple[int, ...]]]:
        """Yield when each group comes, with its members, and when it goes, with none.

        Call it once.
        """
        random, mean, life_s = self._random, self._parameters.groups, self._parameters.life_s
        arrival_s, ends = start_s, [(math.inf, "")]
        ready_s = arrival_s + mean / _FIRST_GROUPS_A_SECOND
        weights = _weights(self.sites, self._parameters.busy_share)
        for number in count():
            is_first = number < mean
            arrival_s += (
                1 / _FIRST_GROUPS_A_SECOND if is_first else random.expovariate(mean / life_s)
            )
            while ends[0][0] < arrival_s:
                yield *heapq.heappop(ends), ()
            group = address_of(_FIRST_GROUP + number % _ADDRESSES)
            members: tuple[int, ...] = ()
            while len(members) < 2:
                members = tuple([edge for edge, weight in weights if random.random() < weight])
            yield arrival_s, group, members
            heapq.heappush(ends, (max(arrival_s, ready_s) + random.expovariate(1 / life_s), group))

    def _come_and_go(self) -> Iterator[float]:
        for time_s, group, members in self.changes(self._t.engine.now()):
            yield time_s
            self._set_members(group, members)
            if members:
                self._aggregation.count_arrival(group, members)

    def _set_members(self, group: str, members: tuple[int, ...]) -> None:
        news = MembershipChanged(Channel(_ANY_SOURCE, group), int(bool(members)))
        with self._lock:
            for edge in members or self.live.pop(group):
                self._t.engine.tell_router(edge, news)
            if members:
                self.live[group] = members

    def _remind_a_repaired_router(self, event: Mapping[str, Any]) -> None:
        if event["event"] == "repair" and event["command"].startswith("node"):
            node = self._t.topology.find(event["command"].split()[1])
            with self._lock:
                for group in (group for group, members in self.live.items() if node in members):
                    news = MembershipChanged(Channel(_ANY_SOURCE, group), 1)
                    self._t.engine.tell_router(node, news)

    def probe(self) -> dict[str, Counter[int]]:
        """Have each group's first member send it a packet. Returns the copies that each AS got."""
        with self._lock:
            senders = {group: members[0] for group, members in self.live.items()}
        return dict(shared_trees(self._t.engine).probe(senders))

    def metrics(self) -> dict[str, Any]:
        return self._aggregation.measure()


WORKLOAD = Groups
