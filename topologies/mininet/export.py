"""A topology as a Mininet `Topo`, or as a file for `mn --custom` that needs nothing of ours."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from itertools import zip_longest
from typing import Any, NamedTuple

from topologies.mininet.description import MOST_MBPS, Options, require_mininet
from topologies.model import HostLink, Link, Topology
from topologies.names import listed

_SAFE_NAME = re.compile(r"[A-Za-z][A-Za-z0-9_]*")
"""Mininet puts a node's name into shell commands."""
_LONGEST_INTERFACE = 15

# `mn` copies a file's global names over its own, which include HOSTS, LINKS and SWITCHES.
_SCRIPT = '''\
"""A topology for Mininet: sudo mn --custom THIS_FILE --topo {key}

Each switch stands for {unit}. If the graph has loops, use a controller that copes with them, or
add: --switch ovsbr,stp=1 --controller none
"""

from mininet.link import TCLink
from mininet.topo import Topo


class ExportedTopo(Topo):
    def build(self):
{calls}


topos = {{{key!a}: ExportedTopo}}
'''


class _Call(NamedTuple):
    method: str
    names: tuple[str, ...]
    options: Options
    is_shaped: bool = False


def to_mininet(topology: Topology) -> Any:
    """Return a `Topo` with a switch for each AS, its hosts, and a `TCLink` for each shaped link."""
    require_mininet()
    from mininet.link import TCLink
    from mininet.topo import Topo

    topo = Topo()
    for call in _calls(topology):
        kind = {"cls": TCLink} if call.is_shaped else {}
        getattr(topo, call.method)(*call.names, **kind, **call.options)
    return topo


def to_mininet_script(topology: Topology) -> str:
    """Return the topology as the Python source of a Mininet `Topo`.

    Whatever came from the user is in it only as string literals.
    """

    def line(call: _Call) -> str:
        options = (f"{key}={value!a}" for key, value in call.options.items())
        arguments = [*map(ascii, call.names), *["cls=TCLink"] * call.is_shaped, *options]
        return f"        self.{call.method}({', '.join(arguments)})"

    calls = "\n".join(map(line, _calls(topology)))
    unit = "a router" if topology.is_router_level else "an AS"
    return _SCRIPT.format(key=topo_name(topology), unit=unit, calls=calls)


def topo_name(topology: Topology) -> str:
    """Return the name to give `mn` as `--topo`."""
    return re.sub(r"[^A-Za-z0-9]+", "_", topology.name).strip("_") or "exported"


def export_notes(topology: Topology) -> list[str]:
    """Return notes on what Mininet will not have, or will do otherwise."""
    nodes, links = topology.nodes.values(), topology.links
    lost = {
        "relationships": any(link.relationship for link in links),
        "costs": any(link.cost != 1 for link in links),
        "coordinates": any(node.latitude is not None for node in nodes),
        "domains": any(node.domain is not None for node in nodes),
        "terminals": bool(topology.terminals),
        "focus link": topology.focus_link is not None,
    }
    notes = []
    if left_out := [what for what, is_there in lost.items() if is_there]:
        notes.append(f"Mininet has no place for the {listed(left_out, len(lost))}")
    if any(node.hosts for node in nodes) and _own_names(topology) is None:
        notes.append("some names do not suit Mininet, so switches and hosts are named by number")
    limits = [link.bandwidth_mbps for link in links]
    limits += (link.bandwidth_mbps for node in nodes for link in node.host_links)
    if any((limit or 0) > MOST_MBPS for limit in limits):
        notes.append(f"Mininet will ignore the bandwidths above {MOST_MBPS} Mbit/s")
    if len(links) > len(nodes) - len(topology.components()):
        notes.append("the graph has loops, so mn needs STP or a controller that copes with them")
    return notes


_Names = Mapping[int, tuple[str, ...]]
"""For each AS, the name of its switch and then those of its hosts."""


def _calls(topology: Topology) -> Iterator[_Call]:
    names = _own_names(topology) or _numbered_names(topology)
    for node in topology.nodes.values():
        switch, *hosts = names[node.id]
        options: Options = {}
        if switch != f"s{node.id}":
            options.update(dpid=f"{node.id:016x}", asn=node.id)
        if node.label and node.label != switch:
            options["label"] = node.label
        if node.asn:
            options["as_number"] = node.asn
        if node.as_label:
            options["as_label"] = node.as_label
        yield _Call("addSwitch", (switch,), options)
        for host, own_name in zip_longest(hosts, node.hosts[: len(hosts)]):
            shaped = node.host_link(own_name)
            yield _Call("addHost", (host,), {})
            yield _Call("addLink", (host, switch), _shaping(shaped) if shaped else {}, bool(shaped))
    for link in topology.links:
        yield _Call("addLink", (names[link.a][0], names[link.b][0]), _shaping(link), is_shaped=True)


def _shaping(link: Link | HostLink) -> Options:
    options: Options = {"delay": f"{link.delay_ms:.6f}".rstrip("0").rstrip(".") + "ms"}
    if link.bandwidth_mbps:
        options["bw"] = float(link.bandwidth_mbps)
    if link.loss:
        options["loss"] = round(float(link.loss) * 100, 10)
    return options


def _own_names(topology: Topology) -> _Names | None:
    """Those of a topology that came from Mininet."""
    if not any(node.hosts for node in topology.nodes.values()):
        return None
    names = {n.id: (n.label or f"s{n.id}", *n.hosts) for n in topology.nodes.values()}
    return names if _are_usable(names, topology) else None


def _numbered_names(topology: Topology) -> _Names:
    """By AS number or, if that makes a name too long, by rank."""

    def named(node: int, number: int) -> tuple[str, ...]:
        further = (f"h{number}_{n}" for n in range(2, len(topology.nodes[node].hosts) + 1))
        hosts = (f"h{number}", *further) if node in topology.host_sites else ()
        return f"s{number}", *hosts

    names = {node: named(node, node) for node in topology.nodes}
    if _are_usable(names, topology):
        return names
    return {node: named(node, rank) for rank, node in enumerate(topology.nodes, 1)}


def _are_usable(names: _Names, topology: Topology) -> bool:
    ports: dict[str, int] = {}
    for node, (switch, *hosts) in names.items():
        ports |= {switch: topology.degree(node) + len(hosts), **dict.fromkeys(hosts, 0)}
    return len(ports) == sum(map(len, names.values())) and all(
        _SAFE_NAME.fullmatch(name) and len(f"{name}-eth{last}") <= _LONGEST_INTERFACE
        for name, last in ports.items()
    )
