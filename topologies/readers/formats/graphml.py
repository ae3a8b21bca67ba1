"""GraphML, as the Topology Zoo, networkx, Gephi and yEd write it.

networkx's reader invents a node for a link that ends nowhere, and forgets which end was the source.
"""

from __future__ import annotations

import re
from sys import intern
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

from topologies.model import TopologyError
from topologies.readers import limits
from topologies.readers.draft import Draft


def recognises(text: str) -> bool:
    return re.match(r"\s*<", text) is not None


def read(text: str, draft: Draft) -> None:
    root, lines = _parse(text)
    graphs = root.findall("graph")
    if len(graphs) != 1:
        raise TopologyError(f"expected one <graph>, found {len(graphs)}")
    graph = graphs[0]
    for hyperedge in graph.iter("hyperedge"):
        raise TopologyError(f"line {lines[hyperedge]}: hyperedges are not supported")
    names = {
        key.get("id", ""): key.get("attr.name", key.get("id", "")) for key in root.iterfind("key")
    }
    node_defaults, edge_defaults = _defaults(root, names, "node"), _defaults(root, names, "edge")
    for node in graph.iter("node"):
        if node.find("graph") is not None:
            continue  # a group in a drawing, not a router
        attributes = node_defaults | _data(node, names)
        if drawn_label := node.findtext(".//NodeLabel", "").strip():
            attributes.setdefault("label", drawn_label)
        where = f"line {lines[node]}"
        draft.add_node(where, _required(where, node, "id"), attributes)
    for edge in graph.iter("edge"):
        where = f"line {lines[edge]}"
        source, target = _required(where, edge, "source"), _required(where, edge, "target")
        draft.add_link(where, source, target, edge_defaults | _data(edge, names))


def _parse(text: str) -> tuple[Element, dict[Element, int]]:
    """The document without its namespaces, and the line of each node and edge."""
    if "<!ENTITY" in text:
        raise TopologyError("XML that declares entities is not read")
    limits.check_parts(text, "<")
    document = text.lstrip()
    blank_lines = text.count("\n", 0, len(text) - len(document))
    parser, builder = expat.ParserCreate(namespace_separator="}"), TreeBuilder()
    lines: dict[Element, int] = {}
    open_tags: list[str] = []

    def start(name: str, attributes: dict[str, str]) -> None:
        tag, line = intern(name.rpartition("}")[2]), blank_lines + parser.CurrentLineNumber
        if not open_tags and tag != "graphml":
            raise TopologyError(f"line {line}: XML, but not GraphML: it begins with <{tag:.40}>")
        open_tags.append(tag)
        limits.check_depth(line, len(open_tags))
        element = builder.start(tag, attributes)
        if tag in ("node", "edge", "hyperedge"):
            lines[element] = line

    parser.buffer_text = True
    parser.StartElementHandler = start
    parser.EndElementHandler = lambda _: builder.end(open_tags.pop())
    parser.CharacterDataHandler = builder.data
    try:
        parser.Parse(document, True)
    except expat.ExpatError as error:
        cause = expat.ErrorString(error.code)
        raise TopologyError(f"line {blank_lines + error.lineno}: broken XML: {cause}") from None
    finally:
        parser.StartElementHandler = None  # it refers to the parser, and would keep the tree alive
    return builder.close(), lines


def _defaults(root: Element, names: dict[str, str], domain: str) -> dict[str, str]:
    defaults = {}
    for key in root.iterfind("key"):
        if key.get("for", "all") in (domain, "all") and (value := key.findtext("default")):
            defaults[names[key.get("id", "")]] = value
    return defaults


def _data(element: Element, names: dict[str, str]) -> dict[str, str]:
    # yEd keeps its drawing in data that has elements and no text.
    values = {
        data.get("key", ""): data.text or "" for data in element.findall("data") if not len(data)
    }
    return {names.get(key, key): value.strip() for key, value in values.items()}


def _required(where: str, element: Element, name: str) -> str:
    if not (value := element.get(name, "").strip()):
        raise TopologyError(f"{where}: {element.tag} has no {name}")
    return value
