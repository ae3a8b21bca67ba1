"""Topology files. Content, never the file's name, says which reader is used."""

from __future__ import annotations

import re
from itertools import islice
from pathlib import Path

from topologies.model import Topology, TopologyError
from topologies.readers import as_rel, edge_list, gml, graphml, node_link
from topologies.readers.draft import Draft
from topologies.readers.text import data_lines, read_text

_READERS = (
    (node_link.recognises, node_link.read),
    (graphml.recognises, graphml.read),
    (gml.recognises, gml.read),
    (as_rel.recognises, as_rel.read),
)

_UNSUPPORTED = {
    "SteinLib or PACE": r"\A(33D32945|SECTION\s+(Graph|Comment))",
    "Rocketfuel": r"\A-?\d+ +@\S.*->|^\S+,\+\S+\d\s+\S+\d\s+[\d.]+$",
    "BRITE": r"\ATopology:\s*\(",
    "Inet": r"\A\d+\s+\d+\n0[ \t]+\d+[ \t]+\d+\n1[ \t]+\d+[ \t]+\d+$",
    "GT-ITM": r"\AGRAPH\s+\(#nodes",
    "Graphviz": r"\A(strict\s+)?(di)?graph\b[^\n\[]*\s*\{",
    "Pajek": r"\A\*(vertices|network)",
}
"""How other formats begin. Any of them might pass for an edge list."""


def read_file(path: Path) -> Topology:
    """The topology in a file, with all its components."""
    draft = Draft(path.name)
    try:
        text = read_text(path)
        _refuse_unsupported(text)
        read = next((read for recognises, read in _READERS if recognises(text)), edge_list.read)
        read(text, draft)
        return draft.finish()
    except TopologyError as error:
        raise TopologyError(f"{path}: {error}") from None


def _refuse_unsupported(text: str) -> None:
    head = "\n".join(line.strip()[:300] for _, line in islice(data_lines(text), 50))
    for name, pattern in _UNSUPPORTED.items():
        if re.search(pattern, head, re.MULTILINE | re.IGNORECASE):
            raise TopologyError(
                f"{name} files are not supported; "
                "use GraphML, GML, CAIDA as-rel, node-link JSON or an edge list"
            )
