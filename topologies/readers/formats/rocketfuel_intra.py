"""Rocketfuel's backbones: `San+Jose,+CA4062 Anaheim,+CA4101 4`, a line for each direction.

weights.intra and latencies.intra have the same shape and no header. A lone file is told by its
numbers: the published latencies are whole milliseconds, and the weights go in halves.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from topologies.model import TopologyError
from topologies.readers import limits
from topologies.readers.attributes import COST, DELAY, read_value
from topologies.readers.draft import Draft
from topologies.readers.text import data_lines, read_text
from topologies.readers.text.rows import NUMBER, Rows, Shape

_ROUTER = r"((?!\d)[^\s;|\"]*\d)"
_START = Shape("two routers", rf"{_ROUTER} {_ROUTER} \S+")
_LINK = Shape("a link: ROUTER ROUTER NUMBER", rf"(\S+) (\S+) {NUMBER}")
_SPACE_IN_PLACE = re.compile(r"[\w,.]\+[^\W\d]")
_FILES = {"latency": "latencies.intra", "weight": "weights.intra"}


@dataclass(frozen=True, slots=True)
class _Arc:
    where: str
    source: str
    target: str
    value: float


def recognises(text: str) -> bool:
    # Only the + that stands for a space tells these from an edge list such as `r1 r2 4`.
    head = islice(data_lines(text), 200)
    return Rows(text).at(_START) and any(_SPACE_IN_PLACE.search(line) for _, line in head)


def read(text: str, draft: Draft) -> None:
    arcs = list(_arcs(text, "latency"))
    in_halves = {arc.value % 1 for arc in arcs} - {0} == {0.5}
    if in_halves:
        draft.delay_remark = "the file's numbers go in halves, so they are taken as weights"
    else:
        unit = draft.options.delay_unit or "ms"
        draft.delay_source = f"the file's numbers, taken as latencies in {unit}"
    for arc in arcs:
        _add_ends(arc, draft)
        attributes = {"weight" if in_halves else "latency": arc.value}
        draft.add_link(arc.where, arc.source, arc.target, attributes)


def read_folder(folder: Path, draft: Draft) -> None:
    """Read an ISP's folder, where the files' names say which holds what."""
    paths = {name: path for name, file in _FILES.items() if (path := _find(folder, file))}
    if not paths:
        raise TopologyError(f"a folder must hold Rocketfuel's {' or '.join(_FILES.values())}")
    links: dict[frozenset[str], dict[str, _Arc]] = {}
    for name, path in paths.items():
        try:
            text = read_text(path)
            limits.check_lines(text)
            for arc in _arcs(text, name):
                _add_ends(arc, draft)
                given = links.setdefault(frozenset((arc.source, arc.target)), {})
                if name not in given or arc.value < given[name].value:
                    given[name] = arc
        except TopologyError as error:
            raise TopologyError(f"{path.name}: {error}") from None
    for given in links.values():
        name, arc = next(iter(given.items()))
        where = f"{paths[name].name}: {arc.where}"
        for missing in paths.keys() - given.keys():
            raise TopologyError(f"{where}: this link is not in {paths[missing].name}")
        draft.add_link(where, arc.source, arc.target, {k: v.value for k, v in given.items()})


def _add_ends(arc: _Arc, draft: Draft) -> None:
    draft.mention(arc.where, arc.source, arc.target)
    for router in arc.source, arc.target:
        draft.describe(router, {"location": router.rstrip("0123456789").replace("+", " ")})


def _find(folder: Path, name: str) -> Path | None:
    """The file of that name, which may have gained an ending such as .gz."""
    try:
        return min((p for p in folder.iterdir() if p.name.lower().startswith(name)), default=None)
    except OSError as error:
        raise TopologyError(f"cannot read it: {error.strerror}") from None


def _arcs(text: str, name: str) -> Iterator[_Arc]:
    limits.check_ends(text, data_lines(text), None)
    rows = Rows(text)
    for source, target, number in rows.each(_LINK):
        try:
            value, _ = read_value(name, number, COST if name == "weight" else DELAY)
        except TopologyError as error:
            raise TopologyError(f"{rows.where}: {error}") from None
        yield _Arc(rows.where, source, target, value)
