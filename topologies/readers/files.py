"""Choosing a file's reader by its content, and running it."""

from __future__ import annotations

from pathlib import Path

from topologies.garbage import collector_paused
from topologies.model import Topology, TopologyError
from topologies.readers import limits
from topologies.readers.draft import Draft
from topologies.readers.formats import (
    as_rel,
    brite,
    dot,
    gexf,
    gml,
    graphml,
    gt_itm,
    inet,
    matrix_market,
    node_link,
    pajek,
    rocketfuel_cch,
    rocketfuel_intra,
    sndlib,
    stp,
)
from topologies.readers.tables import count_lines, edge_list, matrix
from topologies.readers.text import read_text, unsupported
from topologies.reading import ReadOptions

_NESTED_READERS = (
    (node_link.recognises, node_link.read),
    (gexf.recognises, gexf.read),
    (sndlib.recognises, sndlib.read),
    (graphml.recognises, graphml.read),
    (dot.recognises, dot.read),
    (gml.recognises, gml.read),
)
_LINE_READERS = (
    (matrix_market.recognises, matrix_market.read),
    (pajek.recognises, pajek.read),
    (stp.recognises, stp.read),
    (brite.recognises, brite.read),
    (gt_itm.recognises, gt_itm.read),
    (inet.recognises, inet.read),
    (rocketfuel_cch.recognises, rocketfuel_cch.read),
    (rocketfuel_intra.recognises, rocketfuel_intra.read),
    (as_rel.recognises, as_rel.read),
)


def read(path: Path, options: ReadOptions) -> Topology:
    try:
        with collector_paused():
            return _drafted(path, options).finish()
    except TopologyError as error:
        raise TopologyError(" ".join(f"{path}: {error}".splitlines())) from None


def _drafted(path: Path, options: ReadOptions) -> Draft:
    if _is_folder(path):
        draft = Draft(path.resolve().name, options)
        rocketfuel_intra.read_folder(path, draft)
        return draft
    draft = Draft(path.name, options)
    text = read_text(path, draft.notes, options.encoding)
    head = text[: limits.MAX_LINE_LENGTH]
    unsupported.refuse_text(head)
    reader = next((r for recognises, r in _NESTED_READERS if recognises(head)), None)
    if reader is None:
        limits.check_lines(text)
        reader = next((r for recognises, r in _LINE_READERS if recognises(text)), _read_table)
    reader(text, draft)
    return draft


def _read_table(text: str, draft: Draft) -> None:
    if not draft.options.matrix and (links := count_lines.cut_after_ns3_links(text, draft.remarks)):
        edge_list.read(links, draft)
    elif not matrix.read_if_matrix(text, draft):
        edge_list.read(text, draft)


def _is_folder(path: Path) -> bool:
    try:
        return path.is_dir()
    except OSError:
        return False  # reading it will name the cause
