"""Formats that are recognised but not read, and how to convert each to one that is."""

from __future__ import annotations

import re
from typing import Any

from topologies.model import TopologyError

_LIST_LINKS = "list its links in a file with the header source,target"
_MRT = "an MRT dump of BGP routes, which is not read; for a map of ASes, use CAIDA's as-rel files"

# A timestamp, the type (TABLE_DUMP, TABLE_DUMP_V2, BGP4MP or BGP4MP_ET), a subtype and a length.
_MRT_HEADER = re.compile(rb"(?s).{4}\0[\x0c\x0d\x10\x11]\0[\0-\x0c]\0[\0-\x01]")
_NETLAB_KEY = (
    r"^((nodes|links|groups|module|plugin|defaults):[ \t]*([\[{#]|$)|(defaults|fabric)\.[\w.]+:)"
)


def _converted_by(kind: str, command: str) -> str:
    return f"{kind}, which is not read; convert it with: {command} FILE > links.txt"


_SIGNS = {
    "a containerlab topology, which is not read; "
    "convert it to Graphviz with: containerlab graph --dot -t FILE": (
        r"^topology:[ \t]*(#.*)?$(?s:.*?)^[ \t]+(nodes|links):"
    ),
    f"containerlab's topology-data.json, which is not read; {_LIST_LINKS}": (
        r'^ {0,4}"type": "clab"'
    ),
    f"a Kathará or Netkit lab.conf, which is not read; {_LIST_LINKS}": (
        r"^[ \t]*([\w-]+\[\d+\]|LAB_(NAME|DESCRIPTION|VERSION|AUTHOR))[ \t]*="
    ),
    f"bgpdump's text of {_MRT}": (
        r"^(TABLE_DUMP(2|_V2)?|BGP4MP)(_[A-Z]+)*\|\d|^TIME: .*\nTYPE: (TABLE_DUMP|BGP4MP)"
    ),
    "a Mininet script, which is run only if its name ends in .py or it is given by --custom": (
        r"^[ \t]*(from|import) mininet[. \n]"
    ),
    "SNDlib's native format, which is not read; use the same network's XML file": (
        r"\A\s*\?SNDlib native format|^NODES \([ \t]*$"
    ),
    _converted_by(
        "an ndnSIM topology",
        """awk 'on && NF && $1 !~ /^#/ {print $1, $2, $3, $4, $5} """
        """NF == 1 && $1 ~ /^link/ {on = 1; print "source target bw cost delay"}'""",
    ): r"\A(?:[ \t]*(?:#.*)?\n)*router[ \t]*$",
    _converted_by(
        "a Mini-NDN configuration",
        r"""awk '/^\[/ {on = /links/} on && sub(":", " ") {sub("loss=", "loss_pct="); print}'""",
    ): r"^\[(nodes|links|stations)\][ \t]*$",
    "a netlab topology, which is not read; convert it with: "
    "netlab create -d frr -p clab -s defaults.bgp.as=65000 -o json=lab.json FILE && "
    """jq -r '.links[] | [.interfaces[].node] | .[0] + " " + .[1:][]' lab.json > links.txt""": (
        rf"{_NETLAB_KEY}(?s:.*?){_NETLAB_KEY}"
    ),
}

_GNS3 = _converted_by(
    "a GNS3 project",
    "jq -r '.topology | INDEX(.nodes[]; .node_id) as $nodes "
    """| "source,target", (.links[] | [$nodes[.nodes[].node_id].name] | @csv)'""",
)
_ONOS = _converted_by(
    "an ONOS network configuration",
    """jq -r '.links | keys[] | gsub("/[0-9]+(-|$)"; " ")'""",
)
_P4 = _converted_by(
    "a P4 tutorial's or p4app's topology",
    """jq -r '"source,target,delay,bw", """
    """((.topology // .).links[] | map(tostring | sub("-p[0-9]+$"; "")) | join(","))'""",
)


def refuse_text(head: str) -> None:
    if head.lstrip().startswith("<"):
        return  # XML may quote anything, and its root says what it is
    for message, pattern in _SIGNS.items():
        if re.search(pattern, head, re.MULTILINE):
            raise TopologyError(message)


def refuse_json(document: Any) -> None:
    """Name the format of parsed JSON that is another program's, by how it holds its links."""
    match document:
        case {"nodes": _}:
            pass
        case {"topology": {"nodes": list(), "links": list()}, "type": "topology"}:
            raise TopologyError(_GNS3)
        case {"links": [list(), *_]} | {"topology": {"links": [list(), *_]}}:
            raise TopologyError(_P4)
        case {"links": dict()}:
            raise TopologyError(_ONOS)
        case {"devices": dict()}:
            raise TopologyError(f"an ONOS network configuration with no links; {_LIST_LINKS}")


def refuse_binary(head: bytes) -> None:
    if _MRT_HEADER.match(head):
        raise TopologyError(_MRT)
