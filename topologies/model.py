"""A network's description: routers, their ASes, and the links between them. It never changes."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, field, replace
from enum import Enum
from functools import cached_property
from hashlib import blake2b
from typing import TYPE_CHECKING, Any

from topologies.errors import TopologyError as TopologyError
from topologies.names import Names, counted, find_as, printable
from topologies.names import as_name as as_name

if TYPE_CHECKING:
    import networkx as nx

LARGEST_ASN = 2**32 - 2
"""The largest AS number that a map may have."""


class Relationship(Enum):
    """The commercial relationship of a link's first end to its second."""

    PROVIDER = "provider"
    CUSTOMER = "customer"
    PEER = "peer"
    SIBLING = "sibling"

    def reversed(self) -> Relationship:
        """Return the same relationship, seen from the other end."""
        if self is Relationship.PROVIDER:
            return Relationship.CUSTOMER
        return Relationship.PROVIDER if self is Relationship.CUSTOMER else self


def _check_shaping(link: Link | HostLink) -> None:
    if not 0 <= link.delay_ms < math.inf:
        raise TopologyError(f"link {link}: delay must be 0 or more, not {link.delay_ms}")
    if not 0 <= link.loss <= 1:
        raise TopologyError(f"link {link}: loss must be from 0 to 1, not {link.loss}")
    if link.bandwidth_mbps is not None and not 0 < link.bandwidth_mbps < math.inf:
        raise TopologyError(f"link {link}: bandwidth must be positive, not {link.bandwidth_mbps}")


@dataclass(frozen=True, slots=True)
class HostLink:
    """The link between a named host and its switch. Its values mean what those of a `Link` do."""

    host: str
    delay_ms: float = 0.0
    loss: float = 0.0
    bandwidth_mbps: float | None = None

    def __post_init__(self) -> None:
        _check_shaping(self)

    def __str__(self) -> str:
        return f"{printable(self.host)}-eth0"

    @property
    def is_shaped(self) -> bool:
        """Return whether the link has a delay, a loss or a limit."""
        return bool(self.delay_ms or self.loss or self.bandwidth_mbps)


@dataclass(frozen=True, slots=True)
class SwitchHost:
    """A host's port on its switch, and its addresses, as Mininet has them."""

    name: str
    port: int
    ip: str
    """The host's address and prefix length, such as `10.0.0.1/8`."""
    mac: str


def mininet_addresses(number: int) -> tuple[str, str]:
    """Return the `ip` and `mac` that `mn --mac` gives to its first host, its second, and so on."""
    octets = number.to_bytes(3, "big")
    return f"10.{'.'.join(map(str, octets))}/8", f"00:00:00:{octets.hex(':')}"


@dataclass(frozen=True, slots=True)
class Switch:
    """What Mininet gives a switch. Only a run in which every node is a switch uses it."""

    dpid: int | None
    ports: tuple[tuple[int, int], ...]
    """The switch's neighbours, each with the port towards it."""
    hosts: tuple[SwitchHost, ...]
    remotes: tuple[tuple[str, str | None], ...] = ()
    """The `ip` and `port` of each `RemoteController` in its script. An export leaves these out."""


@dataclass(frozen=True, slots=True)
class Node:
    """A router of a topology. Coordinates are in degrees."""

    id: int
    """The router's number, which is 40 for `as40`."""
    label: str | None = None
    """The name that the map gives the router."""
    latitude: float | None = None
    longitude: float | None = None
    domain: int | None = None
    """The stub domain that the router is in. None for transit routers, and in maps of ASes."""
    hosts: tuple[str, ...] = ()
    """The names of the router's hosts, in a topology from Mininet. The first sends or receives."""
    host_links: tuple[HostLink, ...] = ()
    """The links of the router's hosts that have a delay, a loss or a limit."""
    interfaces: tuple[tuple[str, int], ...] = field(default=(), compare=False)
    """Mininet's name for each of its interfaces, with the AS at the far end, or 0 for a host."""
    asn: int | None = None
    """The number of the router's AS.

    With `None`, the router is an AS of its own, which has the router's id.
    """
    as_label: str | None = None
    """What the map calls its AS, if that is not the number."""
    attributes: tuple[tuple[str, str], ...] = field(default=(), compare=False, repr=False)
    """What else the file says of the router, by name, for `--domains`.

    An export leaves these out.
    """
    switch: Switch | None = field(default=None, compare=False, repr=False)
    """The switch that the node is, in a topology from Mininet."""

    def __post_init__(self) -> None:
        if self.id < 1:
            raise TopologyError(f"an AS number must be positive, not {self.id}")
        if self.asn is not None and not 1 <= self.asn <= LARGEST_ASN:
            raise TopologyError(
                f"{as_name(self.id)}: asn must be from 1 to {LARGEST_ASN}, not {self.asn}"
            )
        for link in self.host_links:
            if link.host not in self.hosts:
                raise TopologyError(f"link {link} is of no host of {as_name(self.id)}")

    def host_link(self, host: str) -> HostLink | None:
        """Return the link of one of its hosts, if that link is shaped."""
        return next((k for k in self.host_links if k.host == host and k.is_shaped), None)


@dataclass(frozen=True, slots=True)
class Link:
    """A link that behaves alike in both directions, with `a` < `b`."""

    a: int
    """The end with the lower number."""
    b: int
    """The end with the higher number."""
    delay_ms: float
    """The one-way delay."""
    loss: float = 0.0
    """The chance that a packet is dropped."""
    bandwidth_mbps: float | None = None
    """The link's bandwidth, or `None` if it has no limit."""
    relationship: Relationship | None = None
    """What `a` is to `b`."""
    cost: float = 1.0
    """What a tree pays for using the link. Within an AS, it is also OSPF's weight."""

    def __post_init__(self) -> None:
        if self.a >= self.b:
            raise TopologyError(f"link {self}: the lower AS number must come first")
        _check_shaping(self)
        if not 0 <= self.cost < math.inf:
            raise TopologyError(f"link {self}: cost must be 0 or more, not {self.cost}")

    def __str__(self) -> str:
        return f"{as_name(self.a)}-{as_name(self.b)}"


class Topology:
    """An undirected graph of routers, with at most one link between two of them.

    Either each router is an AS of its own, or every one has an `asn`. Then a link within an AS has
    no relationship, and all links between two ASes have the same.

    `delay_model` says where the delays came from. `focus_link` is a link (near, far) that the
    topology was made to have cut: default endpoints lie on both sides of it. `terminals` are the
    ASes that a Steiner problem asks to have joined. `notes` say how its file was understood: they
    are for whoever loads it, and a copy or an export does not have them. With a `ties_seed`,
    BGP breaks its ties at random.
    """

    def __init__(
        self,
        name: str,
        nodes: Iterable[Node],
        links: Iterable[Link],
        delay_model: str = "as given",
        focus_link: tuple[int, int] | None = None,
        terminals: Iterable[int] = (),
        notes: Iterable[str] = (),
        ties_seed: int | None = None,
    ) -> None:
        self.name, self.ties_seed = name, ties_seed
        self.nodes: Mapping[int, Node] = {n.id: n for n in sorted(nodes, key=lambda n: n.id)}
        self.links = tuple(sorted(links, key=lambda link: (link.a, link.b)))
        self.delay_model = delay_model
        self.focus_link = focus_link
        self.notes = tuple(notes)
        self.terminals = tuple(sorted({self.find(node) for node in terminals}))

        # The links are sorted, so each node's neighbours are too.
        self._adjacent: dict[int, dict[int, Link]] = {node: {} for node in self.nodes}
        for link in self.links:
            if link.a not in self.nodes or link.b not in self.nodes:
                raise TopologyError(f"link {link} ends at an AS that is not in {name}")
            if link.b in self._adjacent[link.a]:
                raise TopologyError(f"link {link} is in {name} twice")
            self._adjacent[link.a][link.b] = self._adjacent[link.b][link.a] = link
        if focus_link is not None:
            self.link(*focus_link)
        shaped = Counter(str(link) for node in self.nodes.values() for link in node.host_links)
        if twice := [link for link, count in shaped.items() if count > 1]:
            raise TopologyError(f"link {twice[0]} is in {name} twice")
        if self.is_router_level:
            self._check_ases()

    def _check_ases(self) -> None:
        if bare := [node.id for node in self.nodes.values() if node.asn is None]:
            raise TopologyError(f"{as_name(bare[0])} has no asn, though other routers have one")
        first: dict[tuple[int, int], tuple[Link, Relationship | None]] = {}
        for link in self.links:
            a, b, kind = self._between_ases(link)
            if a == b and kind:
                raise TopologyError(f"link {link} is within AS {a}, so it has no relationship")
            other, agreed = first.setdefault((a, b), (link, kind))
            if kind is not agreed:
                raise TopologyError(
                    f"links {other} and {link} give AS {a} and AS {b} different relationships"
                )

    def _between_ases(self, link: Link) -> tuple[int, int, Relationship | None]:
        """Return a link's ASes, the lower first, and what that one is to the other."""
        a, b, kind = self.asn(link.a), self.asn(link.b), link.relationship
        return (a, b, kind) if a <= b else (b, a, kind and kind.reversed())

    def __repr__(self) -> str:
        return f"<Topology {self.name}: {len(self.nodes)} nodes, {len(self.links)} links>"

    def __eq__(self, other: object) -> bool:
        parts = ("name", "nodes", "links", "delay_model", "focus_link", "terminals", "ties_seed")
        return isinstance(other, Topology) and all(
            getattr(self, part) == getattr(other, part) for part in parts
        )

    def __hash__(self) -> int:
        return hash((self.name, len(self.nodes), len(self.links)))

    @cached_property
    def graph(self) -> nx.Graph[int]:
        """Return a frozen networkx graph, with the fields of `Node` and `Link` as attributes."""
        import networkx as nx

        graph: nx.Graph[int] = nx.Graph(name=self.name)
        graph.add_nodes_from((node.id, asdict(node)) for node in self.nodes.values())
        graph.add_edges_from((link.a, link.b, asdict(link)) for link in self.links)
        nx.freeze(graph)
        return graph

    @cached_property
    def has_relationships(self) -> bool:
        """Return whether each link between ASes has a relationship, as `valley-free` needs."""
        return all(k.relationship is not None or self.is_internal(k) for k in self.links)

    @cached_property
    def is_router_level(self) -> bool:
        """Return whether the routers are grouped into ASes. Otherwise each is an AS of its own."""
        return any(node.asn for node in self.nodes.values())

    @cached_property
    def ases(self) -> Mapping[int, tuple[int, ...]]:
        """Return the routers of each AS, by its number. Both are in rising order."""
        members: dict[int, list[int]] = {}
        for node in self.nodes.values():
            members.setdefault(node.asn or node.id, []).append(node.id)
        return {asn: tuple(members[asn]) for asn in sorted(members)}

    def asn(self, node: int) -> int:
        """Return the number of a router's AS."""
        return self.nodes[node].asn or node

    def is_internal(self, link: Link) -> bool:
        """Say whether a link joins two routers of one AS."""
        return self.is_router_level and self.asn(link.a) == self.asn(link.b)

    @cached_property
    def as_graph(self) -> Topology:
        """Return the map with one node for each AS, and the quickest link between each two."""
        if not self.is_router_level:
            return self
        links: dict[tuple[int, int], Link] = {}
        for link in sorted(self.links, key=lambda link: link.delay_ms):
            a, b, kind = self._between_ases(link)
            if a != b and (a, b) not in links:
                links[a, b] = replace(link, a=a, b=b, relationship=kind)
        nodes = [Node(asn, self.nodes[routers[0]].as_label) for asn, routers in self.ases.items()]
        return Topology(self.name, nodes, links.values(), self.delay_model)

    def find_as(self, name: str | int) -> int:
        """Return the number of the AS meant by 3356, `AS3356`, a label, or else `3356`."""
        if not self.is_router_level:
            return self.find(name)
        return find_as(self.name, {n.id: n.label for n in self.as_graph.nodes.values()}, name)

    def shown_as(self, asn: int) -> str:
        """Return an AS's name for printing, such as `AS 3356` or `AS 64512 (Belgium)`."""
        label = self.as_graph.names.label(asn)
        return f"AS {asn} ({printable(label)})" if label else f"AS {asn}"

    @property
    def size_in_words(self) -> str:
        """Return the map's size as text, such as `207 ASes` or `22 routers in 1 AS`."""
        if not self.is_router_level:
            return counted(len(self.nodes), "AS")
        return f"{counted(len(self.nodes), 'router')} in {counted(len(self.ases), 'AS')}"

    @cached_property
    def host_sites(self) -> frozenset[int]:
        """Return the default sites for hosts.

        They are those with named hosts, else those in stub domains, else all.
        """
        named = frozenset(node.id for node in self.nodes.values() if node.hosts)
        if len(named) > 1:  # a source and a receiver
            return named
        stubs = frozenset(node.id for node in self.nodes.values() if node.domain is not None)
        return stubs or frozenset(self.nodes)

    @cached_property
    def host_links(self) -> Mapping[int, HostLink]:
        """Return the link of each AS's sending or receiving host, where that link is shaped."""
        firsts = ((n.id, n.host_link(n.hosts[0])) for n in self.nodes.values() if n.host_links)
        return {node: link for node, link in firsts if link}

    @property
    def stream_links(self) -> tuple[Link | HostLink, ...]:
        """Return every link that can delay or lose a stream's packets: `links` and `host_links`."""
        return (*self.links, *self.host_links.values())

    def neighbours(self, node: int) -> tuple[int, ...]:
        """Return the ASes linked to `node`, lowest first."""
        return tuple(self._adjacent[self.find(node)])

    def links_at(self, node: int) -> Mapping[int, Link]:
        """Return a node's link to each neighbour, lowest first."""
        return self._adjacent[self.find(node)]

    def degree(self, node: int) -> int:
        """Return how many neighbours a node has."""
        return len(self._adjacent[self.find(node)])

    def by_degree(self) -> list[int]:
        """List the nodes from the one with the most links. Of two equals, the lower is first."""
        return sorted(self.nodes, key=lambda node: (-len(self._adjacent[node]), node))

    def link(self, a: int, b: int) -> Link:
        """Return the link between two ASes, given in either order."""
        try:
            return self._adjacent[a][b]
        except KeyError:
            raise TopologyError(f"no link between {as_name(a)} and {as_name(b)}") from None

    def acting_relationship(self, link: Link) -> Relationship | None:
        """Return the link's relationship in routing, where one of two siblings is the provider.

        That is the one with more neighbouring ASes, or else the lower number.
        """
        if link.relationship is not Relationship.SIBLING:
            return link.relationship
        a, b, degree = self.asn(link.a), self.asn(link.b), self.as_graph.degree
        a_leads = (degree(a), b) > (degree(b), a)
        return Relationship.PROVIDER if a_leads else Relationship.CUSTOMER

    @cached_property
    def names(self) -> Names:
        """Return the index of the nodes' labels and hosts' names."""
        labels = {node.id: node.label for node in self.nodes.values()}
        hosts = {n.id: n.hosts for n in self.nodes.values() if n.hosts}
        return Names(self.name, labels, hosts, {n.id: n.asn for n in self.nodes.values() if n.asn})

    def find(self, name: str | int) -> int:
        """Return the AS meant by the integer 40 or `as40`, by a label, or else by `40` or `h40`."""
        if isinstance(name, str):
            return self.names.find(name)
        if name not in self.nodes:
            raise TopologyError(f"no {as_name(name)} in {self.name}")
        return name

    def components(self) -> list[frozenset[int]]:
        """Return the connected components, largest first."""
        seen: set[int] = set()
        components = []
        for start in self.nodes:
            if start in seen:
                continue
            seen.add(start)
            members = [start]
            for node in members:
                fresh = self._adjacent[node].keys() - seen
                seen |= fresh
                members.extend(fresh)
            components.append(frozenset(members))
        return sorted(components, key=len, reverse=True)

    def largest_component(self) -> Topology:
        """Return the map's largest connected component."""
        components = self.components()
        return self.without(nodes=self.nodes.keys() - components[0]) if components[1:] else self

    def without(
        self, *, links: Iterable[tuple[int, int]] = (), nodes: Iterable[int] = ()
    ) -> Topology:
        """Return the map that is left when these links and ASes fail.

        A failure rewrites no router's policy. So where the new degrees would make siblings swap
        roles, their link becomes the provider-customer link that it acted as.
        """
        gone = {self.find(node) for node in nodes}
        cut = {self.link(a, b) for a, b in links}
        kept_nodes = [node for node in self.nodes.values() if node.id not in gone]
        kept = [k for k in self.links if k.a not in gone and k.b not in gone and k not in cut]
        focus = self.focus_link if self.focus_link and self.link(*self.focus_link) in kept else None
        rest = Topology(self.name, kept_nodes, kept, self.delay_model, focus)

        def pinned(link: Link) -> Link:
            before = self.acting_relationship(link)
            swapped = rest.acting_relationship(link) is not before
            return replace(link, relationship=before) if swapped else link

        terminals = set(self.terminals) - gone
        return self._with(
            nodes=kept_nodes, links=map(pinned, kept), focus_link=focus, terminals=terminals
        )

    def _with(self, **changes: Any) -> Topology:
        kept = "name", "links", "delay_model", "focus_link", "terminals", "ties_seed"
        parts: dict[str, Any] = {part: getattr(self, part) for part in kept}
        return Topology(**parts | {"nodes": self.nodes.values()} | changes)

    def with_ties(self, seed: int | None) -> Topology:
        """Return a copy whose routers break BGP's ties at random, or for the lowest if `None`."""
        return self._with(ties_seed=seed)

    def tie_rank(self, node: int, neighbour: int) -> int:
        """Return a neighbour's rank among a router's equal routes. The lowest wins, then its id."""
        if self.ties_seed is None:
            return 0
        digest = blake2b(f"{self.ties_seed} {node} {neighbour}".encode(), digest_size=4).digest()
        return int.from_bytes(digest, "big") >> 1

    def with_nodes(self, changed: Iterable[Node]) -> Topology:
        """Return a copy in which these nodes replace those of the same numbers."""
        nodes = {**self.nodes, **{node.id: node for node in changed}}
        return self._with(nodes=nodes.values())

    def with_links(self, **changes: Any) -> Topology:
        """Return a copy with the same change to every link between ASes, such as `delay_ms=0`."""
        links = [replace(link, **changes) for link in self.links]
        delay_model = self.delay_model
        if "delay_ms" in changes:
            delay_model = f"{changes['delay_ms']:g} ms on every link"
        return self._with(links=links, delay_model=delay_model)
