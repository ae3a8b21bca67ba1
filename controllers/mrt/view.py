"""What the controller knows of the network: its map, and each router's latest `Status`."""

from __future__ import annotations

import networkx as nx

from controllers.agent import Channel
from controllers.mrt.messages import Status, Table
from topologies import Topology
from topologies.redundancy import Blocks


class NetworkView:
    def __init__(self, topology: Topology, home: int) -> None:
        """`home` is the controller's own AS."""
        self.topology, self._home = topology, home
        self.statuses: dict[int, Status] = {}
        self.tables: dict[int, Table | None] = {}
        """The table that each router has reported.

        It is `None` for a router that has been out of reach since.
        """
        self.routes: dict[int, list[int]] = {}
        """The route from the controller to each router that working links lead to."""
        self._dead_links: frozenset[tuple[int, int]] | None = None
        self._blocks: dict[int, Blocks] = {}
        self._review_links()

    def learn(self, status: Status) -> bool:
        """Take in a status, and return whether the links, sources or receivers have changed."""
        old = self.statuses.get(status.node)
        self.statuses[status.node], self.tables[status.node] = status, status.table
        dead, *wishes = (old.dead, old.joined, old.sourced) if old else ((), (), ())
        has_new_links = dead != status.dead and self._review_links()
        return has_new_links or wishes != [status.joined, status.sourced]

    def sources(self) -> dict[Channel, int]:
        return {channel: node for node, s in self.statuses.items() for channel in s.sourced}

    def receivers(self, channel: Channel) -> frozenset[int]:
        """Return a channel's receivers.

        Those that are cut off are included, so that delivery resumes as soon as a path does.
        """
        return frozenset(node for node, status in self.statuses.items() if channel in status.joined)

    def blocks(self, source: int) -> Blocks:
        """Return the blocks of the working map from a source.

        It is one object until a link changes.
        """
        if source not in self._blocks:
            self._blocks[source] = Blocks(self.working, source)
        return self._blocks[source]

    def _review_links(self) -> bool:
        """A link is dead if either end says so. Says whether any has changed."""
        dead = frozenset(
            (min(node, far), max(node, far))
            for node, status in self.statuses.items()
            for far in set(status.dead).intersection(self.topology.neighbours(node))
        )
        if dead == self._dead_links:
            return False
        self._dead_links, self._blocks = dead, {}
        self.working = self.topology.without(links=dead)
        graph: nx.Graph[int] = nx.Graph()
        graph.add_node(self._home)
        graph.add_weighted_edges_from((k.a, k.b, k.delay_ms + 0.1) for k in self.working.links)
        self.routes = nx.single_source_dijkstra_path(graph, self._home)
        self.tables |= dict.fromkeys(self.tables.keys() - self.routes.keys())
        return True
