"""Repetita's graphs: a table of nodes, then a table of links that name nodes by their position."""

from __future__ import annotations

from topologies.readers import limits
from topologies.readers.draft import Draft
from topologies.readers.text.rows import NUMBER, WHOLE, Rows, Shape, check_count

_NODES = Shape("NODES COUNT", rf"NODES {WHOLE}")
_NODE_HEADER = Shape("label x y", "label x y")
_NODE = Shape("a node: LABEL X Y", r"(.+) \S+ \S+")
_EDGES = Shape("EDGES COUNT", rf"EDGES {WHOLE}")
_EDGE_HEADER = Shape("label src dest weight bw delay", "label src dest weight bw delay")
_EDGE = Shape(
    "a link: LABEL SRC DEST WEIGHT BW DELAY", rf"\S+ {WHOLE} {WHOLE} {NUMBER} {NUMBER} {NUMBER}"
)


def recognises(text: str) -> bool:
    rows = Rows(text)
    if not rows.at(_NODES):
        return False
    rows.skip()
    return rows.at(_NODE_HEADER)


def read(text: str, draft: Draft) -> None:
    rows = Rows(text)
    nodes, header = int(rows.take(_NODES)[0]), rows.where
    limits.check_nodes(header, nodes)
    rows.take(_NODE_HEADER)
    for index, (label,) in enumerate(rows.each(_NODE, until=_EDGES)):
        draft.add_node(rows.where, str(index), {"label": label})
    check_count(header, "nodes", nodes, draft.node_count)

    links, header, found = int(rows.take(_EDGES)[0]), rows.where, 0
    rows.take(_EDGE_HEADER)
    draft.attributes.default_delay_unit = "us"
    draft.remarks.append("read as a Repetita graph, with bw in kbit/s")
    for source, target, weight, rate, delay in rows.each(_EDGE):
        given = {"weight": weight, "bw": f"{rate}kbps", "delay": delay}
        draft.add_link(rows.where, source, target, given)
        found += 1
    check_count(header, "links", links, found)
