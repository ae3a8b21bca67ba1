"""Node-link JSON, as networkx, D3, TopoHub and our own `export` write it.

All JSON is parsed here, and MiniEdit's is then handed on.
"""

from __future__ import annotations

import json
import re
from collections.abc import Iterator, Mapping
from itertools import islice
from typing import Any

from topologies.export import ASES_SINCE, HOST_LINK_KEYS, TO_HOSTS, VERSION, VERSION_KEY
from topologies.model import HostLink, Switch, SwitchHost, TopologyError
from topologies.readers import limits
from topologies.readers.column_option import END_ROLES
from topologies.readers.draft import Draft
from topologies.readers.formats import miniedit
from topologies.readers.text import data_lines, unsupported

_DOMAIN = re.compile(r"([0-9]{1,18})(?:\.0)?")
_STRUCTURE = re.compile(r'"[^"\\]*(?:\\.[^"\\]*)*"|[\[\]{}]')


class _ItemError(TopologyError):
    """A fault in one of the nodes or edges. Parsed JSON has no lines, so `read` looks it up."""

    def __init__(self, cause: TopologyError, items: str, index: int) -> None:
        super().__init__(str(cause))
        self.items, self.index = items, index


def recognises(text: str) -> bool:
    return next(data_lines(text), (0, ""))[1].lstrip().startswith(("{", "["))


def read(text: str, draft: Draft) -> None:
    limits.check_parts(text, "[{")
    try:
        document = json.loads(text)
    except json.JSONDecodeError as error:
        raise TopologyError(f"line {error.lineno}: broken JSON: {error.msg}") from None
    except ValueError:
        raise TopologyError("JSON with too long a number") from None
    except RecursionError:
        _check_depth(text)
        raise
    if _depth(document) > limits.MAX_DEPTH:
        _check_depth(text)
    unsupported.refuse_json(document)
    if miniedit.is_its_document(document):
        miniedit.read_document(document, draft)
        return
    try:
        read_document(document, draft)
    except _ItemError as error:
        raise TopologyError(f"line {_line_of(text, error.items, error.index)}: {error}") from None


def read_document(document: Any, draft: Draft) -> None:
    """Read JSON that is already parsed."""
    if not isinstance(document, dict):
        raise TopologyError('node-link JSON must be an object with "nodes" and "edges"')
    graph = document.get("graph")
    header = graph if isinstance(graph, dict) and VERSION_KEY in graph else {}
    if header:
        _read_header(header, draft)
    has_ases = int(header.get(VERSION_KEY, 0)) >= ASES_SINCE

    nodes = _objects(document, "nodes")
    # D3's older files have no ids: links name nodes by their position, or by their name.
    anonymous = not any("id" in node for node in nodes)
    edges_name = "links" if "links" in document else "edges"
    edges = _objects(document, edges_name)
    source, target = map(draft.attributes.end_name, END_ROLES)
    by_name = any(isinstance(edge.get(source), str) for edge in edges)
    for index, node in enumerate(nodes):
        where = f"node {index + 1}"
        try:
            if anonymous:
                key = _key(where, node, "name") if by_name else str(index)
            else:
                key = _key(where, node, "id")
            draft.add_node(where, key, node)
            if has_ases and "asn" in node:
                draft.add_to_as(where, key, node["asn"], node.get("as_label"))
            if header and "hosts" in node:
                draft.hosts[key] = _hosts(where, node["hosts"])
            if header and "host_links" in node:
                draft.host_links[key] = _host_links(where, node["host_links"])
            if header and "interfaces" in node:
                draft.interfaces[key] = _interfaces(where, node["interfaces"])
            if header and "switch" in node:
                draft.switches[key] = _switch(where, node["switch"])
        except TopologyError as error:
            raise _ItemError(error, "nodes", index) from None
        # In other people's maps, a `domain` that is no number is a DNS name.
        if number := _DOMAIN.fullmatch(str(node.get("domain"))):
            draft.domains[key] = int(number[1])
    for index, edge in enumerate(edges):
        where = f"edge {index + 1}"
        try:
            draft.add_link(where, _key(where, edge, source), _key(where, edge, target), edge)
        except TopologyError as error:
            raise _ItemError(error, edges_name, index) from None
    terminals = header.get("terminals", [])
    if not isinstance(terminals, list):
        raise TopologyError(f"terminals is {terminals!r:.40}; expected a list of nodes' ids")
    for terminal in terminals:
        draft.add_terminal("terminals", str(terminal))


def _depth(document: object) -> int:
    depth, level = 0, [document]
    while nested := [value for value in level if isinstance(value, (dict, list))]:
        depth += 1
        level = [v for part in nested for v in (part.values() if isinstance(part, dict) else part)]
    return depth


def _check_depth(text: str) -> None:
    """Slower than `_depth`, but it knows the line."""
    for line, depth, _ in _openings(text):
        limits.check_depth(line, depth)


def _line_of(text: str, items: str, index: int) -> int:
    lines = (line for line, depth, member in _openings(text) if depth == 3 and member == items)
    return next(islice(lines, index, None), 1)


def _openings(text: str) -> Iterator[tuple[int, int, str]]:
    """For each list and object: its line, its depth, and the top-level member that holds it."""
    line, position, depth, member = 1, 0, 0, ""
    for token in _STRUCTURE.finditer(text):
        if token[0] in "[{":
            line += text.count("\n", position, token.start())
            position, depth = token.start(), depth + 1
            yield line, depth, member
        elif token[0] in "]}":
            depth -= 1
        elif depth == 1:
            member = json.loads(token[0])


def _read_header(graph: Mapping[str, Any], draft: Draft) -> None:
    version = graph[VERSION_KEY]
    if str(version) not in map(str, range(1, VERSION + 1)):
        raise TopologyError(
            f"{VERSION_KEY} is {version!r:.40}, and this testbed reads up to {VERSION}; upgrade it"
        )
    draft.is_known = draft.attributes.loss_is_fraction = True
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


def _hosts(where: str, hosts: object) -> tuple[str, ...]:
    if not isinstance(hosts, list) or not all(isinstance(h, str) and h.strip() for h in hosts):
        raise TopologyError(f"{where}: hosts is {hosts!r:.40}; expected a list of names")
    return tuple(hosts)


def _host_links(where: str, links: object) -> tuple[HostLink, ...]:
    def is_shaping(values: object) -> bool:
        return isinstance(values, dict) and all(
            key in HOST_LINK_KEYS and type(value) in (int, float) and not abs(value) > 1e18
            for key, value in values.items()
        )

    if not isinstance(links, dict) or not all(map(is_shaping, links.values())):
        raise TopologyError(
            f"{where}: host_links is {links!r:.40}; expected numbers for each host's"
            f" {', '.join(HOST_LINK_KEYS)}"
        )
    return tuple(HostLink(host, **values) for host, values in links.items())


def _interfaces(where: str, far_ends: object) -> tuple[tuple[str, int], ...]:
    if not isinstance(far_ends, dict) or not all(
        re.fullmatch(f"as[0-9]{{1,18}}|{TO_HOSTS}", str(far)) for far in far_ends.values()
    ):
        raise TopologyError(
            f'{where}: interfaces is {far_ends!r:.40}; expected an AS or "{TO_HOSTS}" for each name'
        )
    return tuple((name, 0 if far == TO_HOSTS else int(far[2:])) for name, far in far_ends.items())


def _switch(where: str, given: Any) -> Switch:
    try:
        ports = ((int(far.removeprefix("as")), int(port)) for far, port in given["ports"].items())
        hosts = (
            SwitchHost(name, int(host["port"]), str(host["ip"]), str(host["mac"]))
            for name, host in given["hosts"].items()
        )
        dpid = given["dpid"]
        return Switch(None if dpid is None else int(dpid), tuple(ports), tuple(hosts))
    except (AttributeError, KeyError, OverflowError, TypeError, ValueError):
        raise TopologyError(
            f'{where}: switch is {given!r:.40}; expected its "dpid", the "ports" towards other'
            ' ASes, and "hosts" that each have a "port", an "ip" and a "mac"'
        ) from None


def _key(where: str, item: Mapping[str, Any], name: str) -> str:
    value = item.get(name)
    if value is None:
        hint = f"; name it with --columns {name}=KEY" if name in END_ROLES else ""
        raise TopologyError(f'{where}: no "{name}"{hint}')
    return str(int(value) if isinstance(value, float) and value.is_integer() else value).strip()
