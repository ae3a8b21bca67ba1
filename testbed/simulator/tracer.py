"""Following one packet through the forwarding state, as if it took no time."""

from __future__ import annotations

import heapq
from collections import Counter
from collections.abc import Hashable, Iterator
from itertools import count, pairwise
from operator import itemgetter

from controllers.agent import Channel
from testbed.engine.loops import find_cycle
from testbed.engine.observations import Encapsulation, Hop, Stream, Trace
from testbed.simulator.flows import FIRST_COPY_ONLY, TTL, delay_s
from testbed.simulator.forwarding import Forwarding, Kind, Leg, Place
from testbed.simulator.network import Network, Way


def trace(stream: Stream, plane: Forwarding, network: Network) -> Trace:
    hops, copies = follow(stream.source, stream.channel, plane, network)
    members = frozenset(stream.members)
    return Trace(hops, members.intersection(copies), members.difference(copies))


def follow(
    source: int, channel: Channel, plane: Forwarding, network: Network
) -> tuple[tuple[Hop, ...], Counter[int]]:
    """Return a packet's hops, and how many copies each AS's hosts get.

    Tunnels are in order of arrival.

    A copy that takes a leg for the second time, as in a loop, is followed no further.
    """
    entrance, order, copies = plane.entrance(source, channel), count(), Counter[int]()
    queue = [(0.0, next(order), TTL, entrance)]
    hops: dict[Hashable, tuple[float, Hop]] = {}
    if entrance.to.kind is Kind.ROUTER:
        hops[entrance] = 0.0, Hop(None, source, None)
    visited: set[Place | Leg] = set()
    while queue:
        at_s, serial, ttl, arrival = heapq.heappop(queue)
        place = arrival.to
        once = place if place.kind in FIRST_COPY_ONLY else arrival
        is_repeat = once in visited
        visited.add(once)
        if place.kind is Kind.RECEIVER:
            copies[place.node] += 1
        if is_repeat or place.kind is Kind.RECEIVER or ttl <= 1:
            continue
        for leg in plane.legs(channel, arrival):
            way = plane.way(leg, network)
            copy = (serial, leg.packet) if leg.packet else next(order)
            for step, hop in enumerate(_hops(place, leg, way)):
                hops[copy, way.nodes[: step + 1], hop] = (
                    at_s + (delay_s(way) if leg.is_tunnel else 0),
                    hop,
                )
            if way.arrives:
                heapq.heappush(queue, (at_s + delay_s(way), next(order), leg.ttl_after(ttl), leg))
    return tuple(hop for _, hop in sorted(hops.values(), key=itemgetter(0))), copies


def find_loop(stream: Stream, plane: Forwarding, network: Network) -> list[int]:
    """Return the routers of a loop that the stream goes round, or an empty list."""
    starts, seen = [plane.entrance(stream.source, stream.channel)], set[Place]()

    def legs(arrival: Leg) -> list[Leg]:
        every = () if arrival.to.kind is Kind.RECEIVER else plane.legs(stream.channel, arrival)
        return [leg for leg in every if leg.way(network).arrives]

    def onward(arrival: Leg) -> list[Leg]:
        """A place that passes only first copies ends any loop, and begins a new search."""
        if arrival.to.kind not in FIRST_COPY_ONLY:
            return legs(arrival)
        if arrival.to not in seen:
            seen.add(arrival.to)
            starts.extend(legs(arrival))
        return []

    for start in starts:
        if cycle := find_cycle([start], onward):
            return [leg.to.node for leg in cycle]
    return []


def _hops(place: Place, leg: Leg, way: Way) -> Iterator[Hop]:
    """What the routers would see of a leg that starts at `place`."""
    at_router, end = place.kind in (Kind.ROUTER, Kind.OUTPUT), leg.to.node
    if leg.to.kind is Kind.OUTPUT or (leg.start == end and not at_router):
        return
    tunnel = (leg.start, leg.start if leg.packet else end) if leg.is_tunnel else None
    if not at_router:
        yield Hop(None, leg.start, tunnel)
    elif leg.to.kind is Kind.XTR:
        yield Encapsulation(None, leg.start, tunnel)
    yield from (Hop(a, b, tunnel) for a, b in pairwise(way.nodes))
    if way.arrives and leg.to.kind is not Kind.ROUTER:
        yield Hop(end, None, tunnel)
