"""What a traced packet shows of a stream's protection: its second copies, and where it has none."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from typing import Any

from testbed.engine.observations import Hop, Trace
from testbed.measure.statistics import rounded
from topologies import Topology, as_name
from topologies.redundancy import Blocks, redundant_lower_bound

Part = tuple[int, ...]
"""An AS alone, or a link's two ends in rising order."""


@dataclass(frozen=True)
class Exposure:
    """The receivers that would lose the stream if one link or AS failed, before any repair."""

    cut_off: frozenset[int]
    """The receivers to which no other way exists."""
    unprotected: frozenset[int]
    """The receivers to which another way exists, and carries no copy."""


def parts_of(hop: Hop) -> list[Part]:
    ends = sorted(end for end in (hop.upstream, hop.downstream) if end)
    return [*((end,) for end in ends), *([tuple(ends)] if len(ends) == 2 else [])]


def cut_off_by(blocks: Blocks, receivers: Iterable[int]) -> dict[Part, set[int]]:
    """Return the receivers behind each bridge and each cut AS.

    An AS's own receiver is among them.
    """
    behind: defaultdict[Part, set[int]] = defaultdict(set)
    for receiver in receivers:
        for block, node in blocks.towards_source(receiver):
            behind[node,].add(receiver)
            if block.is_bridge:
                behind[tuple(sorted(block.links))].add(receiver)
    return dict(behind)


def cuts_off_others(part: Part, cut_off: Iterable[int]) -> bool:
    """Return whether no scheme could survive a part's failure.

    A failed AS's own receiver does not count.
    """
    return any((receiver,) != part for receiver in cut_off)


def exposures(trace: Trace, blocks: Blocks) -> dict[Part, Exposure]:
    """Return the exposure of each link and each AS, but the source, that carried the packet."""
    source, behind = blocks.source, cut_off_by(blocks, trace.reached)
    onward: defaultdict[Hashable, list[tuple[Hashable, list[Part]]]] = defaultdict(list)
    for hop in trace.hops:
        start, end = hop.places
        onward[start].append((end, parts_of(hop)))

    def lost_without(part: Part) -> frozenset[int]:
        seen: set[Hashable] = {source}
        for place in (queue := list(seen)):
            fresh = {end for end, parts in onward[place] if part not in parts} - seen
            seen |= fresh
            queue += fresh
        return trace.reached - seen

    links = {tuple(sorted(link)) for link in trace.links}
    transit = {(upstream,) for upstream, _ in trace.links} - {(source,)}
    return {
        part: Exposure(cut_off := frozenset(behind.get(part, ())), lost_without(part) - cut_off)
        for part in (*sorted(links), *sorted(transit))
    }


def first_and_second(trace: Trace) -> tuple[list[tuple[int, int]], list[tuple[int, int]]]:
    """Return the copies on links that make up the first tree, and all the others.

    The first tree follows each router's primary upstream, or the tunnel that reached a site first.
    """
    onward: defaultdict[Hashable, list[Hop]] = defaultdict(list)
    for hop in trace.hops:
        if hop.upstream and trace.primary_upstreams.get(hop.downstream or 0) == hop.upstream:
            onward[hop.places[0]].append(hop)
    feeders: dict[Hashable, Hop] = {}
    for earliest in trace.hops:  # A primary that leads back to no source is passed over.
        for hop in (steps := [earliest]):
            if feeders.setdefault(hop.places[1], hop) is hop:
                steps += onward.pop(hop.places[1], ())
    first: set[Hop] = set()
    places: list[Hashable] = list(trace.reached)
    for place in places:
        if place in feeders:
            first.add(hop := feeders.pop(place))
            places.append(hop.places[0])
    copies: tuple[list[tuple[int, int]], list[tuple[int, int]]] = [], []
    for hop in trace.hops:
        if hop.upstream and hop.downstream:
            copies[hop not in first].append((hop.upstream, hop.downstream))
    return copies


def marks(trace: Trace, source: int, working: Topology) -> dict[str, Any]:
    """Return what a drawing of the tree shows of its protection."""
    return _marks(trace, Blocks(working, source))


def _marks(trace: Trace, blocks: Blocks) -> dict[str, Any]:
    exposed = exposures(trace, blocks)

    def named(parts: Iterable[Part], size: int) -> list[Any]:
        names = [[as_name(node) for node in part] for part in parts if len(part) == size]
        return names if size == 2 else [name for (name,) in names]

    unprotected = [part for part, each in exposed.items() if each.unprotected]
    unavoidable = [part for part, each in exposed.items() if cuts_off_others(part, each.cut_off)]
    first, second = first_and_second(trace)
    return {
        "first_copies": named(first, 2),
        "second_copies": named(second, 2),
        "protected_links": named((p for p in exposed if p not in {*unprotected, *unavoidable}), 2),
        "unprotected_links": named(unprotected, 2),
        "unprotected_ases": named(unprotected, 1),
        "bridges": named(unavoidable, 2),
        "cut_ases": named(unavoidable, 1),
    }


def measure_protection(
    trace: Trace, source: int, whole: Topology, working: Topology
) -> dict[str, Any]:
    """Return a channel's `protection`. `working` is what failures have left of `whole`."""
    cost = sum(whole.link(a, b).cost for a, b in trace.links)
    blocks = Blocks(working, source)
    bound = redundant_lower_bound(blocks, trace.reached)
    return {**_marks(trace, blocks), "cost": cost, "lower_bound": rounded(bound)}
