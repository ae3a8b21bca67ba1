"""A stream as flows: runs of packets that all take one way, and so all take equally long.

A flow is described by when its packets left the source. Only its start and its end are events, and
they travel down the tree as its first and last packets would. So a steady stream costs nothing, and
a receiver still gets exactly the packets that it would one by one.
"""

from __future__ import annotations

import math
from bisect import insort
from collections import defaultdict
from collections.abc import Hashable
from dataclasses import dataclass, field
from itertools import pairwise, takewhile
from typing import Protocol

from controllers.agent import Channel
from testbed.compat import moved_names
from testbed.engine.shaping import Direction
from testbed.simulator.clock import Clock
from testbed.simulator.forwarding import Forwarding, Kind, Leg, Place
from testbed.simulator.jitter import Jitters
from testbed.simulator.network import Network, Way
from traffic.blocks import FRAME_BITS

__getattr__ = moved_names(__name__)

TTL = 255
FIRST_COPY_ONLY = Kind.OUTPUT, Kind.PEER, Kind.PLAYER
_WATCHED = Kind.ROUTER, Kind.PEER, Kind.ISLAND
"""Where the data plane is told of each flow's start and end."""
MOST_REPEATS = 2000
"""The most repeated flows that are followed.

A loop can double its flows on each lap. Beyond so many, each leg passes on only first copies.
"""


def delay_s(way: Way) -> float:
    return way.delay_s + FRAME_BITS * way.seconds_a_bit


@dataclass(eq=False, slots=True)
class Flow:
    """The packets sent from `first_s` until just before `end_s`, on one leg."""

    parent: Flow | None
    leg: Leg
    way: Way
    latency_s: float
    """The latency from the source to the end of the leg."""
    share: float
    ttl: int
    first_s: float
    end_s: float = math.inf
    is_first: bool = True
    """Whether the packets that are arriving now count, where only first copies do."""
    children: dict[Flow, None] = field(default_factory=dict)
    contest: Hashable = None
    """The place or the leg at which only first copies count, if it has arrived at one."""

    def jitters(self) -> Jitters:
        """Return the jitters from the source to the end of the leg."""
        jitters, flow = self.way.jitters, self
        while flow.parent:
            flow = flow.parent
            jitters += flow.way.jitters
        return jitters


class Clients(Protocol):
    def flow_arrived(self, node: int, flow: Flow) -> None: ...

    def flow_ended(self, node: int, flow: Flow) -> None: ...


class Flows:
    def __init__(
        self, channel: Channel, plane: Forwarding, network: Network, clock: Clock, audience: Clients
    ) -> None:
        self._channel, self._plane, self._network = channel, plane, network
        self._clock, self._audience = clock, audience
        self._under_way: dict[Flow, None] = {}
        self.longest_s = 0.0
        """The longest ago that any packet still on its way was sent."""
        self._present: defaultdict[Place, list[Flow]] = defaultdict(list)
        """The flows whose packets are arriving at each place."""
        self._rivals: defaultdict[Hashable, list[Flow]] = defaultdict(list)
        """For each contest: the present and the recent flows, fastest first."""
        self.repeats: set[Flow] = set()
        """The flows that came by a leg which had been taken already, as they do in a loop."""
        self.has_dropped_repeats = False
        self.is_suspect = False
        """Whether a repeat has come since a search last found no loop."""

    def start(self, entrance: Leg) -> None:
        way = self._plane.way(entrance, self._network)
        self._launch(Flow(None, entrance, way, delay_s(way), way.share, TTL, self._clock.now))

    def state_changed(self, place: Place) -> None:
        for flow in self._present.get(place, ()):
            self._branch(flow, self._clock.now - flow.latency_s)

    def network_changed(self) -> None:
        for flow in list(self._under_way):
            self._reroute(flow)

    def shaping_changed(self, direction: Direction) -> None:
        """Apply a link's new shaping to the flows that cross it.

        Packets that are on the link, or past it, carry on as they were.
        """
        for flow in list(self._under_way):
            if flow.parent and direction in (steps := list(pairwise(flow.way.nodes))):
                self._split(flow, flow.parent, flow.way.nodes[: steps.index(direction) + 1])

    def _branch(self, flow: Flow, from_s: float) -> None:
        """Make the flow's children agree with the forwarding state, for packets from `from_s`."""
        goes_on = flow.is_first and flow.ttl > 1
        missing = dict.fromkeys(self._plane.legs(self._channel, flow.leg) if goes_on else ())
        for child in list(flow.children):
            if child.end_s > from_s and child.end_s == flow.end_s and child.leg in missing:
                del missing[child.leg]
            else:
                self._cut(child, from_s)
        for leg in missing:
            self._extend(flow, leg, max(from_s, flow.first_s), flow.end_s)

    def _extend(self, parent: Flow, leg: Leg, first_s: float, end_s: float) -> None:
        if first_s < end_s:
            way = self._plane.way(leg, self._network)
            latency_s, share = parent.latency_s + delay_s(way), parent.share * way.share
            flow = Flow(parent, leg, way, latency_s, share, leg.ttl_after(parent.ttl), first_s)
            parent.children[flow] = None
            self._launch(flow)
            self._cut(flow, end_s)

    def _launch(self, flow: Flow) -> None:
        self._under_way[flow] = None
        self.longest_s = max(self.longest_s, flow.latency_s)
        if flow.way.arrives:
            self._clock.at(flow.first_s + flow.latency_s, self._arrive, flow)
        if flow.way.until_s < math.inf:
            self._clock.at(flow.way.until_s, self._reroute, flow)

    def _cut(self, flow: Flow, end_s: float) -> None:
        if end_s < flow.end_s:
            flow.end_s = max(end_s, flow.first_s)
            self._clock.at(flow.end_s + flow.latency_s, self._finish, flow)
            for child in list(flow.children):
                self._cut(child, end_s)

    def _arrive(self, flow: Flow) -> None:
        place = flow.leg.to
        if flow.end_s <= flow.first_s or flow not in self._under_way:
            return
        if place.kind is Kind.RECEIVER:
            self._audience.flow_arrived(place.node, flow)
        elif place.kind not in FIRST_COPY_ONLY:
            is_one_too_many = self._count_if_repeat(flow)
            self._present[place].append(flow)
            if is_one_too_many:
                self.has_dropped_repeats = True
                self._compete(flow, flow.leg)
            else:
                self._branch(flow, flow.first_s)
        elif self._has_been_at(flow.parent, place):
            return
        else:
            self._present[place].append(flow)
            self._compete(flow, place)
        if place.kind in _WATCHED:
            self._plane.flow_changed(self._channel, flow.leg, True)

    def _count_if_repeat(self, flow: Flow) -> bool:
        """Add a flow to `repeats` if it is one, and say whether there are then too many."""
        before = flow.parent
        while before and before.leg != flow.leg:
            before = before.parent
        if before or any(other.leg == flow.leg for other in self._present[flow.leg.to]):
            self.repeats.add(flow)
            self.is_suspect = True
            return len(self.repeats) > MOST_REPEATS
        return False

    def _compete(self, flow: Flow, contest: Hashable) -> None:
        """A flow counts wherever no faster one has brought the same packets."""
        flow.contest, forgotten_s = contest, self._clock.now - self.longest_s
        rivals = self._rivals[contest] = [f for f in self._rivals[contest] if f.end_s > forgotten_s]
        for rival in rivals:
            if rival.latency_s > flow.latency_s:
                self._judge_at(rival, flow.first_s)
            else:
                self._judge_at(flow, rival.first_s)
                self._judge_at(flow, rival.end_s)
        insort(rivals, flow, key=lambda rival: rival.latency_s)
        self._judge(flow, flow.first_s)

    def _judge_at(self, flow: Flow, sent_s: float) -> None:
        if flow.first_s <= sent_s < flow.end_s:
            self._clock.at(sent_s + flow.latency_s, self._judge, flow, sent_s)

    def _judge(self, flow: Flow, sent_s: float) -> None:
        if flow in self._under_way:
            faster = takewhile(lambda rival: rival is not flow, self._rivals[flow.contest])
            flow.is_first = not any(rival.first_s <= sent_s < rival.end_s for rival in faster)
            self._branch(flow, sent_s)

    def _finish(self, flow: Flow) -> None:
        if self._under_way.pop(flow, self) is self:
            return
        if flow.parent:
            del flow.parent.children[flow]
        self.repeats.discard(flow)
        place = flow.leg.to
        if place.kind is Kind.RECEIVER:
            self._audience.flow_ended(place.node, flow)
        elif flow in self._present.get(place, ()):
            self._present[place].remove(flow)
            if place.kind in _WATCHED:
                self._plane.flow_changed(self._channel, flow.leg, False)
            for rival in self._present[place] if flow.contest else ():
                if rival.contest == flow.contest and rival.latency_s >= flow.latency_s:
                    self._judge_at(rival, flow.end_s)
            if not self._present[place]:
                del self._present[place]

    def _reroute(self, flow: Flow) -> None:
        """Packets that are past the point at which the way has changed carry on as they were."""
        if flow not in self._under_way or not flow.parent:
            return
        network, old, new = self._network, flow.way, self._plane.way(flow.leg, self._network)
        if old.nodes == new.nodes:
            if new.until_s != old.until_s:
                flow.way = new
                if new.until_s < math.inf:
                    self._clock.at(new.until_s, self._reroute, flow)
            return
        pairs = zip(old.nodes, new.nodes, strict=False)
        shared = tuple(node for node, _ in takewhile(lambda pair: pair[0] == pair[1], pairs))
        onward = old.nodes[len(shared) - 1 :][:2]
        # Those on a link when it breaks are lost with it.
        lost_s = network.shapings.of(*onward).delay_ms / 1000 if onward in network.broken else 0
        self._split(flow, flow.parent, shared, lost_s)

    def _split(self, flow: Flow, parent: Flow, shared: tuple[int, ...], lost_s: float = 0) -> None:
        """Start a new flow with the packet that is now at the end of the `shared` nodes."""
        from_host, _ = self._plane.host_ends(flow.leg)
        so_far = self._network.with_hosts(self._network.along(shared, 0), from_host, to_host=False)
        turn_s = self._clock.now - parent.latency_s - delay_s(so_far)
        end_s = flow.end_s
        self._cut(flow, turn_s - lost_s)
        self._extend(parent, flow.leg, max(turn_s, flow.first_s), end_s)

    @staticmethod
    def _has_been_at(flow: Flow | None, place: Place) -> bool:
        while flow and flow.leg.to != place:
            flow = flow.parent
        return flow is not None
