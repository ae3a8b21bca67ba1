"""The BRITE generator's output. Its coordinates are on a plane, so they are left out."""

from __future__ import annotations

from topologies.readers import limits
from topologies.readers.draft import Draft
from topologies.readers.text.rows import NUMBER, WHOLE, Rows, Shape, check_count

_START = Shape("Topology:", r"Topology ?: ?\(.*")
_HEADER = Shape(
    "Topology: ( N Nodes, M Edges )", rf"Topology ?: ?\( ?{WHOLE} Nodes, ?{WHOLE} Edges ?\)"
)
_MODEL = Shape("Model or Nodes:", r"Model\b.*")
_NODES = Shape("Nodes:", r"Nodes ?:.*")
_EDGES = Shape("Edges:", r"Edges ?:.*")
_NODE = Shape(
    "a node: ID X Y IN-DEGREE OUT-DEGREE AS TYPE",
    rf"{WHOLE} {NUMBER} {NUMBER} \d+ \d+ (-?[0-9]+) ([a-z]\w*)",
)
_EDGE = Shape(
    "an edge: ID FROM TO LENGTH DELAY BANDWIDTH AS AS TYPE",
    rf"\d+ {WHOLE} {WHOLE} {NUMBER} {NUMBER} {NUMBER} -?\d+ -?\d+ [a-z]\w*(?: [UD])?",
)


def recognises(text: str) -> bool:
    return Rows(text).at(_START)


def read(text: str, draft: Draft) -> None:
    rows = Rows(text)
    nodes, edges = map(int, rows.take(_HEADER))
    header = rows.where
    limits.check_nodes(header, nodes)
    while rows.at(_MODEL):
        rows.skip()

    rows.take(_NODES)
    for key, _, _, system, kind in rows.each(_NODE, until=_EDGES):
        draft.add_node(rows.where, key, {"AS": system} if _is_set(system) else {})
        if kind.upper().startswith("RT") and _is_set(system):
            draft.add_to_domain(key, system)
    check_count(header, "nodes", nodes, draft.node_count)

    rows.take(_EDGES)
    found = 0
    for source, target, *values in rows.each(_EDGE):
        named = zip(("distance", "delay", "bandwidth"), values, strict=True)
        draft.add_link(rows.where, source, target, {k: v for k, v in named if _is_set(v)})
        found += 1
    check_count(header, "edges", edges, found)


def _is_set(number: str) -> bool:
    return float(number.replace(",", ".")) != -1
