"""The program that `dot` runs: DOT on standard input, its nodes and links as JSON on output."""

from __future__ import annotations

import json
import resource
import sys
from contextlib import suppress
from typing import Any

MAX_LINKS = 100_000
_MAX_PROCESSOR_S = 20
_MAX_MEMORY_BYTES = 2**29


def main() -> None:
    import pygraphviz

    for kind, most in (
        (resource.RLIMIT_CPU, _MAX_PROCESSOR_S),
        (resource.RLIMIT_AS, _MAX_MEMORY_BYTES),
        (resource.RLIMIT_CORE, 0),
    ):
        with suppress(ValueError, OSError):  # a lower limit is in force, or the system has none
            resource.setrlimit(kind, (most, most))
    source = sys.stdin.buffer.read().decode()
    graph = pygraphviz.AGraph(string=source)
    if max(graph.number_of_nodes(), graph.number_of_edges()) > MAX_LINKS:
        sys.exit(f"more than the limit of {MAX_LINKS:,} nodes or links; convert it to an edge list")
    node_names, link_names = list(graph.node_attr), list(graph.edge_attr)
    nodes = [(node, _attributes(node, node_names)) for node in graph.nodes_iter()]
    links = [(*link, _attributes(link, link_names)) for link in graph.edges_iter()]
    json.dump([nodes, links], sys.stdout)


def _attributes(item: Any, names: list[str]) -> dict[str, str]:
    """Asked for by name, since iterating leaves out those that a default gives."""
    return {name: value for name in names if (value := item.attr[name])}


if __name__ == "__main__":
    main()
