"""An island's leader: it keeps the roster, picks the bridges, and monitors the ingress bridge.

Every bridge is on the roster, and the leader stands in for any that drops off it.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import partial

from controllers.agent import Report
from controllers.im import messages as m
from controllers.im.bridges import (
    BY_CANDIDATES,
    BY_PAIR_RTT,
    BY_RTT,
    RESOLUTION_MS,
    Border,
    gap_ms,
    outline_of,
)
from controllers.im.registration import Registration
from controllers.im.rtt_meter import RttMeter
from controllers.im.station import Station
from controllers.im.tunnels import Upstream


class Leader:
    def __init__(
        self,
        station: Station,
        upstream: Upstream,
        meter: RttMeter,
        is_source: bool,
        inherited: m.Heartbeat,
    ) -> None:
        """`inherited` is the previous leader's last word. It gives a way in to start from."""
        self.station = station
        self.heartbeat = m.Heartbeat()
        """The latest heartbeat that was sent."""
        self._upstream, self._meter = upstream, meter
        self._registration = Registration(station, is_source, inherited.parent)
        self._positions = {station.address: station.context.position}
        self._joined_at: dict[str, float] = {}
        self._offered_ms: dict[str, dict[str, float]] = {}
        """The distances to neighbouring islands' hosts in each member's latest CANDIDATE."""
        self._egress = inherited.egress
        self._parent = Border(station.address, station.now)
        self._children: dict[str, Border] = {}
        self._ingress_heard_at = station.now
        self._ingress_bridged = False
        self._told: dict[tuple[str, type], m.Message] = {}
        """What each neighbouring leader has been sent in this refresh period."""
        self._announce(always=True)

    def hear(self, sender: str, message: m.Message, multicast: bool) -> None:
        station = self.station
        match message:
            case m.Join(position):
                if not self._enrol(sender, position) and not multicast:
                    return
            case m.Candidate(position, distances_ms):
                self._enrol(sender, position)
                self._offered_ms[sender] = dict(distances_ms)
                self._improve([sender])
            case m.Leave():
                self._drop(sender)
            case m.Error(failed):
                self._fail(failed)
                self._told.clear()  # In case the news of its successor was lost.
            case m.IngressAlive(bridged) if sender == self.heartbeat.ingress:
                self._ingress_heard_at, self._ingress_bridged = station.now, bridged
                return
            case m.Attach(outline):
                child = self._children.setdefault(sender, Border(station.address, station.now))
                child.heard_at, child.outline = station.now, outline
            case m.Bridge(egress, outline) if sender == self._registration.parent:
                self._egress, self._parent.outline = egress, outline
                self._parent.hosts = ()
            case m.Roster(hosts) if sender == self._registration.parent:
                self._parent.hosts = hosts
            case m.Place() if sender == station.context.coordinator:
                self._place(message)
            case m.ProbeReply(nonce):
                self._registration.measured(sender, nonce)
                return
            case _:
                return
        self._announce(always=isinstance(message, m.Join) and multicast)

    def data_arrived(self, age_s: float) -> None:
        """Take the island's latest packet as the ingress bridge's heartbeat, once that is fed."""
        if self._ingress_bridged:  # Until then, the packets are its predecessor's.
            self._ingress_heard_at = max(self._ingress_heard_at, self.station.now - age_s)

    def beat(self, refresh: bool) -> None:
        station = self.station
        self._registration.beat(refresh)
        if station.timed_out(self._ingress_heard_at):
            self._fail(self._parent.bridge)
        if refresh:
            self._told.clear()
            for member in [a for a, at in self._joined_at.items() if station.expired(at)]:
                self._drop(member)
            children = self._children.items()
            self._children = {a: b for a, b in children if not station.expired(b.heard_at)}
        self._announce(always=True)

    def _place(self, place: m.Place) -> None:
        former = self._registration.parent
        self._registration.place(place)
        if (parent := self._registration.parent) != former:
            self._egress, self._parent.outline, self._parent.hosts = parent, (), ()
            self._told.clear()

    def _enrol(self, member: str, position: m.Position) -> bool:
        """Whether this is news."""
        known = self._positions.get(member)
        self._positions[member], self._joined_at[member] = position, self.station.now
        return position != known

    def _fail(self, bridge: str) -> None:
        if bridge in self._joined_at:
            self.station.act(Report("bridge-lost", bridge))
            self._drop(bridge)

    def _drop(self, member: str) -> None:
        if member in self._joined_at:
            del self._joined_at[member], self._positions[member]
            self._offered_ms.pop(member, None)
            for _, border in self._borders():
                if border.bridge == member:
                    border.bridge = self.station.address

    def _borders(self) -> list[tuple[str | None, Border]]:
        """Each with the neighbouring island's leader."""
        return [(self._registration.parent, self._parent), *self._children.items()]

    def _improve(self, candidates: list[str]) -> None:
        for leader, border in self._borders():
            border.improve(candidates, partial(self._distance_ms, leader, border))

    def _distance_ms(self, leader: str | None, border: Border, node: str) -> float:
        """From one of this island's nodes to a neighbouring island. Infinite if not yet known."""
        rule = self.station.parameters.bridges
        if rule == BY_PAIR_RTT:
            return min((self._measured_ms(node, far) for far in border.hosts), default=math.inf)
        if rule != BY_RTT:
            return gap_ms(self._positions[node], border.outline)
        if not leader or not self._joined_at:  # A leader that is alone has nothing to choose.
            return math.inf
        return self._measured_ms(node, leader)

    def _measured_ms(self, node: str, far: str) -> float:
        if node == self.station.address:
            return self._meter.distance_ms(far)
        return self._offered_ms.get(node, {}).get(far, math.inf)

    def _pair_egress(self) -> None:
        """Take the stream from the parent island's host that is closest to the ingress bridge."""
        away_ms = {far: self._measured_ms(self._parent.bridge, far) for far in self._parent.hosts}
        closest = min(away_ms, key=away_ms.__getitem__)
        if self._egress not in away_ms or away_ms[closest] < away_ms[self._egress] - RESOLUTION_MS:
            self._egress = closest

    def _announce(self, always: bool) -> None:
        """Apply the bridge rule, and tell the island and its neighbours of what has changed."""
        station, rule = self.station, self.station.parameters.bridges
        if rule == "leader":
            self._parent.bridge, self._egress = station.address, self._registration.parent
            self._children.clear()
        else:
            self._improve(list(self._positions) if rule == "cnc" else [station.address])
            if rule == BY_PAIR_RTT and self._parent.hosts:
                self._pair_egress()
            self._tell_neighbours()
        if self._parent.bridge != self.heartbeat.ingress:
            self._ingress_heard_at, self._ingress_bridged = station.now, False
        previous, self.heartbeat = self.heartbeat, self._compose_heartbeat()
        if always or self.heartbeat != previous:
            station.multicast(self.heartbeat)

    def _tell_neighbours(self) -> None:
        station = self.station
        others = [self._positions[member] for member in self._joined_at]
        outline = outline_of(station.parameters.bridges, station.context.position, others)
        if parent := self._registration.parent:
            self._tell(parent, m.Attach(outline))
        for child, border in self._children.items():
            if station.parameters.bridges == BY_PAIR_RTT:
                self._tell(child, m.Roster(tuple(self._positions)))
            else:
                self._tell(child, m.Bridge(border.bridge, outline))

    def _tell(self, leader: str, message: m.Message) -> None:
        if self._told.get((leader, type(message))) != message:
            self._told[leader, type(message)] = message
            self.station.send(leader, message)

    def _contested(self) -> Iterator[m.Neighbour]:
        """The neighbouring islands for which members may offer themselves as the bridge."""
        rule = self.station.parameters.bridges
        for leader, border in self._borders() if rule in BY_CANDIDATES else ():
            distance_ms = self._distance_ms(leader, border, border.bridge)
            if rule not in (BY_RTT, BY_PAIR_RTT):
                if border.outline:
                    yield m.Neighbour(border.outline, distance_ms)
            elif distance_ms < math.inf:
                hosts = [leader] if rule == BY_RTT else border.hosts
                yield from (m.Neighbour((), distance_ms, host) for host in hosts)

    def _compose_heartbeat(self) -> m.Heartbeat:
        neighbours = tuple(self._contested())
        if self._registration.is_source:
            return m.Heartbeat(bridged=True, neighbours=neighbours)
        ingress = self._parent.bridge
        own = ingress == self.station.address
        bridged = self._upstream.bridged if own else self._ingress_bridged
        return m.Heartbeat(self._registration.parent, self._egress, ingress, bridged, neighbours)
