"""GML, the Graph Modelling Language.

networkx's reader refuses much of the Topology Zoo, whose parallel links are not declared.
"""

from __future__ import annotations

import html
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from sys import intern

from topologies.model import TopologyError
from topologies.readers import limits
from topologies.readers.column_option import END_ROLES
from topologies.readers.draft import Draft

_START = re.compile(r'^(?:[^#\n]*["\d][ \t]+|[ \t]*)graph\s*\[', re.MULTILINE | re.IGNORECASE)
_TOKEN = re.compile(r'#.*|"[^"]*"|[\[\]"]|[^\s\[\]"]+')
_KEY = re.compile(r"[^\W\d][\w.-]*")


@dataclass(slots=True)
class _Block:
    """`kind [ ... ]`."""

    kind: str
    line: int
    values: dict[str, str] = field(default_factory=dict)
    children: list[_Block] = field(default_factory=list)

    @property
    def where(self) -> str:
        return f"line {self.line}"

    def all(self, kind: str) -> list[_Block]:
        return [child for child in self.children if child.kind == kind]

    def required(self, key: str) -> str:
        if key not in self.values:
            raise TopologyError(f"{self.where}: {self.kind} has no {key}")
        return self.values[key]


def recognises(text: str) -> bool:
    return _START.search(text[:20_000]) is not None


def read(text: str, draft: Draft) -> None:
    graphs = _parse(text).all("graph")
    if len(graphs) != 1:
        raise TopologyError(f"expected one graph, found {len(graphs)}")
    for node in graphs[0].all("node"):
        draft.add_node(node.where, node.required("id"), node.values)
    source, target = (draft.attributes.end_name(role).lower() for role in END_ROLES)
    for edge in graphs[0].all("edge"):
        draft.add_link(edge.where, edge.required(source), edge.required(target), edge.values)


def _parse(text: str) -> _Block:
    limits.check_parts(text, "[")
    open_blocks = [_Block("file", 1)]
    tokens = _tokens(text)
    for line, key in tokens:
        if key == "]" and len(open_blocks) > 1:
            open_blocks.pop()
            continue
        if not _KEY.fullmatch(key):
            raise TopologyError(f"line {line}: expected a GML key, found {key!r:.40}")
        _, value = next(tokens, (line, "]"))
        if value == "]":
            raise TopologyError(f"line {line}: {key:.40} has no value")
        if value == "[":
            limits.check_depth(line, len(open_blocks))
            block = _Block(intern(key.lower()), line)
            open_blocks[-1].children.append(block)
            open_blocks.append(block)
        else:
            open_blocks[-1].values[intern(key.lower())] = _unquoted(line, value)
    innermost = open_blocks.pop()
    if open_blocks:
        raise TopologyError(f"{innermost.where}: '{innermost.kind} [' is never closed")
    return innermost


def _unquoted(line: int, value: str) -> str:
    try:
        return html.unescape(value.strip('"')).strip()
    except ValueError:
        raise TopologyError(f"line {line}: too long a character code in {value!r:.40}") from None


def _tokens(text: str) -> Iterator[tuple[int, str]]:
    line, position = 1, 0
    for match in _TOKEN.finditer(text):
        line += text.count("\n", position, match.start())
        position = match.start()
        if match[0] == '"':
            raise TopologyError(f"line {line}: a string is never closed")
        if not match[0].startswith("#"):
            yield line, match[0]
