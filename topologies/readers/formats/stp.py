"""Steiner problems in SteinLib's format, and in PACE 2018's, which is the same without a banner."""

from __future__ import annotations

from topologies.model import TopologyError
from topologies.readers import limits
from topologies.readers.draft import Draft
from topologies.readers.text.rows import NUMBER, WHOLE, Rows, Shape, check_count

_BANNER = Shape("33D32945", r"33D32945\b.*")
_FIRST_SECTION = Shape("SECTION", r"SECTION (?:Graph|Comments?|Terminals)")
_SECTION = Shape("SECTION NAME, or EOF", r"SECTION (.+)")
_END = Shape("END", r"END")
_EOF = Shape("EOF", r"EOF")
_ANSWER = Shape("Optimal", r"Optimal\b.*")
"""Some copies give the optimum away. It is passed over, so that no solver can lean on it."""
_NODES = Shape("Nodes COUNT", rf"Nodes {WHOLE}")
_EDGES = Shape("Edges COUNT (directed problems are not read)", rf"Edges {WHOLE}")
_EDGE = Shape("E FROM TO WEIGHT, or END", rf"E {WHOLE} {WHOLE} {NUMBER}")
_TERMINALS = Shape("Terminals COUNT", rf"Terminals {WHOLE}")
_TERMINAL = Shape("T NODE, or END", rf"(T|Root) {WHOLE}")

_OTHER_PROBLEMS = ("maximumdegrees", "nodeweights")


def recognises(text: str) -> bool:
    rows = Rows(text)
    return rows.at(_BANNER) or rows.at(_FIRST_SECTION)


def read(text: str, draft: Draft) -> None:
    rows = Rows(text)
    if rows.at(_BANNER):
        rows.skip()
    readers = {"graph": _read_graph, "terminals": _read_terminals}
    seen = set()
    for (title,) in rows.each(_SECTION, until=_EOF):
        name = title.lower()
        if name in _OTHER_PROBLEMS:
            raise TopologyError(f"{rows.where}: problems with {title} are not read")
        if name in seen and name in readers:
            raise TopologyError(f"{rows.where}: a second SECTION {title}")
        seen.add(name)
        readers.get(name, _pass_over)(rows, draft)
        rows.take(_END)


def _read_graph(rows: Rows, draft: Draft) -> None:
    nodes = int(_without_answer(rows).take(_NODES)[0])
    limits.check_nodes(rows.where, nodes)
    draft.mention(rows.where, *map(str, range(1, nodes + 1)))
    edges = int(_without_answer(rows).take(_EDGES)[0])
    header, found = rows.where, 0
    while _without_answer(rows) and not rows.at(_END):
        source, target, weight = rows.take(_EDGE)
        draft.add_link(rows.where, source, target, {"weight": weight})
        found += 1
    check_count(header, "edges", edges, found)


def _read_terminals(rows: Rows, draft: Draft) -> None:
    terminals = int(_without_answer(rows).take(_TERMINALS)[0])
    header, found = rows.where, 0
    while _without_answer(rows) and not rows.at(_END):
        kind, key = rows.take(_TERMINAL)
        draft.add_terminal(rows.where, key)
        found += kind.upper() == "T"
    check_count(header, "terminals", terminals, found)


def _pass_over(rows: Rows, draft: Draft) -> None:
    while rows and not (rows.at(_END) or rows.at(_SECTION)):
        rows.skip()


def _without_answer(rows: Rows) -> Rows:
    while rows.at(_ANSWER):
        rows.skip()
    return rows
