"""What every reader fills in: nodes and links as the file has them, on their way to a `Topology`.

The rules that formats share are here: numbering, self-loops, parallel links, missing delays.
"""

from __future__ import annotations

import math
import re
import statistics
from collections.abc import Iterable, Mapping
from sys import intern
from typing import Any, NamedTuple

from topologies import delays
from topologies.model import (
    LARGEST_ASN,
    HostLink,
    Link,
    Node,
    Relationship,
    Switch,
    Topology,
    TopologyError,
)
from topologies.readers import limits, plausibility
from topologies.readers.attributes import BANDWIDTH, DELAY, LENGTH, plain, read_place, read_texts
from topologies.readers.column_option import parse_columns
from topologies.readers.link_attributes import LinkAttributes
from topologies.reading import ReadOptions

_AS_NUMBER = re.compile(r"(?:as ?)?0*([1-9][0-9]{0,17})", re.IGNORECASE)
_FROM_THE_FILE = "from the file"


class _Edge(NamedTuple):
    quantities: Mapping[str, float]
    relationship: Relationship | None
    """What the end with the lesser key is to the other."""

    def precedence(self) -> tuple[float, float]:
        """Of parallel links the quickest is kept, or else the cheapest."""
        return self.quantities.get("delay_ms", math.inf), self.quantities.get("cost", math.inf)


# Shared by the nodes and links that say no more, which is all of them in a map of the Internet.
_BARE_NODE: tuple[None, Mapping[str, float]] = (None, {})
_BARE_EDGES = {kind: (_Edge({}, kind), _Edge({}, kind.reversed())) for kind in Relationship}


class Draft:
    """A graph keyed by the file's own ids. Each `where` places an error, as in `line 7`."""

    def __init__(self, name: str, options: ReadOptions | None = None) -> None:
        self.name, self.options = name, options or ReadOptions()
        self.notes: list[str] = []
        """The notes that tell the user of every guess about the file."""
        self.remarks: list[str] = []
        """Short phrases on how the links were read, which `finish` joins into one note."""
        self.is_known = False
        """Whether the format is our own or a built-in's, so that nothing is a guess."""
        self.attributes = LinkAttributes(
            parse_columns(self.options.columns), self.options.delay_unit, bool(self.options.domains)
        )
        self.delay_source = _FROM_THE_FILE
        self.delay_remark: str | None = None
        self.has_bare_delays = False
        """Whether the reader itself converted delays that had no unit."""
        self.focus_link: tuple[str, str] | None = None
        self.domains: dict[str, int] = {}
        self.hosts: dict[str, tuple[str, ...]] = {}
        self.host_links: dict[str, tuple[HostLink, ...]] = {}
        self.interfaces: dict[str, tuple[tuple[str, int], ...]] = {}
        self.switches: dict[str, Switch] = {}
        self._ases: dict[str, tuple[int, str | None]] = {}
        self._texts: dict[str, tuple[tuple[str, str], ...]] = {}
        self._domain_numbers: dict[str, int] = {}
        self._terminals: set[str] = set()
        self._nodes: dict[str, tuple[str | None, Mapping[str, float]]] = {}
        self._edges: dict[tuple[str, str], _Edge] = {}
        self._used: set[str] = set()
        self._assumed: list[str] = []
        """What had to be supplied for the file, which makes a second note."""

    @property
    def node_count(self) -> int:
        return len(self._nodes)

    def use(self, option: str) -> Any:
        """Return an option's value, which the reader will obey.

        `finish` refuses any that none used.
        """
        self._used.add(option)
        if option == "delay_unit":
            self.attributes.delay_unit = None  # the reader converts its delays, and says so
        return getattr(self.options, option)

    def add_node(self, where: str, key: str, attributes: Mapping[str, object]) -> None:
        """Declare a node, which the file must do only once."""
        if key in self._nodes:
            raise TopologyError(f"{where}: node {key!r:.40} is declared twice")
        limits.check_nodes(where, len(self._nodes) + 1)
        named = {plain(name): value for name, value in attributes.items()}
        label = named.get("label", named.get("name"))
        try:
            place = read_place(attributes)
        except TopologyError as error:
            raise TopologyError(f"{where}: {error}") from None
        self._nodes[key] = (None if label is None else str(label).replace("\xa0", " "), place)
        self.describe(key, attributes)

    def describe(self, key: str, attributes: Mapping[str, object]) -> None:
        """Keep a node's attributes, by which `--domains` can group it."""
        if texts := read_texts(attributes):
            self._texts[key] = texts

    def add_to_as(self, where: str, key: str, asn: object, label: object = None) -> None:
        """Put a router in an AS, in a format that we export."""
        if type(asn) is not int or not 1 <= asn <= LARGEST_ASN:
            raise TopologyError(f"{where}: its AS is {asn!r:.40}; expected 1 to {LARGEST_ASN}")
        self._ases[key] = asn, None if label is None else str(label)

    def mention(self, where: str, *keys: str) -> None:
        """Note nodes in a format that lists only links."""
        for key in keys:
            self._nodes.setdefault(key, _BARE_NODE)
        limits.check_nodes(where, len(self._nodes))

    def add_to_domain(self, key: str, name: str) -> None:
        """Put a node in the named domain. Domains are numbered from 1, as they come."""
        self.domains[key] = self._domain_numbers.setdefault(name, len(self._domain_numbers) + 1)

    def add_terminal(self, where: str, key: str) -> None:
        if key not in self._nodes:
            raise TopologyError(f"{where}: the terminal {key!r:.40} is not a node")
        self._terminals.add(key)

    def add_related(self, line: int, source: str, target: str, relationship: Relationship) -> None:
        """Add a link that has only a relationship, more cheaply than `mention` and `add_link`."""
        source, target = intern(source), intern(target)
        if source not in self._nodes or target not in self._nodes:
            self.mention(f"line {line}", source, target)
        if source == target:
            return
        ends = (source, target) if source < target else (target, source)
        edge = _BARE_EDGES[relationship][source > target]
        if self._edges.setdefault(ends, edge) is not edge:
            self.add_link(f"line {line}", source, target, {}, relationship)

    def add_link(
        self,
        where: str,
        source: str,
        target: str,
        attributes: Mapping[str, object],
        relationship: Relationship | None = None,
    ) -> None:
        """Link two known nodes. `relationship` is what the source is to the target."""
        try:
            for end in (source, target):
                if end not in self._nodes:
                    raise TopologyError(f"a link ends at {end!r:.40}, which is not a node")
            if source == target:
                return
            relationship = relationship or self.attributes.relationship(source, target, attributes)
            if source > target:
                source, target = target, source
                relationship = relationship and relationship.reversed()
            edge = _Edge(self.attributes.quantities(attributes), relationship)
            ends = (intern(source), intern(target))
            earlier = self._edges.get(ends)
            self._edges[ends] = _merged(ends, earlier, edge) if earlier else edge
        except TopologyError as error:
            raise TopologyError(f"{where}: {error}") from None

    def finish(self) -> Topology:
        """Return the finished topology. This uses the draft up."""
        if not self._nodes:
            raise TopologyError("no nodes or links in it")
        self._refuse_unused_options()
        self._note_attributes()
        nodes = self._numbered_nodes()
        delays_ms, delay_model = self._delays(nodes)
        if self._assumed:
            self.notes.append("; ".join(reversed(self._assumed)))
        if not self.is_known:
            self.notes += self._doubts()
        if self.delay_remark:
            delay_model += f"; {self.delay_remark}"
        links = [
            _link(nodes[source].id, nodes[target].id, delay_ms, edge, self.attributes)
            for ((source, target), edge), delay_ms in zip(
                self._edges.items(), delays_ms, strict=True
            )
        ]
        focus = None
        if self.focus_link is not None:
            near, far = self.focus_link
            # An editor may have removed the link since the file was exported.
            if (min(near, far), max(near, far)) in self._edges:
                focus = (nodes[near].id, nodes[far].id)
        self._edges.clear()  # makes room for the topology's own index
        terminals = [nodes[key].id for key in self._terminals]
        return Topology(self.name, nodes.values(), links, delay_model, focus, terminals, self.notes)

    def _refuse_unused_options(self) -> None:
        used = self._used | {"encoding"}  # which is obeyed before there is a draft
        if "columns" not in used:
            self.attributes.check_columns()
            used.add("columns")
        if self.attributes.has_delays_without_unit:
            used.add("delay_unit")
        for option in sorted(self.options.given().keys() - used):
            flag = "--" + option.replace("_", "-")
            raise TopologyError(f"{flag} has no effect on this file; leave it out")

    def _note_attributes(self) -> None:
        of_delays = [] if "delay_unit" in self._used else self.attributes.delay_remarks()
        remarks = [*self.remarks, *of_delays, *self.attributes.other_remarks()]
        if self.delay_remark:
            remarks.append(self.delay_remark)
        if remarks and not self.is_known:
            self.notes.append("; ".join(remarks))

    def _doubts(self) -> list[str]:
        """Return a warning for each guessed unit that makes the network implausible."""

        def values(field: str) -> list[float]:
            return [e.quantities[field] for e in self._edges.values() if field in e.quantities]

        attributes, doubts = self.attributes, []
        is_bare = self.has_bare_delays or attributes.has_delays_without_unit
        if is_bare and self.options.delay_unit is None:
            unit, heading = attributes.default_delay_unit, attributes.name_without_unit(DELAY)
            heading = heading and heading.removeprefix("column ")
            doubts += plausibility.doubt_delays(values("delay_ms"), unit, heading)
        if heading := attributes.name_without_unit(LENGTH):
            doubts += plausibility.doubt_lengths(values("length_km"), heading)
        if heading := attributes.name_without_unit(BANDWIDTH):
            doubts += plausibility.doubt_bandwidths(values("bandwidth_mbps"), heading)
        return doubts

    def _numbered_nodes(self) -> dict[str, Node]:
        """Keep the file's ids if all are AS numbers. Otherwise count from 1, and label by id."""
        numbers = [int(match[1]) for key in self._nodes if (match := _AS_NUMBER.fullmatch(key))]
        renumbered = len(set(numbers)) < len(self._nodes)
        if renumbered:
            numbers = list(range(1, len(self._nodes) + 1))
        if renumbered and not self.is_known:
            self._assumed.append(
                "the file's ids are not all AS numbers, so nodes are numbered from as1 "
                f"in its order ({next(iter(self._nodes))!r:.30} is as1)"
            )
        return {
            key: Node(
                number,
                label or (key if renumbered else None),
                domain=self.domains.get(key),
                hosts=self.hosts.get(key, ()),
                host_links=self.host_links.get(key, ()),
                interfaces=self.interfaces.get(key, ()),
                switch=self.switches.get(key),
                asn=asn,
                as_label=as_label,
                attributes=self._texts.get(key, ()),
                **place,
            )
            for number, (key, (label, place)) in zip(numbers, self._nodes.items(), strict=True)
            for asn, as_label in [self._ases.get(key, (None, None))]
        }

    def _delays(self, nodes: Mapping[str, Node]) -> tuple[Iterable[float], str]:
        """Each link's delay from the best evidence there is, and a phrase that says what it was."""
        if not self._edges:
            return [], self.delay_source
        placed = any(node.latitude is not None for node in nodes.values())
        if not placed and not any(edge.quantities for edge in self._edges.values()):
            return self._synthetic_delays(nodes)
        found: list[float | None] = []
        sources = set()
        for (a, b), edge in self._edges.items():
            delay_ms, source = edge.quantities.get("delay_ms"), self.delay_source
            if delay_ms is None and "length_km" in edge.quantities:
                delay_ms = delays.fibre_delay_ms(edge.quantities["length_km"])
                source = delays.LENGTH_MODEL
            if delay_ms is None:
                delay_ms = delays.geographic_delay_ms(nodes[a], nodes[b])
                source = delays.GEOGRAPHIC_MODEL
            if delay_ms is not None:
                sources.add(source)
            found.append(delay_ms)

        known = [delay_ms for delay_ms in found if delay_ms is not None]
        if not known:
            return self._synthetic_delays(nodes)
        best_first = (self.delay_source, delays.LENGTH_MODEL, delays.GEOGRAPHIC_MODEL)
        model = ", else ".join(sorted(sources, key=best_first.index))
        median = statistics.median_low(known)
        if missing := len(found) - len(known):
            model += f"; the median, {median:g} ms, on {missing} of {len(found)} links"
        if missing or (sources != {self.delay_source} and not self.is_known):
            self._assumed.append(f"delays are estimated: {model}")
        return [median if delay_ms is None else delay_ms for delay_ms in found], model

    def _synthetic_delays(self, nodes: Mapping[str, Node]) -> tuple[Iterable[float], str]:
        hint = " (--columns delay=NAME takes them from the file)" * self.attributes.has_spare
        self._assumed.append(f"delays are invented: {delays.SYNTHETIC_MODEL}{hint}")
        found = (delays.synthetic_delay_ms(nodes[a].id, nodes[b].id) for a, b in self._edges)
        return found, delays.SYNTHETIC_MODEL


def _merged(ends: tuple[str, str], earlier: _Edge, later: _Edge) -> _Edge:
    relationship = earlier.relationship or later.relationship
    if later.relationship not in (None, relationship):
        raise TopologyError(
            f"{ends[0]!s:.40} and {ends[1]!s:.40} were given another relationship earlier"
        )
    return _Edge(min(earlier, later, key=_Edge.precedence).quantities, relationship)


def _link(a: int, b: int, delay_ms: float, edge: _Edge, attributes: LinkAttributes) -> Link:
    relationship = edge.relationship
    if a > b:
        a, b, relationship = b, a, relationship and relationship.reversed()
    given = edge.quantities
    if not given:
        return Link(a, b, delay_ms, 0.0, None, relationship)
    bandwidth_mbps = given.get("bandwidth_mbps") or None  # tools write 0 for "not set"
    return Link(
        a, b, delay_ms, attributes.loss(given), bandwidth_mbps, relationship, given.get("cost", 1.0)
    )
