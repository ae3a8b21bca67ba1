"""Our stored format: networkx's node-link JSON, with a version.

Every version must stay readable by `readers.node_link`. Add fields freely; raise the version when
an old reader would misread a new file.
"""

from __future__ import annotations

import json
from typing import Any

from topologies.model import HostLink, Link, Node, Relationship, Switch, Topology, as_name

VERSION_KEY = "topology_format"
VERSION = 3
"""The latest version of the JSON format.

Version 2 adds hosts' links, and 3 routers' ASes. A file has the lowest version that holds it.
"""
ASES_SINCE = 3
HOST_LINK_KEYS = "delay_ms", "loss", "bandwidth_mbps"
TO_HOSTS = "site"
"""What stands for the far end of an interface that leads to a host."""


def to_json(topology: Topology) -> str:
    """Return a topology as JSON, with one node or link to a line so that changes compare well."""
    has_host_links = any(node.host_links for node in topology.nodes.values())
    version = ASES_SINCE if topology.is_router_level else 2 if has_host_links else 1
    graph = {VERSION_KEY: version, "name": topology.name, "delay_model": topology.delay_model}
    if topology.terminals:
        graph["terminals"] = [as_name(node) for node in topology.terminals]
    if topology.focus_link is not None:
        graph["focus_link"] = [as_name(node) for node in topology.focus_link]
    nodes = ",\n".join(_line(_node_fields(node)) for node in topology.nodes.values())
    edges = ",\n".join(_line(_link_fields(link)) for link in topology.links)
    return (
        '{\n  "directed": false,\n  "multigraph": false,\n'
        f'  "graph": {json.dumps(graph)},\n'
        f'  "nodes": [\n{nodes}\n  ],\n'
        f'  "edges": [\n{edges}\n  ]\n}}\n'
    )


def _line(fields: dict[str, Any]) -> str:
    return "    " + json.dumps({key: value for key, value in fields.items() if value is not None})


def _node_fields(node: Node) -> dict[str, Any]:
    far_ends = {name: as_name(far) if far else TO_HOSTS for name, far in node.interfaces}
    return {
        "id": as_name(node.id),
        "label": node.label,
        "asn": node.asn,
        "as_label": node.as_label,
        "latitude": node.latitude,
        "longitude": node.longitude,
        "domain": node.domain,
        "hosts": node.hosts or None,
        "host_links": {link.host: _host_link_fields(link) for link in node.host_links} or None,
        "interfaces": far_ends or None,
        "switch": node.switch and _switch_fields(node.switch),
    }


def _switch_fields(switch: Switch) -> dict[str, Any]:
    return {
        "dpid": switch.dpid,
        "ports": {as_name(far): port for far, port in switch.ports},
        "hosts": {h.name: {"port": h.port, "ip": h.ip, "mac": h.mac} for h in switch.hosts},
    }


def _host_link_fields(link: HostLink) -> dict[str, float]:
    return {key: value for key in HOST_LINK_KEYS if (value := getattr(link, key))}


def _link_fields(link: Link) -> dict[str, Any]:
    fields = {
        "source": as_name(link.a),
        "target": as_name(link.b),
        "delay_ms": link.delay_ms,
        "loss": link.loss or None,
        "bandwidth_mbps": link.bandwidth_mbps,
        "cost": None if link.cost == 1 else link.cost,
    }
    # The provider is named, since graph tools may swap the ends of an undirected edge.
    if link.relationship is Relationship.PROVIDER:
        fields["provider"] = as_name(link.a)
    elif link.relationship is Relationship.CUSTOMER:
        fields["provider"] = as_name(link.b)
    elif link.relationship is not None:
        fields["relationship"] = link.relationship.value
    return fields
