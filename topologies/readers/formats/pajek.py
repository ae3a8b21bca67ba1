"""Pajek's networks (.net). networkx reads the lines, a section at a time.

Given a whole file, it would merge vertices of one label, take a list of neighbours for a weighted
link, and take a comment or a later section's heading for a link.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from topologies.model import TopologyError
from topologies.readers import limits
from topologies.readers.draft import Draft
from topologies.readers.text import data_lines, libraries
from topologies.readers.text.rows import NUMBER

_START = re.compile(r"\s*\*(vertices|network)\b", re.IGNORECASE)
_WEIGHT = re.compile(NUMBER, re.IGNORECASE)
_QUOTED_OR_WORD = re.compile(r'("[^"]*")|[^\s"]+')
_LINK_SECTIONS = "*edges", "*arcs", "*edgeslist", "*arcslist", "*matrix"
_VERTEX_DATA_SECTIONS = "*partition", "*vector", "*permutation", "*cluster", "*hierarchy"


@dataclass
class _Section:
    where: str
    name: str
    arguments: list[str]
    lines: list[tuple[str, str]] = field(default_factory=list)


def recognises(text: str) -> bool:
    return _START.match(next(data_lines(text), (0, ""))[1]) is not None


def read(text: str, draft: Draft) -> None:
    libraries.check_size("Pajek", len(text))
    keys: dict[str, str] | None = None
    in_network = True
    for section in _sections(text):
        if section.name == "*network":
            in_network = True
        elif section.name in _VERTEX_DATA_SECTIONS:
            in_network = False
            draft.notes.append(f"{section.where}: the {section.name} section is ignored")
        elif section.name == "*vertices":
            if in_network and keys is not None:
                raise TopologyError(f"{section.where}: a second network; keep one to a file")
            keys = _add_vertices(section, draft) if in_network else keys
        elif section.name in _LINK_SECTIONS and keys is not None:
            _add_links(section, keys, draft)
        else:
            expected = "*Vertices" if keys is None else "*Edges, *Arcs or *Matrix"
            raise TopologyError(f"{section.where}: expected {expected}, found {section.name!r:.40}")


def _sections(text: str) -> list[_Section]:
    sections = []
    for number, line in data_lines(text):
        if line.lstrip().startswith("*"):
            name, *arguments = line.lower().split()
            sections.append(_Section(f"line {number}", name, arguments))
        else:
            sections[-1].lines.append((f"line {number}", line))
    return sections


def _parsed(where: str, headings: list[str], lines: list[str]) -> Any:
    import networkx as nx

    # It splits lines as a shell does, but in Pajek an apostrophe or a backslash is plain text.
    escaped = [
        _QUOTED_OR_WORD.sub(lambda word: word[1] or f'"{word[0]}"', line.replace("\\", "\\\\"))
        if "'" in line or "\\" in line
        else line
        for line in lines
    ]
    with libraries.as_bad_file(f"Pajek at {where}"):
        return nx.parse_pajek([*headings, *escaped])


def _add_vertices(section: _Section, draft: Draft) -> dict[str, str]:
    """Each vertex's key in the draft, by its number: its label, if all have their own."""
    if not section.arguments or not re.fullmatch(r"[0-9]{1,18}", section.arguments[0]):
        raise TopologyError(f"{section.where}: *Vertices needs the number of vertices")
    count = int(section.arguments[0])
    limits.check_nodes(section.where, count)
    listed: dict[str, tuple[str, str, dict[str, object]]] = {}
    for where, line in section.lines:
        labelled = line if len(line.split()) > 1 else f'{line} ""'
        ((label, given),) = _parsed(where, ["*vertices 1"], [labelled]).nodes(data=True)
        if (number := given["id"]) in listed:
            raise TopologyError(f"{where}: vertex {number:.40} is declared twice")
        drawing = ("id", "x", "y", "shape")
        listed[number] = where, label, {k: v for k, v in given.items() if k not in drawing}

    first = 0 if "0" in listed else 1
    keys = {str(number): str(number) for number in range(first, first + count)}
    for number, (where, _, _) in listed.items():
        _check_vertex(where, number, keys)
    by_label = len({label for _, label, _ in listed.values() if label}) == count
    for number in keys:
        where, label, given = listed.get(number, (section.where, "", {}))
        if by_label:
            keys[number] = label
        elif label:
            given["label"] = label
        draft.add_node(where, keys[number], given)
    return keys


def _add_links(section: _Section, keys: dict[str, str], draft: Draft) -> None:
    lines = []
    for where, line in _link_lines(section, list(keys)):
        words = line.split()
        if len(words) < 2:
            raise TopologyError(f"{where}: expected two vertices, found {line!r:.60}")
        for number in words[:2]:
            _check_vertex(where, number, keys)
        if words[2:] and ("," in words[2] or not _WEIGHT.fullmatch(words[2])):
            raise TopologyError(f"{where}: the weight is {words[2]!r:.40}; expected such as 1.5")
        lines.append(line)
    graph = _parsed(section.where, ["*vertices 0", "*arcs"], lines)
    for source, target, given in graph.edges(data=True):
        draft.add_link(f"the link from {source} to {target}", keys[source], keys[target], given)


def _link_lines(section: _Section, numbers: list[str]) -> Iterator[tuple[str, str]]:
    """A section's links in the form of *Arcs, one to a line."""
    if section.name.endswith("list"):
        for where, line in section.lines:
            source, *targets = line.split()
            yield from ((where, f"{source} {target}") for target in targets)
    elif section.name == "*matrix":
        rows = [(where, line.split()) for where, line in section.lines]
        if len(rows) != len(numbers) or any(len(row) != len(numbers) for _, row in rows):
            raise TopologyError(f"{section.where}: expected {len(numbers)} rows of as many values")
        for source, (where, row) in zip(numbers, rows, strict=True):
            for target, weight in zip(numbers, row, strict=True):
                if weight.strip("0."):
                    yield where, f"{source} {target} {weight}"
    else:
        yield from section.lines


def _check_vertex(where: str, number: str, keys: dict[str, str]) -> None:
    if number not in keys:
        raise TopologyError(f"{where}: {number!r:.40} is not one of the {len(keys)} vertices")
