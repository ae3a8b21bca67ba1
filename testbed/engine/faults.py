"""What the user has broken, and what that leaves of the topology."""

from __future__ import annotations

from collections import deque
from collections.abc import Hashable
from enum import Enum
from typing import NamedTuple

from topologies import Link, Topology, as_name, routes_to
from topologies.routing import ANY_PATH

_REMEMBERED = 16


class LinkState(Enum):
    UP = "up"
    DOWN = "down"
    """The link has no carrier, which both ends notice."""
    DROP = "drop"
    """The link silently discards every packet."""


class CarrierChange(NamedTuple):
    """An interface was set down or up from inside a router, which is the first of `ends`."""

    ends: tuple[int, int]
    is_up: bool
    at_s: float


class Faults:
    """The links and nodes that are failed.

    Links and nodes fail independently: repairing a node does not repair a link cut by hand.
    """

    def __init__(self, topology: Topology) -> None:
        self._topology = topology
        self.links: dict[Link, LinkState] = {}
        self.nodes: set[int] = set()
        self.silent_nodes: set[int] = set()
        """The failed nodes whose links have kept their carrier."""
        self.relays: set[int] = set()
        """The routers whose relay has been stopped."""
        self._reachable: dict[Hashable, set[int]] = {}

    def state(self, link: Link) -> LinkState:
        own, dead = self.links.get(link, LinkState.UP), self.nodes & {link.a, link.b}
        if not dead or own is LinkState.DOWN:
            return own
        return LinkState.DROP if dead <= self.silent_nodes else LinkState.DOWN

    def around(self, node: int) -> dict[Link, LinkState]:
        links = [self._topology.link(node, far) for far in self._topology.neighbours(node)]
        return {link: self.state(link) for link in links}

    def by_name(self) -> tuple[dict[tuple[str, str], str], list[str]]:
        broken = ((k, state) for k, state in self.links.copy().items() if state is not LinkState.UP)
        links = {(as_name(link.a), as_name(link.b)): state.value for link, state in broken}
        return links, list(map(as_name, sorted(self.nodes.copy())))

    def out(self) -> set[Link]:
        """Return the links that carry nothing, by their own fault or a router's."""
        broken = {link for link, state in self.links.copy().items() if state is not LinkState.UP}
        return broken.union(*(self._topology.links_at(n).values() for n in self.nodes.copy()))

    def working(self) -> Topology:
        broken = [(k.a, k.b) for k, state in self.links.items() if state is not LinkState.UP]
        is_whole = not (broken or self.nodes)
        return (
            self._topology if is_whole else self._topology.without(links=broken, nodes=self.nodes)
        )

    def reachable_from(
        self, source: int, policy: str = ANY_PATH, without: frozenset[Link] = frozenset()
    ) -> set[int]:
        """Return the routers that a working path, which the policy allows, joins to `source`."""
        faults = source, policy, without, frozenset(self.nodes), frozenset(self.links.items())
        if (reached := self._reachable.get(faults)) is None:
            if len(self._reachable) > _REMEMBERED:
                self._reachable.clear()
            is_by_hops = policy == "shortest" and not self._topology.is_router_level
            if ((is_by_hops or policy == ANY_PATH) and not without) or source in self.nodes:
                reached = self._search_from(source)
            else:
                reached = set(routes_to(self._topology, source, policy, self.out() | without))
            self._reachable[faults] = reached
        return reached

    def _search_from(self, source: int) -> set[int]:
        broken = {(k.a, k.b) for k, state in self.links.items() if state is not LinkState.UP}
        reached = {source} - self.nodes
        queue = deque(reached)
        while queue:
            node = queue.popleft()
            for far in self._topology.neighbours(node):
                is_new = far not in reached and far not in self.nodes
                if is_new and (min(node, far), max(node, far)) not in broken:
                    reached.add(far)
                    queue.append(far)
        return reached
