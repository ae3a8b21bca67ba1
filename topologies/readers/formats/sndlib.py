"""SNDlib's networks in XML. Demands, and the capacity that could be bought, are passed over."""

from __future__ import annotations

from xml.etree.ElementTree import Element

from topologies.model import TopologyError
from topologies.readers.draft import Draft
from topologies.readers.text import xml_tree

_UNITS = {"BITPERSEC": "bps", "KBITPERSEC": "kbps", "MBITPERSEC": "mbps", "GBITPERSEC": "gbps"}


def recognises(text: str) -> bool:
    return xml_tree.root_tag(text) == "network" and "networkStructure" in text


def read(text: str, draft: Draft) -> None:
    root = xml_tree.parse("SNDlib's XML", text)
    nodes, links = root.find("networkStructure/nodes"), root.findall("networkStructure/links/link")
    if nodes is None or not links:
        raise TopologyError("an SNDlib file without links; use the network's file, not its demands")
    on_earth = nodes.get("coordinatesType") == "geographical"
    if not on_earth:
        draft.notes.append("the coordinates are not geographical, and are ignored")
    for node in nodes.iterfind("node"):
        if not (key := node.get("id", "").strip()):
            raise TopologyError("a node has no id")
        place = {
            "longitude": node.findtext("coordinates/x"),
            "latitude": node.findtext("coordinates/y"),
        }
        draft.add_node(f"node {key!r:.40}", key, place if on_earth else {})

    paths = _attribute_paths(root, links, draft)
    for link in links:
        source, target = (link.findtext(end, "").strip() for end in ("source", "target"))
        attributes = {name: link.findtext(path) for name, path in paths.items()}
        draft.add_link(f"link {link.get('id', '')!r:.40}", source, target, attributes)


def _attribute_paths(root: Element, links: list[Element], draft: Draft) -> dict[str, str]:
    """Where a link has each attribute. SNDlib writes zeros for what a network does not have."""

    def is_set(path: str) -> bool:
        return any(link.findtext(path, "").strip().strip("0.") for link in links)

    paths = {}
    if is_set("routingCost"):
        paths["cost"] = "routingCost"
    if is_set("preInstalledModule/capacity"):
        unit = _UNITS.get(root.findtext("meta/unit", "").strip())
        paths[f"capacity_{unit or 'mbps'}"] = "preInstalledModule/capacity"
        if unit is None:
            draft.notes.append("pre-installed capacities have no known unit; Mbit/s is assumed")
    return paths
