"""GEXF, as Gephi and networkx write it. networkx reads it."""

from __future__ import annotations

import io
from collections import Counter
from xml.etree.ElementTree import Element, tostring

from topologies.model import TopologyError
from topologies.readers import limits
from topologies.readers.draft import Draft
from topologies.readers.text import libraries, xml_tree


def recognises(text: str) -> bool:
    return xml_tree.root_tag(text) == "gexf"


def read(text: str, draft: Draft) -> None:
    import networkx as nx

    root = xml_tree.parse("GEXF", text)
    graphs = root.findall("graph")
    if len(graphs) != 1:
        raise TopologyError(f"expected one <graph>, found {len(graphs)}")
    declared = _declared_nodes(graphs[0])
    if graphs[0].get("mode") == "dynamic":
        draft.notes.append("the graph changes over time; all its nodes and links are read at once")
    _normalise(root, graphs[0])
    with libraries.as_bad_file("GEXF"):
        graph = nx.read_gexf(io.BytesIO(tostring(root)))

    for key in declared:
        given = {
            name: value
            for name, value in graph.nodes.get(key, {}).items()
            if value is not None and (name, value) != ("label", key)
        }
        draft.add_node(f"node {key!r:.40}", key, graph.graph.get("node_default", {}) | given)
    for source, target, given in graph.edges(data=True):
        where = f"the link from {source!r:.40} to {target!r:.40}"
        draft.add_link(where, source, target, graph.graph["edge_default"] | given)


def _declared_nodes(graph: Element) -> list[str]:
    """networkx would merge a repeated node, and invent one for a link that ends nowhere."""
    counts = Counter(node.get("id", "") for node in graph.iter("node"))
    limits.check_nodes("<nodes>", len(counts))
    if "" in counts:
        raise TopologyError("a node has no id")
    for key, count in counts.items():
        if count > 1:
            raise TopologyError(f"node {key!r:.40} is declared twice")
    return list(counts)


def _normalise(root: Element, graph: Element) -> None:
    """Make any version one that networkx reads, keeping each link's source and values as text."""
    root.set("xmlns", "http://www.gexf.net/1.2draft")
    graph.attrib = {"defaultedgetype": "directed", "timeformat": "string"}
    for attribute in graph.iter("attribute"):
        attribute.set("type", "string")
        attribute.set("title", attribute.get("title", attribute.get("id", "")))
    for value in graph.iter("attvalue"):
        value.set("for", value.get("for", value.get("id", "")))  # 1.0 calls it id
    for edge in graph.iter("edge"):
        if not (edge.get("source") and edge.get("target")):
            raise TopologyError(f"the edge {edge.get('id', '')!r:.40} needs a source and a target")
        edge.attrib.pop("type", None)
        edge.attrib.pop("id", None)
    for tag in ("nodes", "edges"):
        if len(graph.findall(tag)) > 1:
            raise TopologyError(f"expected one <{tag}>, found {len(graph.findall(tag))}")
