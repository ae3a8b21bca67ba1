"""Tunnels in the simulator.

An xTR is two places. The first accepts its parents' tunnels. The second is a relay, which like a
peer passes on only the first copy of each packet.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence

from controllers.agent import SITE, Action, Channel, Replicate
from testbed.config.islands import IslandTrees
from testbed.engine.observations import Stream
from testbed.simulator.forwarding import Change, Immediate, Kind, Leg, Place, within
from testbed.simulator.plane import Parts, SimulatedPlane


def _places(node: int) -> tuple[Place, Place]:
    return Place(Kind.XTR, node), Place(Kind.PEER, node)


class XtrPlane(SimulatedPlane):
    def __init__(self, parts: Parts) -> None:
        super().__init__(parts)
        self._plan = parts.experiment.addresses
        self._states: defaultdict[int, dict[Channel, Replicate]] = defaultdict(dict)
        self._trees: IslandTrees | None = None
        self.links_changed()

    def entrance(self, source: int, channel: Channel) -> Leg:
        return Leg(SITE, Place(Kind.XTR, source), (source,))

    def legs(self, channel: Channel, arrival: Leg) -> Sequence[Leg]:
        node = arrival.to.node
        state = self._states[node].get(channel)
        if state is None:
            return ()
        if arrival.to.kind is Kind.XTR:
            is_accepted = arrival.start in (self._parents(channel, node) or [SITE])
            return [Immediate(node, Place(Kind.PEER, node), (node,))] if is_accepted else ()
        children = filter(None, map(self._plan.owner, state.children))
        tunnels = [self._tunnel(node, child) for child in children]
        return tunnels + [within(node, Kind.RECEIVER)] * bool(state.deliver and state.parents)

    def apply(self, node: int, address: str, action: Action) -> Sequence[Change] | None:
        if not isinstance(action, Replicate):
            return None
        self._states[node][action.channel] = action
        if not (action.children or action.deliver):
            del self._states[node][action.channel]
        return [(action.channel, place) for place in _places(node)]

    def wipe(self, node: int) -> Sequence[Change]:
        self._states.pop(node, None)
        return [(None, place) for place in _places(node)]

    def upstreams(self, stream: Stream, node: int) -> Sequence[int]:
        return self._parents(stream.channel, node)

    def links_changed(self) -> Sequence[Change]:
        if not self._experiment.has_multicast_tunnels:
            return ()
        working = self._experiment.topology.without(links=self._network.broken)
        self._trees = IslandTrees(working, self._experiment.islands)
        return [(None, Place(Kind.PEER, node)) for node in self._states]

    def _tunnel(self, node: int, child: int) -> Leg:
        """Return the leg to a child. The children that multicast reaches share one packet."""
        path = self._trees.path(node, child) if self._trees else ()
        return Leg(node, Place(Kind.XTR, child), path, True, Kind.ISLAND if path else None)

    def _parents(self, channel: Channel, node: int) -> list[int]:
        state = self._states[node].get(channel)
        return list(filter(None, map(self._plan.owner, state.parents))) if state else []


PLANE = XtrPlane
