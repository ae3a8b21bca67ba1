"""Node-link JSON, as networkx, D3, TopoHub and our own `export` write it."""

from __future__ import annotations

import json
import re
from collections.abc import Mapping
from typing import Any

from topologies.export import VERSION, VERSION_KEY
from topologies.model import TopologyError
from topologies.readers.draft import Draft
from topologies.readers.text import data_lines

_DOMAIN = re.compile(r"([0-9]{1,18})(?:\.0)?")


def recognises(text: str) -> bool:
    return next(data_lines(text), (0, ""))[1].lstrip().startswith(("{", "["))


def read(text: str, draft: Draft) -> None:
    try:
        document = json.loads(text)
    except json.JSONDecodeError as error:
        raise TopologyError(f"line {error.lineno}: broken JSON: {error.msg}") from None
    except (RecursionError, ValueError):
        raise TopologyError("JSON that is nested too deeply, or has too long a number") from None
    read_document(document, draft)


def read_document(document: Any, draft: Draft) -> None:
    """Read JSON that is already parsed."""
    if not isinstance(document, dict):
        raise TopologyError('node-link JSON must be an object with "nodes" and "edges"')
    if isinstance(graph := document.get("graph"), dict) and VERSION_KEY in graph:
        _read_header(graph, draft)

    nodes = _objects(document, "nodes")
    # D3's older files have no ids: links name nodes by their position, or by their name.
    anonymous = not any("id" in node for node in nodes)
    edges = _objects(document, "links" if "links" in document else "edges")
    by_name = any(isinstance(edge.get("source"), str) for edge in edges)
    for index, node in enumerate(nodes):
        where = f"node {index + 1}"
        if anonymous:
            key = _key(where, node, "name") if by_name else str(index)
        else:
            key = _key(where, node, "id")
        draft.add_node(where, key, node)
        # In other people's maps, a `domain` that is no number is a DNS name.
        if number := _DOMAIN.fullmatch(str(node.get("domain"))):
            draft.domains[key] = int(number[1])
    for index, edge in enumerate(edges):
        where = f"edge {index + 1}"
        draft.add_link(where, _key(where, edge, "source"), _key(where, edge, "target"), edge)


def _read_header(graph: Mapping[str, Any], draft: Draft) -> None:
    version = graph[VERSION_KEY]
    if str(version) not in map(str, range(1, VERSION + 1)):
        raise TopologyError(
            f"{VERSION_KEY} is {version!r:.40}, and this testbed reads up to {VERSION}; upgrade it"
        )
    draft.name = str(graph.get("name", draft.name))
    draft.delay_source = str(graph.get("delay_model", draft.delay_source))
    match graph.get("focus_link"):
        case [near, far]:
            draft.focus_link = (str(near), str(far))
        case None:
            pass
        case other:
            raise TopologyError(f"focus_link is {other!r:.40}; expected the ids of two nodes")


def _objects(document: Mapping[str, Any], name: str) -> list[dict[str, Any]]:
    items = document.get(name)
    if not isinstance(items, list) or not all(isinstance(item, dict) for item in items):
        raise TopologyError(f'node-link JSON needs "{name}", a list of objects')
    return items


def _key(where: str, item: Mapping[str, Any], name: str) -> str:
    value = item.get(name)
    if value is None:
        raise TopologyError(f'{where}: no "{name}"')
    return str(int(value) if isinstance(value, float) and value.is_integer() else value).strip()
