"""One channel's pair of trees, and the older ones that must stay until it has taken over.

Routers merge whatever reaches them, so two pairs can be installed together. A change is therefore
made before the old pair is broken: install both, wait for every router to confirm the new one, let
the packets on the old one arrive, and only then remove it.

A restarted controller finds an old pair router by router. It removes none of it until it has heard
from every router on it, since only then does it know the source and all the receivers.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import networkx as nx

from controllers.agent import SITE, Channel, Merge
from controllers.mrt.messages import Table
from controllers.mrt.view import NetworkView
from topologies import Topology
from topologies.redundancy import Blocks, TreePair, redundant_trees

Arc = tuple[int, int]


@dataclass
class _Retired:
    arcs: list[Arc]
    until_s: float = math.inf
    """It is set once a newer pair has been confirmed."""


class ChannelPlan:
    def __init__(self, channel: Channel, topology: Topology) -> None:
        self._channel, self._topology = channel, topology
        self._basis: tuple[Blocks, frozenset[int]] | None = None
        self._receivers: frozenset[int] = frozenset()
        self._served: frozenset[int] = frozenset()
        """A site is served once both its paths are in place, so its first packet is protected."""
        self._arcs: list[Arc] = []
        self._source: int | None = None
        self._retired: list[_Retired] = []
        self._adopted: dict[Arc, None] = {}
        """What an earlier controller installed, until all of it is known and it can be retired."""
        self._longest_s = self._longest_retired_s = 0.0
        self._is_confirmed = True

    @property
    def size(self) -> int:
        return len(self._arcs) + len(self._adopted) + sum(len(old.arcs) for old in self._retired)

    @property
    def next_removal_s(self) -> float:
        return min((old.until_s for old in self._retired), default=math.inf)

    def aim(self, blocks: Blocks, receivers: frozenset[int]) -> None:
        if self._basis == (blocks, receivers):
            return
        self._basis, self._source, self._receivers = (blocks, receivers), blocks.source, receivers
        pair = redundant_trees(blocks, receivers)
        self._retired.append(_Retired(self._arcs))
        self._longest_retired_s = max(self._longest_retired_s, self._longest_s)
        self._arcs, self._longest_s = pair.arcs, self._longest_path_s(pair)
        self._served &= receivers
        self._is_confirmed = False

    def adopt(self, node: int, entry: Merge) -> None:
        """Keep an entry that an earlier controller installed, as part of an old pair."""
        arcs = [(far, node) for far in entry.upstreams] + [(node, n) for n in entry.downstream]
        neighbours = {SITE, node, *self._topology.neighbours(node)}
        self._adopted |= dict.fromkeys(arc for arc in arcs if neighbours >= set(arc))

    def review(self, view: NetworkView, now: float, drain_s: float) -> bool:
        """Take the next step of a change, if it is due. Says whether `entries` have changed."""
        if self._adopted:
            self._retire_adopted(view)
        before = self._served, len(self._retired)
        if not self._is_confirmed and all(self._holds(view.tables, arc) for arc in self._arcs):
            self._is_confirmed, self._served = True, self._receivers
            drained_s = now + max(self._longest_retired_s, self._longest_s) + drain_s
            for old in self._retired:
                old.until_s = min(old.until_s, drained_s)
        self._retired = [old for old in self._retired if old.until_s > now]
        if not self._retired:
            self._longest_retired_s = 0.0
        return before != (self._served, len(self._retired))

    def entries(self) -> dict[int, Merge]:
        arcs = [*self._arcs, *((node, SITE) for node in self._served)]
        arcs += [*self._adopted, *(arc for old in self._retired for arc in old.arcs)]
        if self._source and arcs:
            arcs.insert(0, (SITE, self._source))
        upstreams, downstream = defaultdict[int, list[int]](list), defaultdict[int, list[int]](list)
        for tail, head in dict.fromkeys(arcs):
            upstreams[head].append(tail)
            downstream[tail].append(head)
        return {
            node: Merge(self._channel, tuple(upstreams[node]), tuple(sorted(downstream[node])))
            for node in sorted({*upstreams, *downstream} - {SITE})
        }

    def _retire_adopted(self, view: NetworkView) -> None:
        """Retire the adopted pair, unless it may carry the stream to a router that is unheard."""
        old: nx.DiGraph[int] = nx.DiGraph()
        old.add_weighted_edges_from(
            (*arc, self._topology.link(*arc).delay_ms / 1000)
            for arc in self._adopted
            if view.working.graph.has_edge(*arc)
        )
        if self._source is None:
            delays_s = dict.fromkeys(old, 0.0)
        else:
            old.add_node(self._source)
            delays_s = nx.single_source_dijkstra_path_length(old, self._source)
        if delays_s.keys() <= view.statuses.keys():
            self._retired.append(_Retired(list(self._adopted)))
            self._longest_retired_s = max([self._longest_retired_s, *delays_s.values()])
            self._adopted, self._is_confirmed = {}, False

    def _holds(self, tables: Mapping[int, Table | None], arc: Arc) -> bool:
        tail, head = (self._entry(tables.get(node) or ()) for node in arc)
        return arc[1] in tail.downstream and arc[0] in head.upstreams

    def _entry(self, table: Iterable[Merge]) -> Merge:
        return next((e for e in table if e.channel == self._channel), Merge(self._channel))

    def _longest_path_s(self, pair: TreePair) -> float:
        def delay_ms(node: int, parents: Mapping[int, int]) -> float:
            total_ms = 0.0
            while node in parents:
                total_ms += self._topology.link(node, parents[node]).delay_ms
                node = parents[node]
            return total_ms

        paths_ms = (delay_ms(n, tree) for tree in (pair.blue, pair.red) for n in self._receivers)
        return max(paths_ms, default=0) / 1000
