"""A map as its source sees it: a tree of blocks, which meet at cut ASes (RFC 7811, section 4.4)."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import cast

from topologies.model import Link, Topology


@dataclass(frozen=True, eq=False)
class Block:
    """A bridge, or a largest part that stays connected without any one of its ASes."""

    root: int
    """The block's AS that is nearest to the source, which every way into the block passes."""
    links: Mapping[int, Mapping[int, Link]]
    """The block's links, by either end and then the other."""

    @property
    def is_bridge(self) -> bool:
        return len(self.links) == 2


class Blocks:
    def __init__(self, topology: Topology, source: int) -> None:
        import networkx as nx  # It is slow to import.

        graph: nx.Graph[int] = nx.Graph((link.a, link.b) for link in topology.links)
        graph.add_node(source)
        self.source = source
        self.hops: Mapping[int, int] = nx.single_source_shortest_path_length(graph, source)
        """The hops from the source to each AS that can be reached."""
        self._home: dict[int, Block] = {}
        for nodes in cast("Iterable[set[int]]", nx.biconnected_components(graph)):
            if min(nodes) in self.hops:
                links = {
                    a: {b: topology.link(a, b) for b in topology.neighbours(a) if b in nodes}
                    for a in sorted(nodes)
                }
                block = Block(min(nodes, key=self.hops.__getitem__), links)
                self._home |= dict.fromkeys(nodes - {block.root}, block)

    def towards_source(self, node: int) -> Iterator[tuple[Block, int]]:
        """Yield the blocks that every way to `node` crosses, each with the AS where it is left."""
        while block := self._home.get(node):
            yield block, node
            node = block.root

    def terminals(self, receivers: Iterable[int]) -> dict[Block, set[int]]:
        """Return the ASes that each block must carry the stream to."""
        needed: dict[Block, set[int]] = {}
        for receiver in sorted(receivers):
            for block, node in self.towards_source(receiver):
                needed.setdefault(block, set()).add(node)
        return needed
