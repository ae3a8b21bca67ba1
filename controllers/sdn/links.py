"""Finding the links between switches by LLDP."""

from __future__ import annotations

from collections.abc import Iterable

import networkx as nx

from controllers.switch import Output, PacketOut, Port
from controllers.wire import frames


def probe(switch: int, ports: Iterable[int]) -> PacketOut:
    """Return one message for all ports. Each copy has its port's number in its source address."""
    outputs = tuple(Output(port, frames.label(port)) for port in sorted(ports))
    return PacketOut(switch, outputs, frames.lldp(switch))


def graph_of(switches: Iterable[int], heard: dict[Port, Port]) -> nx.DiGraph[int]:
    """Return the links whose ends hear each other. `graph[a][b]["port"]` leads from a to b.

    It is built in order, so that ties between paths do not depend on which link was found first.
    """
    graph: nx.DiGraph[int] = nx.DiGraph()
    graph.add_nodes_from(sorted(switches))
    for near, far in sorted(heard.items()):
        if near.switch < far.switch and heard.get(far) == near:
            graph.add_edge(near.switch, far.switch, port=near.number)
            graph.add_edge(far.switch, near.switch, port=far.number)
    return graph
