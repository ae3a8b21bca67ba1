"""Turning Mininet's switches and hosts into ASes, with a note of all that does not carry over."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence

import networkx as nx

from topologies.errors import TopologyError
from topologies.mininet.description import PORTS, Description, Options
from topologies.mininet.shaping import SHAPING, Shaping, directions
from topologies.mininet.switches import FOR_OPENFLOW, switches_of
from topologies.model import HostLink
from topologies.names import as_name, listed, printable
from topologies.readers.draft import Draft

_NUMBERED = re.compile(r"[A-Za-z]+0*([1-9][0-9]{0,9})")
_ROUTER_NAME = re.compile(r"r[0-9]+|router.*", re.IGNORECASE)
_ROUTER_CLASS = re.compile(r"Node|.*router.*", re.IGNORECASE)


def fill(found: Description, draft: Draft) -> None:
    graph = _graph(found)
    routers = _routers(found, graph)
    ases = _in_order([*found.switches]) + routers
    if not ases:
        raise TopologyError("it has no switch or router, so there is nothing to become an AS")
    options = found.hosts | found.switches
    domains = (draft.options.domains or "").strip().casefold()
    # `asn` numbers the routers, unless the user says that it groups them.
    numbers = _numbers(ases, {name: {} for name in ases} if domains == "asn" else options)
    has_ases = all("as_number" in options[name] for name in ases)
    homes = {
        host: next(iter(graph[host]))
        for host in _in_order(found.hosts)
        if host not in numbers and graph[host]
    }
    ignored = _Ignored()

    draft.is_known = draft.attributes.loss_is_fraction = True  # The guesses are noted here.
    draft.delay_source = "from Mininet's links"
    for name, number in numbers.items():
        given = {key: value for key, value in options[name].items() if key != "asn"}
        label = name
        if isinstance(given.get("label"), str) and given["label"] not in options:
            label = given.pop("label")
        draft.add_node(printable(name), str(number), {"label": label})
        draft.describe(str(number), options[name])
        if has_ases:
            asn, as_label = given.pop("as_number"), given.pop("as_label", None)
            draft.add_to_as(printable(name), str(number), asn, as_label)
        given = {key: value for key, value in given.items() if key.casefold() != domains}
        ignored.add("switches" if name in found.switches else "routers", given)
    for host, home in homes.items():
        key = str(numbers[home])
        draft.hosts[key] = (*draft.hosts.get(key, ()), host)
        ignored.add("hosts", options[host])

    shaping = Shaping(draft)
    dropped = _add_links(found, draft, numbers, homes, shaping, ignored)
    draft.switches = switches_of(found, numbers, homes)

    loose = [host for host in found.hosts if host not in numbers and host not in homes]
    unit = "a router" if has_ases or domains else "an AS"
    draft.notes += [*found.notes, f"each switch is {unit}: {_placement(numbers, draft.hosts)}"]
    for names, note in (
        (routers, "taken for routers, which become ASes: {}"),
        (loose, "hosts without a link are left out: {}"),
        (
            dropped,
            "a host keeps only its first link, and two ASes their quickest, so these extra links"
            " are left out: {}",
        ),
        (
            found.controllers,
            "controllers are ignored, since BGP routes between the ASes: {} (--protocol openflow"
            " has no BGP, and connects to a RemoteController)",
        ),
    ):
        if names:
            draft.notes.append(note.format(listed(names)))
    draft.notes += [*shaping.notes(), *ignored.notes()]


def _add_links(
    found: Description,
    draft: Draft,
    numbers: Mapping[str, int],
    homes: Mapping[str, str],
    shaping: Shaping,
    ignored: _Ignored,
) -> list[str]:
    """Add the links between ASes and those of hosts. Returns the ones that are left out."""
    dropped, pairs, ports = [], Counter[frozenset[str]](), Counter(found.switches.keys())
    host_links: dict[str, HostLink] = {}
    for a, b, options in found.links:
        link = printable(f"{a}-{b}")
        given = shaping.with_defaults(link, options)
        names = _take_interface_names((a, b), given, ports)
        pairs[pair := frozenset((a, b))] += 1
        is_trunk = a in numbers and b in numbers and a != b
        host = a if homes.get(a) == b else b if homes.get(b) == a else None
        if pairs[pair] > 1 or not (is_trunk or host):
            dropped.append(link)
        if is_trunk:
            draft.add_link(link, str(numbers[a]), str(numbers[b]), shaping.attributes(link, given))
        elif host and pairs[pair] == 1:
            host_links[host] = HostLink(host, **shaping.attributes(link, given, is_trunk=False))
        else:
            continue
        for near, far, name in zip((a, b), (b, a), names, strict=True):
            if near in numbers:
                key = str(numbers[near])
                draft.interfaces[key] = (
                    *draft.interfaces.get(key, ()),
                    (name, numbers.get(far, 0)),
                )
            elif name != f"{near}-eth0":
                given[f"the name {name}"] = True
        rest = {k: v for way in directions(given) for k, v in way.items() if k not in SHAPING}
        ignored.add("links between ASes" if is_trunk else "hosts' links", rest)
    for key, hosts in draft.hosts.items():
        draft.host_links[key] = tuple(host_links[h] for h in hosts if host_links[h].is_shaped)
    return dropped


def _take_interface_names(ends: Sequence[str], given: Options, ports: Counter[str]) -> list[str]:
    """Name a link's interfaces as Mininet does, and remove the options that say how.

    `ports` has each node's next port, for a description that gives none.
    """
    names = []
    for end, port_key, name_key in zip(ends, PORTS, ("intfName1", "intfName2"), strict=True):
        port = given.pop(port_key, ports[end])
        names.append(str(given.pop(name_key, None) or f"{end}-eth{port}"))
        ports[end] += 1
    return names


def _graph(found: Description) -> nx.Graph[str]:
    """A node's neighbours are in the order in which it was linked to them."""
    graph: nx.Graph[str] = nx.Graph()
    graph.add_nodes_from([*found.switches, *found.hosts])
    for a, b, _ in found.links:
        for end in a, b:
            if end not in graph:
                raise TopologyError(f"a link ends at {end!r:.40}, which is no switch or host")
        if a != b:
            graph.add_edge(a, b)
    return graph


def _routers(found: Description, graph: nx.Graph[str]) -> list[str]:
    """Mininet has no routers, only hosts that forward. These are the hosts that seem meant to."""
    parts = nx.connected_components(graph.subgraph(found.switches))
    part_of = {switch: number for number, part in enumerate(parts) for switch in part}

    def is_named_so(host: str) -> bool:
        kind = str(found.hosts[host].get("cls", ""))
        is_linked_twice = len(graph[host]) > 1
        return bool(
            _ROUTER_CLASS.fullmatch(kind) or (is_linked_twice and _ROUTER_NAME.fullmatch(host))
        )

    named = set(filter(is_named_so, found.hosts))

    def forwards(host: str) -> bool:
        neighbours = list(graph[host])
        if len(neighbours) == 1:  # Two hosts and a link between them are two ASes.
            far = neighbours[0]
            return far in found.hosts and far not in named and len(graph[far]) == 1
        return len({part_of.get(far, far) for far in neighbours}) > 1

    return _in_order(host for host in found.hosts if host in named or forwards(host))


def _numbers(ases: Sequence[str], options: Mapping[str, Options]) -> dict[str, int]:
    """`s7` is AS 7 if every name has a number of its own. An export may give `asn` instead."""

    def own(name: str) -> int | None:
        if (asn := options[name].get("asn")) is None:
            return int(match[1]) if (match := _NUMBERED.fullmatch(name)) else None
        if type(asn) is not int or not 0 < asn < 10**18:
            raise TopologyError(f"{printable(name)}: asn is {asn!r:.40}; expected an AS number")
        return asn

    numbers = {name: number for name in ases if (number := own(name))}
    if len(set(numbers.values())) == len(ases):
        return numbers
    if any("asn" in options[name] for name in ases):
        raise TopologyError("asn is given, but not every switch has a number of its own")
    return {name: number for number, name in enumerate(ases, 1)}


def _placement(numbers: Mapping[str, int], hosts: Mapping[str, Sequence[str]]) -> str:
    def place(name: str, number: int) -> str:
        own = hosts.get(str(number))
        return f"{printable(name)} is {as_name(number)}" + (f" with {listed(own)}" if own else "")

    places = [place(*item) for item in list(numbers.items())[:3]]
    return "; ".join(places) + "; and so on" * (len(numbers) > 3)


def _in_order(names: Iterable[str]) -> list[str]:
    """Mininet's order, in which s2 comes before s10."""
    return sorted(names, key=lambda name: re.sub(r"[0-9]+", lambda n: n[0].zfill(20), name))


class _Ignored:
    """The options that have no effect, by what they were given to."""

    def __init__(self) -> None:
        self._options: dict[str, set[str]] = {}

    def add(self, kind: str, options: Options) -> None:
        for key, value in options.items():
            if value not in ("", 0, {}, []):
                shown = f"cls={value}" if key == "cls" else key
                self._options.setdefault(kind, set()).add(shown)

    def notes(self) -> list[str]:
        def note(kind: str, keys: set[str]) -> str:
            used = sorted(keys & FOR_OPENFLOW.get(kind, set()))
            but = f" (but --protocol openflow uses {listed(used)})" if used else ""
            return f"ignored on {kind}: {listed(sorted(keys), 12)}{but}"

        return [note(*item) for item in self._options.items()]
