"""The Inet generator's output: two counts, nodes on a plane, then links with their lengths."""

from __future__ import annotations

from topologies.model import TopologyError
from topologies.readers import limits
from topologies.readers.draft import Draft
from topologies.readers.text import data_lines
from topologies.readers.text.rows import NUMBER, WHOLE, Rows, Shape, check_count

_HEADER = Shape("NODES LINKS", rf"{WHOLE} {WHOLE}")
_NODE = Shape("a node: ID X Y", rf"{WHOLE} {WHOLE} {WHOLE}")
_LINK = Shape("a link: FROM TO LENGTH", rf"{WHOLE} {WHOLE} {NUMBER}")


def recognises(text: str) -> bool:
    rows = Rows(text)
    if not rows.at(_HEADER):
        return False
    nodes, links = map(int, rows.take(_HEADER))
    places = []
    for index in range(2):
        if not rows.at(_NODE):
            return False
        key, x, _ = map(int, rows.take(_NODE))
        if key != index:
            return False
        places.append(x)
    # An edge list may begin with the same counts, but has only its links and perhaps a -1 below.
    return max(places) > nodes or sum(1 for _ in data_lines(text)) - links not in (1, 2)


def read(text: str, draft: Draft) -> None:
    rows = Rows(text)
    nodes, links = map(int, rows.take(_HEADER))
    header = rows.where
    limits.check_nodes(header, nodes)
    for index in range(nodes):
        key, _, _ = rows.take(_NODE)
        if key != str(index):
            raise TopologyError(f"{rows.where}: expected node {index} of {nodes}, found {key}")
        draft.add_node(rows.where, key, {})
    found = 0
    for source, target, length in rows.each(_LINK):
        draft.add_link(rows.where, source, target, {"distance": length})
        found += 1
    check_count(header, "links", links, found)
