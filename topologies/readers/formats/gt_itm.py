"""GT-ITM's graphs, as its `sgb2alt` writes them.

In a transit-stub graph, `T:0.1` is a transit router, and `S:0.1/2.3` is router 3 of the stub
domain 2 that hangs from it.
"""

from __future__ import annotations

import re

from topologies.readers import limits
from topologies.readers.draft import Draft
from topologies.readers.text.rows import NUMBER, WHOLE, Rows, Shape, check_count

_GRAPH = Shape("GRAPH", r"GRAPH \(#nodes.*")
_COUNTS = Shape("the numbers of nodes and arcs", rf"{WHOLE} {WHOLE}(?: .*)?")
_VERTICES = Shape("VERTICES", r"VERTICES\b.*")
_EDGES = Shape("EDGES", r"EDGES\b.*")
_VERTEX = Shape("a vertex: INDEX NAME X Y", rf"{WHOLE} (\S+)(?: .*)?")
_EDGE = Shape("an edge: FROM TO LENGTH", rf"{WHOLE} {WHOLE} {NUMBER}(?: \S+){{0,2}}")
_ROUTER = re.compile(r"(T:\d+|S:\d+\.\d+/\d+)\.\d+")


def recognises(text: str) -> bool:
    return Rows(text).at(_GRAPH)


def read(text: str, draft: Draft) -> None:
    rows = Rows(text)
    rows.take(_GRAPH)
    nodes, arcs = map(int, rows.take(_COUNTS))
    header = rows.where
    limits.check_nodes(header, nodes)

    rows.take(_VERTICES)
    for key, name in rows.each(_VERTEX, until=_EDGES):
        domain = match[1] if (match := _ROUTER.fullmatch(name)) else None
        draft.add_node(rows.where, key, {"label": name, "domain": domain})
        if domain and domain.startswith("S"):
            draft.add_to_domain(key, domain)
    check_count(header, "nodes", nodes, draft.node_count)

    rows.take(_EDGES)
    draft.delay_source = f"the file's link lengths, taken as {draft.options.delay_unit or 'ms'}"
    found = 0
    for source, target, length in rows.each(_EDGE):
        draft.add_link(rows.where, source, target, {"delay": length})
        found += 1
    if found != arcs:  # else each arc has a line of its own
        check_count(header, "arcs, two to an edge", arcs, 2 * found)
