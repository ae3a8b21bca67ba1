"""DIMACS graphs: `p edge 5 4` counts the nodes and links, and each link is `e 1 2` or `a 1 2 7`."""

from __future__ import annotations

from topologies.readers import limits
from topologies.readers.draft import Draft
from topologies.readers.text.rows import NUMBER, WHOLE, Rows, Shape, check_count

_COMMENT = Shape("a comment", r"c(?: .*)?")
_PROBLEM = Shape("p KIND NODES LINKS", rf"p (?:([a-z]+) ){WHOLE} {WHOLE}")
_NODE = Shape("a node", r"n \d+ \S+")
_LINK = Shape("a link: e FROM TO, or a FROM TO WEIGHT", rf"(?:[ea] )?{WHOLE} {WHOLE}(?: {NUMBER})?")
_MAX_COMMENTS = 10_000


def recognises(text: str) -> bool:
    return _after_comments(text).at(_PROBLEM)


def read(text: str, draft: Draft) -> None:
    rows = _after_comments(text)
    kind, nodes, links = rows.take(_PROBLEM)
    header, found = rows.where, 0
    limits.check_nodes(header, int(nodes))
    draft.mention(header, *map(str, range(1, int(nodes) + 1)))
    name = "capacity" if kind.lower() == "max" else "weight"
    while rows:
        if rows.at(_COMMENT) or rows.at(_NODE):
            rows.skip()
            continue
        source, target, number = rows.take(_LINK)
        draft.add_link(rows.where, source, target, {name: number} if number else {})
        found += 1
    if 2 * found != int(links) and found != 2 * int(links):  # either may count both directions
        check_count(header, "links", int(links), found)


def _after_comments(text: str) -> Rows:
    rows = Rows(text)
    for _ in range(_MAX_COMMENTS):
        if not rows.at(_COMMENT):
            break
        rows.skip()
    return rows
