"""What the forwarding tables would deliver to each site, in a run that sends no packet."""

from __future__ import annotations

from collections.abc import Hashable
from heapq import heappop, heappush
from itertools import count, pairwise

from testbed.engine.observations import Deliveries, Delivery, Stream
from testbed.simulator.flows import FIRST_COPY_ONLY, delay_s
from testbed.simulator.forwarding import Forwarding, Kind, Leg, Place
from testbed.simulator.network import Network


def deliveries(stream: Stream, plane: Forwarding, network: Network) -> Deliveries:
    """Follow an overlay's tables as `tracer.follow` does, and keep only each site's first copy."""
    source, channel, members, order = stream.source, stream.channel, stream.members, count()
    entrance = plane.entrance(source, channel)
    first_s, core_s = delay_s(plane.way(entrance, network)), delay_s(entrance.way(network))
    queue = [(first_s, next(order), entrance, core_s, 0, 0, source)]
    has_host_links = bool(network.topology.host_links)
    sites: dict[int, Delivery] = {}
    links: list[tuple[int, int]] = []
    seen: set[Place | Leg] = set()
    while queue:
        at_s, _, arrival, core_s, hops, depth, parent = heappop(queue)
        kind, node, _ = place = arrival.to
        if (once := place if kind in FIRST_COPY_ONLY else arrival) in seen:
            continue
        seen.add(once)
        if kind is Kind.RECEIVER:
            if node in members and node != source:
                way = network.unicast(source, node)
                direct = delay_s(network.with_hosts(way)), len(way.nodes) - 1, core_s, delay_s(way)
                sites.setdefault(node, Delivery(parent, depth, at_s, hops, *direct))
            continue
        shared: dict[Hashable, tuple[int, int]] = {}
        for leg in plane.legs(channel, arrival):
            path = (way := leg.way(network)).nodes
            if len(path) == 1:
                onward = hops, depth, parent
            else:
                onward = hops + len(path) - 1, depth + 1, node
                if leg.packet:
                    shared.update(((leg.packet, link), link) for link in pairwise(path))
                else:
                    links += pairwise(path)
            if way.arrives:
                whole_s = own_s = delay_s(way)
                if has_host_links and any(ends := plane.host_ends(leg)):
                    whole_s = delay_s(network.with_hosts(way, *ends))
                heappush(queue, (at_s + whole_s, next(order), leg, core_s + own_s, *onward))
        links += shared.values()
    return Deliveries(sites, links)
