"""`--domains`: grouping a map's routers into ASes."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import chain

from topologies.model import LARGEST_ASN, Link, Node, Relationship, Topology, TopologyError
from topologies.names import as_name, counted, listed, printable

ONE = "one"
_AS_NUMBER = re.compile(r"(?:asn? ?)?([0-9]{1,10})(?:\.0)?", re.IGNORECASE)
_PRIVATE = range(64_512, 65_535), range(4_200_000_000, LARGEST_ASN + 1)
"""RFC 6996."""

_Name = int | str | None
"""What a map says of a router's AS: its number, its label, or nothing."""


def with_domains(topology: Topology, domains: str | None) -> Topology:
    """Return the topology as `one` AS, or with an AS for each value of a node attribute.

    With `None`, it keeps the ASes that it has. In every case an AS whose routers are not connected
    among themselves is split, since BGP takes a route that returns to an AS for a loop.
    """
    if domains is None:
        return _with_connected_ases(topology)
    if not isinstance(domains, str) or not domains.strip():
        raise TopologyError(f"--domains needs {ONE} or a node attribute, not {domains!r:.40}")
    if domains == ONE:
        # The parts of such a map have no link between them, so no route can leave and return.
        nodes = [replace(n, asn=_PRIVATE[0][0], as_label=None) for n in topology.nodes.values()]
        replaced = f"--domains {ONE} replaces the {len(topology.ases)} ASes of {topology.name}"
        had_ases = topology.is_router_level and len(topology.ases) > 1
        return _rebuilt(topology, nodes, [replaced] * had_ases)
    attribute, values = _find_attribute(topology, domains)
    names = {node: _as_number_or_label(values.get(node)) for node in topology.nodes}
    return _grouped(topology, names, printable(attribute))


def _with_connected_ases(topology: Topology) -> Topology:
    if not topology.is_router_level:
        return topology
    names = {node.id: node.asn for node in topology.nodes.values()}
    used = topology.components()[0]
    if all(sum(p[0] in used for p in parts) < 2 for parts in _parts(topology, names).values()):
        return topology
    return _grouped(topology, names, "asn")


def _find_attribute(topology: Topology, wanted: str) -> tuple[str, Mapping[int, str]]:
    """Return an attribute's name as the map spells it, and its value at each node that has one."""
    columns: defaultdict[str, dict[int, str]] = defaultdict(dict)
    for node in topology.nodes.values():
        own = {"label": node.label, "domain": node.domain, "asn": node.asn}
        for name, value in (own | dict(node.attributes)).items():
            if value is not None:
                columns[name][node.id] = str(value)
    alike = (name for name in columns if name.casefold() == wanted.strip().casefold())
    if (found := wanted if wanted in columns else next(alike, None)) is not None:
        return found, columns[found]
    others = f"they have {listed(sorted(columns), 20)}" if columns else "they have no attributes"
    raise TopologyError(
        f"--domains: no node of {topology.name} has {wanted!r:.40}; {others}."
        f" For a single AS, give --domains {ONE}"
    )


def _as_number_or_label(value: str | None) -> _Name:
    match = _AS_NUMBER.fullmatch(value or "")
    return int(match[1]) if match and 1 <= int(match[1]) <= LARGEST_ASN else value


def _parts(topology: Topology, names: Mapping[int, _Name]) -> dict[_Name, list[list[int]]]:
    """Return the connected groups of routers that have each name, largest first."""
    inside = [link for link in topology.links if names[link.a] == names[link.b]]
    parts: dict[_Name, list[list[int]]] = {name: [] for name in names.values()}
    for component in Topology(topology.name, topology.nodes.values(), inside).components():
        parts[names[min(component)]].append(sorted(component))
    return parts


def _grouped(topology: Topology, names: Mapping[int, _Name], attribute: str) -> Topology:
    parts = _parts(topology, names)
    spare = (number for number in chain(*_PRIVATE) if number not in parts)
    nodes: list[Node] = []
    for name, groups in parts.items():
        for rank, group in enumerate(groups, 1):
            first = topology.nodes[group[0]]
            asn = name if isinstance(name, int) and rank == 1 else next(spare)
            label = first.as_label if first.asn == name is not None else None
            if name is not None and rank > 1:
                label = f"{label or name} part {rank}"
            elif isinstance(name, str):
                label = name
            nodes += (replace(topology.nodes[n], asn=asn, as_label=label) for n in group)
    return _rebuilt(topology, nodes, _notes(parts, attribute))


def _notes(parts: Mapping[_Name, Sequence[Sequence[int]]], attribute: str) -> Iterator[str]:
    if labels := [name for name in parts if isinstance(name, str)]:
        yield (
            f"values of {attribute} that are not AS numbers become the labels of ASes with private"
            f" numbers: {listed(labels)}"
        )
    if groups := parts.get(None):
        routers = [as_name(node) for node in sorted(chain(*groups))]
        yield (
            f"{attribute} is missing at {counted(len(routers), 'router')} ({listed(routers)});"
            f" each connected group of such routers is an AS, which makes {len(groups)}"
        )
    if split := [f"{name} ({len(p)} parts)" for name, p in parts.items() if name and len(p) > 1]:
        yield (
            f"some routers with the same {attribute} are not connected among themselves, so each"
            f" part is an AS of its own: {listed(split)}"
        )


def _rebuilt(topology: Topology, nodes: Sequence[Node], notes: Iterable[str]) -> Topology:
    links, link_notes = _with_agreed_relationships(topology, {n.id: n.asn or n.id for n in nodes})
    return Topology(
        topology.name,
        nodes,
        links,
        topology.delay_model,
        topology.focus_link,
        topology.terminals,
        (*topology.notes, *notes, *link_notes),
    )


def _with_agreed_relationships(
    topology: Topology, asns: Mapping[int, int]
) -> tuple[list[Link], list[str]]:
    """Return the links with no relationship within an AS and one for each two ASes, and notes."""
    given: defaultdict[tuple[int, int], set[Relationship]] = defaultdict(set)
    for link in topology.links:
        if link.relationship:
            given[asns[link.a], asns[link.b]].add(link.relationship)
            given[asns[link.b], asns[link.a]].add(link.relationship.reversed())
    links, dropped, filled = [], 0, 0
    for link in topology.links:
        a, b = asns[link.a], asns[link.b]
        kinds = given.get((a, b)) if a != b else None
        agreed = None if not kinds else Relationship.PEER if len(kinds) > 1 else next(iter(kinds))
        dropped += bool(link.relationship and not agreed)
        filled += bool(agreed and not link.relationship)
        links.append(link if agreed is link.relationship else replace(link, relationship=agreed))
    notes = []
    if dropped:
        notes.append(f"relationships are ignored within an AS, on {counted(dropped, 'link')}")
    if filled:
        notes.append(
            "a link with no relationship takes that of the others between its two ASes"
            f" ({counted(filled, 'link')})"
        )
    if mixed := [f"{a}-{b}" for (a, b), kinds in given.items() if a < b and len(kinds) > 1]:
        notes.append(f"ASes whose links disagree in relationship are made peers: {listed(mixed)}")
    return links, notes
