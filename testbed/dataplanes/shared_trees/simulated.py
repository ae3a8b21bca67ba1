"""Forwarding on shared trees. A leg's `packet` is its tree, and whether it has met it yet."""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence

from controllers.agent import SITE, Action, Channel, Forward, ForwardShared, MapGroup
from testbed.dataplanes.shared_trees.interface import SharedTrees
from testbed.engine.observations import Stream
from testbed.simulator import tracer
from testbed.simulator.forwarding import Change, Kind, Leg, Place, within
from testbed.simulator.plane import Parts, SimulatedPlane


class SharedPlane(SimulatedPlane, SharedTrees):
    has_upstreams = False

    def __init__(self, parts: Parts) -> None:
        super().__init__(parts)
        self._plan, self._clock, self._changed = (
            parts.experiment.addresses,
            parts.clock,
            parts.changed,
        )
        self._trees: defaultdict[int, dict[Channel, tuple[int, ...]]] = defaultdict(dict)
        self._groups: defaultdict[int, dict[str, MapGroup]] = defaultdict(dict)
        self._routing: dict[int, None] = {}
        """The routers that have passed a packet on towards a core."""
        self._streamed: set[str] = set()
        """The groups that carry a stream. The mapping of any other moves no packet."""

    def start_stream(self, stream: Stream) -> None:
        self._streamed.add(stream.channel.group)

    def legs(self, channel: Channel, arrival: Leg) -> Sequence[Leg]:
        node = arrival.to.node
        mapping = self._groups[node].get(channel.group)
        if isinstance(arrival.packet, tuple):
            tree, is_on_tree = arrival.packet
        elif mapping and mapping.tree:
            tree, is_on_tree = mapping.tree, False
        else:
            return ()
        links = self._trees[node].get(tree, ())
        if is_on_tree and arrival.start not in links:
            return ()
        if not links:
            return self._towards_the_core(node, tree)
        onward = (far for far in links if far and not (is_on_tree and far == arrival.start))
        legs = [
            Leg(node, Place(Kind.ROUTER, far), (node, far), packet=(tree, True)) for far in onward
        ]
        is_wanted = mapping and mapping.deliver and arrival.start != SITE
        return [*legs, within(node, Kind.RECEIVER)] if is_wanted else legs

    def _towards_the_core(self, node: int, tree: Channel) -> Sequence[Leg]:
        core, self._routing[node] = self._plan.owner(tree.source), None
        hop, until_s = self._network.bgp.next_hop(node, core or node, self._clock.now)
        if until_s < math.inf:
            self._clock.at(until_s, self._changed, [(None, Place(Kind.ROUTER, node))])
        return (
            [Leg(node, Place(Kind.ROUTER, hop), (node, hop), packet=(tree, False))] if hop else ()
        )

    def apply(self, node: int, address: str, action: Action) -> Sequence[Change] | None:
        if isinstance(action, ForwardShared):
            self._trees[node][action.tree] = action.neighbours
            if not action.neighbours:
                del self._trees[node][action.tree]
        elif isinstance(action, MapGroup):
            self._groups[node][action.group] = action
            if not (action.tree or action.deliver):
                del self._groups[node][action.group]
            if action.group not in self._streamed:
                return ()
        else:
            return None
        return [(None, Place(Kind.ROUTER, node))]

    def wipe(self, node: int) -> Sequence[Change]:
        self._trees[node].clear()
        self._groups[node].clear()
        return [(None, Place(Kind.ROUTER, node))]

    def links_changed(self) -> Sequence[Change]:
        return [(None, Place(Kind.ROUTER, node)) for node in self._routing]

    def forwarding(self) -> Sequence[tuple[int, Forward]]:
        return [
            (node, Forward(tree, None, tuple(far for far in links if far)))
            for node, trees in self._trees.items()
            for tree, links in trees.items()
        ]

    def mappings(self) -> Sequence[tuple[int, MapGroup]]:
        return [(node, m) for node, groups in self._groups.items() for m in groups.values()]

    def probe(self, senders: Mapping[str, int]) -> Mapping[str, Counter[int]]:
        return {
            group: tracer.follow(node, Channel(self._plan[node].host, group), self, self._network)[
                1
            ]
            for group, node in senders.items()
        }

    def upstreams(self, stream: Stream, node: int) -> Sequence[int]:
        return ()  # A bidirectional tree has none.


PLANE = SharedPlane
