"""The tree that a traced packet took, and how it compares with the best one and with unicast."""

from __future__ import annotations

import math
from collections import Counter, defaultdict, deque
from collections.abc import Collection, Hashable, Mapping
from dataclasses import dataclass, field
from statistics import fmean
from typing import Any

from testbed.engine.interface import RouteReader
from testbed.engine.observations import Hop, Stream, Trace
from testbed.measure.statistics import rounded
from topologies import Topology, as_name, routes_to, steiner_tree
from topologies.routing import ANY_PATH

_Way = tuple[tuple[int, int], ...]


@dataclass(frozen=True)
class Tree:
    """The tree that one packet took, with its figures. Nodes are names such as `as40`."""

    source: str
    reached: tuple[str, ...]
    """The receivers that the packet reached, which are those that `optimum` spans."""
    links: tuple[tuple[str, str], ...]
    """The upstream and downstream end of each copy on each link."""
    cost: float
    optimum: float
    optimum_exact: bool
    parent: Mapping[str, str]
    """The site whose tunnel brought the packet to each site, in an overlay."""
    missed: tuple[str, ...] = ()
    """The receivers that the packet did not reach, which `optimum` leaves out."""
    stretch_withheld: str | None = None
    """Why `cost` cannot be compared with `optimum`, if it cannot."""
    protection: Mapping[str, Any] | None = field(default=None, compare=False)
    """The channel's `protection` in a protected run, as in `results.json`."""
    router_hops: Mapping[str, int] = field(default_factory=dict, compare=False)
    """How many links between routers the packet crossed to each receiver that it reached."""
    as_hops: Mapping[str, int] = field(default_factory=dict, compare=False)
    """How many of the links that `router_hops` counts were between ASes."""
    links_to_relays: tuple[tuple[str, str], ...] | None = field(default=None, compare=False)
    """The links that carried the packet natively, if relays then tunnelled it."""

    @property
    def stretch(self) -> float | None:
        return self.cost / self.optimum if self.optimum and not self.stretch_withheld else None

    def as_json(self) -> dict[str, Any]:
        return {
            "links": [list(link) for link in self.links],
            "cost": self.cost,
            "optimum": self.optimum,
            "optimum_exact": self.optimum_exact,
            "stretch": rounded(self.stretch),
            "reached": list(self.reached),
            "missed": list(self.missed),
            "stretch_withheld": self.stretch_withheld,
            "router_hops": dict(self.router_hops),
            "as_hops": dict(self.as_hops),
        }


def links_of(trace: Trace) -> list[tuple[int, int]]:
    return trace.links


def parents_of(trace: Trace) -> dict[int, int]:
    """Return each site's parent in the overlay.

    Where a site got two copies, as it does while changing parent, the first.

    A site that its island's multicast reached is a child of the site that sent it. Where relays
    tunnel a native tree's packets, only the gateways' sites have parents.
    """
    if not any(hop.tunnel for hop in trace.hops):
        return {}
    parents: dict[int, int] = {}
    senders: dict[int | None, int] = {}
    has_relays = trace.links_to_relays is not None
    for hop in (hop for hop in trace.hops if hop.tunnel or not has_relays):
        if hop.downstream and not hop.tunnel:
            senders.setdefault(hop.downstream, senders.get(hop.upstream, hop.downstream))
        elif hop.upstream and not hop.downstream:
            parent = hop.tunnel[0] if hop.tunnel else senders.get(hop.upstream, hop.upstream)
            if parent != hop.upstream:
                parents.setdefault(hop.upstream, parent)
    return dict(sorted(parents.items()))


def as_event(trace: Trace) -> dict[str, Any]:
    return {
        "links": sorted({(as_name(a), as_name(b)) for a, b in links_of(trace)}),
        "parent": {as_name(child): as_name(parent) for child, parent in parents_of(trace).items()},
    }


def link_stress(trace: Trace) -> dict[str, float | None]:
    """Return the mean and most copies of a packet on the links that carried any.

    Both directions count together.

    Only links between routers count. The Island Multicast paper also counts each host's own link.
    """
    copies = Counter(frozenset(link) for link in links_of(trace)).values()
    return {
        "stress": rounded(fmean(copies) if copies else None),
        "max_stress": max(copies, default=0),
    }


def measure_tree(trace: Trace, source: int, whole: Topology, working: Topology) -> Tree:
    """Return a packet's tree, measured against the best that there could be.

    `working` is what failures have left of `whole`: the best tree has to avoid them too.
    """
    links = links_of(trace)
    terminals = [source, *trace.reached] if trace.reached else []
    # Its work is bounded by count, so the answer does not depend on the machine.
    best = steiner_tree(working, terminals, time_limit_s=math.inf)
    hops = {node: way for node, way in ways_from(source, trace).items() if node in trace.reached}
    return Tree(
        source=as_name(source),
        reached=tuple(map(as_name, sorted(trace.reached))),
        links=tuple((as_name(a), as_name(b)) for a, b in links),
        cost=sum(whole.link(a, b).cost for a, b in links),
        optimum=best.cost if best.exact else best.lower_bound,
        optimum_exact=best.exact,
        parent={as_name(child): as_name(parent) for child, parent in parents_of(trace).items()},
        missed=tuple(map(as_name, sorted(trace.missed))),
        stretch_withheld=_why_incomparable(trace, source, working),
        links_to_relays=None
        if (native := trace.links_to_relays) is None
        else tuple((as_name(a), as_name(b)) for a, b in native),
        router_hops={as_name(node): len(hops[node]) for node in sorted(hops)},
        as_hops={
            as_name(node): sum(whole.asn(a) != whole.asn(b) for a, b in hops[node])
            for node in sorted(hops)
        },
    )


def _why_incomparable(trace: Trace, source: int, working: Topology) -> str | None:
    """Whether the cost may include copies for receivers that the optimum leaves out.

    A lost copy looks the same as a branch that leads nowhere. So such copies are charged to the
    protocol only if the packet reached every receiver that any tree could have reached.
    """
    if not trace.missed or source not in working.nodes:
        return None
    missed = trace.missed & routes_to(working, source, ANY_PATH).keys()
    if not missed:
        return None
    # Untunnelled copies on one link, such as those of BIER's sets, cannot be followed separately.
    native = Counter(hop for hop in trace.hops if not hop.tunnel)
    enters_missed = any(hop.upstream in missed and not hop.downstream for hop in trace.hops)
    if not (_dead_ends(trace) or enters_missed or max(native.values(), default=0) > 1):
        return None
    return (
        f"the packet missed {len(trace.missed)} of {len(trace.missed | trace.reached)} receivers,"
        " and the cost may include copies that were meant for them"
    )


def _dead_ends(trace: Trace) -> list[Hop]:
    """The copies on links between routers from which the packet went on to no receiver."""
    feeders: defaultdict[Hashable, list[Hashable]] = defaultdict(list)
    for start, end in (hop.places for hop in trace.hops):
        feeders[end].append(start)
    useful: list[Hashable] = list(trace.reached)
    for place in useful:
        useful += feeders.pop(place, ())
    on_the_way = set(useful)
    between_routers = (hop for hop in trace.hops if hop.upstream and hop.downstream)
    return [hop for hop in between_routers if hop.places[1] not in on_the_way]


def ways_from(source: int, trace: Trace) -> dict[int, _Way]:
    """Return the links between routers that the packet crossed on its way to each site."""
    onward: defaultdict[Hashable, list[tuple[Hashable, _Way]]] = defaultdict(list)
    for hop in trace.hops:
        start, end = hop.places
        link = ((hop.upstream, hop.downstream),) if hop.upstream and hop.downstream else ()
        onward[start].append((end, link))
    ways: dict[Hashable, _Way] = {}
    queue: deque[tuple[Hashable, _Way]] = deque([(source, ())])
    while queue:  # Steps of no length go to the front, so the queue stays in order.
        place, way = queue.popleft()
        if place not in ways:
            ways[place] = way
            for following, step in onward[place]:
                (queue.append if step else queue.appendleft)((following, way + step))
    return {site: way for site, way in ways.items() if isinstance(site, int)}


def measure_overlay(trace: Trace, stream: Stream, engine: RouteReader) -> dict[str, Any]:
    """Return the Lcast paper's metrics (section 6.4), over the clients that the packet reached."""
    clients = {node: max(1, stream.clients[node]) for node in trace.reached}
    paths = {node: engine.unicast_path(stream.source, node) for node in trace.reached}
    unicast_hops = {node: len(path) - 1 for node, path in paths.items() if path[-1] == node}
    hops = {node: len(way) for node, way in ways_from(stream.source, trace).items()}
    hop_stretches = {node: hops[node] / unicast_hops[node] for node in unicast_hops.keys() & hops}
    latency_stretches = {
        node: latency_s / unicast_s
        for node in trace.reached
        if (latency_s := stream.receptions[node].latency_s)
        if (unicast_s := stream.receptions[node].unicast_latency_s)
    }
    if not stream.is_sent:
        sites = engine.deliveries(stream).sites
        latency_stretches = {node: site.latency_s / site.unicast_s for node, site in sites.items()}

    def by_client(values: Mapping[int, float]) -> list[float]:
        return sorted(value for node, value in values.items() for _ in range(clients[node]))

    def mean(values: Collection[float]) -> float | None:
        return rounded(fmean(values)) if values else None

    stretches = by_client(latency_stretches)
    # Unicast's cost is a yardstick only if it could serve the same receivers.
    total = sum(by_client(unicast_hops)) if len(unicast_hops) == len(paths) else None
    for_missed = sum(bool(h.tunnel and h.tunnel[1] in trace.missed) for h in _dead_ends(trace))
    return {
        "parent": {as_name(child): as_name(parent) for child, parent in parents_of(trace).items()},
        "latency_stretch": mean(stretches),
        "latency_stretch_p95": rounded(
            stretches[int(0.95 * len(stretches))] if stretches else None
        ),
        "hop_stretch": mean(by_client(hop_stretches)),
        "tree_cost": rounded((len(links_of(trace)) - for_missed) / total if total else None),
    }
