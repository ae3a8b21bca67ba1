"""GraphML, as the Topology Zoo, networkx, Gephi and yEd write it.

networkx's reader invents a node for a link that ends nowhere, and forgets which end was the source.
"""

from __future__ import annotations

import re
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from topologies.model import TopologyError
from topologies.readers.draft import Draft


def recognises(text: str) -> bool:
    return re.match(r"\s*<", text) is not None


def read(text: str, draft: Draft) -> None:
    root = _parse(text)
    graphs = root.findall("{*}graph")
    if len(graphs) != 1:
        raise TopologyError(f"expected one <graph>, found {len(graphs)}")
    graph = graphs[0]
    if graph.find(".//{*}hyperedge") is not None:
        raise TopologyError("hyperedges are not supported")
    names = {
        key.get("id", ""): key.get("attr.name", key.get("id", ""))
        for key in root.iterfind("{*}key")
    }
    node_defaults, edge_defaults = _defaults(root, names, "node"), _defaults(root, names, "edge")
    for index, node in enumerate(graph.iterfind(".//{*}node"), start=1):
        if node.find("{*}graph") is not None:
            continue  # a group in a drawing, not a router
        attributes = node_defaults | _data(node, names)
        if drawn_label := node.findtext(".//{*}NodeLabel", "").strip():
            attributes.setdefault("label", drawn_label)
        where = f"node {index}"
        draft.add_node(where, _required(where, node, "id"), attributes)
    for index, edge in enumerate(graph.iterfind(".//{*}edge"), start=1):
        where = f"edge {index}"
        source, target = _required(where, edge, "source"), _required(where, edge, "target")
        draft.add_link(where, source, target, edge_defaults | _data(edge, names))


def _parse(text: str) -> Element:
    if "<!ENTITY" in text:
        raise TopologyError("XML that declares entities is not read")
    try:
        root = ElementTree.fromstring(text.lstrip())
    except ElementTree.ParseError as error:
        raise TopologyError(f"broken XML: {error}") from None
    tag = root.tag.rpartition("}")[2]
    if tag != "graphml":
        raise TopologyError(f"XML, but not GraphML: it begins with <{tag}>")
    return root


def _defaults(root: Element, names: dict[str, str], domain: str) -> dict[str, str]:
    defaults = {}
    for key in root.iterfind("{*}key"):
        if key.get("for", "all") in (domain, "all") and (value := key.findtext("{*}default")):
            defaults[names[key.get("id", "")]] = value
    return defaults


def _data(element: Element, names: dict[str, str]) -> dict[str, str]:
    values = {data.get("key", ""): data.text or "" for data in element.iterfind("{*}data")}
    return {names.get(key, key): value.strip() for key, value in values.items()}


def _required(where: str, element: Element, name: str) -> str:
    if not (value := element.get(name, "").strip()):
        raise TopologyError(f"{where}: no {name}")
    return value
