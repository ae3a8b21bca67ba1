"""Chooses each member's second parent.

A member merges its two copies, so it depends only on the links and ASes that both of its ways
depend on. Members are taken one by one, and choose among those taken before them. So first and
second parents together form no cycle, in which a packet that cannot be merged would multiply.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Mapping
from heapq import heappop, heappush
from typing import NamedTuple

from controllers.lcast.strategies import Tree
from controllers.lcast.tunnels import Way
from controllers.wire.family import sort_key


class _Option(NamedTuple):
    """The least is the best."""

    is_alone: bool
    shared_links: int
    shared_ases: int
    hops: int
    order: str
    shared: Way
    second: str = ""


def choose_second_parents(
    itr: str, tree: Tree, tunnel: Callable[[str, str], Way | None], fanouts: Mapping[str, int]
) -> dict[str, str | None]:
    """Return each member's second parent, or `None` if none would protect anything.

    Parents come first.

    `tunnel` gives the way from a parent to a child, if there is one. Nobody is the second parent of
    more members than its fan-out. The member that can be protected best is taken next.
    """
    children = defaultdict(list)
    for member, parent in tree.items():
        children[parent].append(member)
    room = dict(fanouts)
    taken = {itr: Way()}
    first_ways: dict[str, Way] = {}
    options: dict[str, list[_Option]] = {}
    """A heap for each member that waits, and whose first parent has been taken."""
    seconds: dict[str, str | None] = {}

    def offer(second: str, member: str) -> None:
        if not room[second] or second == tree[member] or not (last := tunnel(second, member)):
            return
        first, way = first_ways[member], taken[second].then(last)
        links, ases = first.links & way.links, first.ases & way.ases
        if links != first.links or ases != first.ases:
            shared = Way(links, ases, first.hops)
            costs = links.bit_count(), ases.bit_count(), way.hops
            heappush(options[member], _Option(False, *costs, sort_key(second), shared, second))

    def admit_children(parent: str) -> None:
        for member in children[parent]:
            way = first_ways[member] = taken[parent].then(tunnel(parent, member) or Way())
            alone = _Option(True, way.links.bit_count(), way.ases.bit_count(), way.hops, "", way)
            options[member] = [alone]
            for second in taken:
                offer(second, member)

    def best(member: str) -> tuple[_Option, str, str]:
        heap = options[member]
        while not heap[0].is_alone and not room[heap[0].second]:
            heappop(heap)
        return heap[0], sort_key(member), member

    admit_children(itr)
    while options:
        option, _, member = min(map(best, options))
        del options[member]
        taken[member], seconds[member] = option.shared, option.second or None
        if not option.is_alone:
            room[option.second] -= 1
        for waiting in options:
            offer(member, waiting)
        admit_children(member)
    return seconds
