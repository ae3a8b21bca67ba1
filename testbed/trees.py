"""The tree that a traced packet took, and how it compares with the best one and with unicast."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from statistics import fmean
from typing import Any

from testbed.engine import Engine, Stream, Trace
from topologies import Topology, as_name, steiner_tree


@dataclass(frozen=True)
class Tree:
    """Nodes are names such as `as40`."""

    source: str
    reached: tuple[str, ...]
    """The receivers that the packet reached, which are those that `optimum` spans."""
    links: tuple[tuple[str, str], ...]
    """Upstream and downstream end, once for each copy on each link."""
    cost: float
    optimum: float
    optimum_exact: bool
    parent: Mapping[str, str]
    """For an overlay: whose tunnel brought the packet to each site."""

    @property
    def stretch(self) -> float | None:
        return self.cost / self.optimum if self.optimum else None

    def as_json(self) -> dict[str, Any]:
        return {
            "links": [list(link) for link in self.links],
            "cost": self.cost,
            "optimum": self.optimum,
            "optimum_exact": self.optimum_exact,
            "stretch": rounded(self.stretch),
            "reached": list(self.reached),
        }


def rounded(value: float | None, digits: int = 4) -> float | None:
    return None if value is None else round(value, digits)


def links_of(trace: Trace) -> list[tuple[int, int]]:
    return [(h.upstream, h.downstream) for h in trace.hops if h.upstream and h.downstream]


def parents_of(trace: Trace) -> dict[int, int]:
    """The overlay. Where a site got two copies, as it does while changing parent, the first."""
    arrivals = [hop.tunnel for hop in reversed(trace.hops) if hop.tunnel and not hop.downstream]
    return dict(sorted({child: parent for parent, child in arrivals}.items()))


def measure_tree(trace: Trace, source: int, whole: Topology, working: Topology) -> Tree:
    """`working` is what failures have left of `whole`: the best tree has to avoid them too."""
    links = links_of(trace)
    best = steiner_tree(working, [source, *trace.reached]) if trace.reached else None
    return Tree(
        source=as_name(source),
        reached=tuple(map(as_name, sorted(trace.reached))),
        links=tuple((as_name(a), as_name(b)) for a, b in links),
        cost=sum(whole.link(a, b).cost for a, b in links),
        optimum=(best.cost if best.exact else best.lower_bound) if best else 0,
        optimum_exact=best.exact if best else True,
        parent={as_name(child): as_name(parent) for child, parent in parents_of(trace).items()},
    )


def unicast_path(engine: Engine, start: int, destination: int) -> list[int]:
    """The path in the routers' tables. It stops short where one has no route, or at a loop."""
    path = [start]
    while path[-1] != destination:
        hop = engine.next_hop(path[-1], destination)
        if hop is None or hop in path:
            break
        path.append(hop)
    return path


def measure_overlay(trace: Trace, stream: Stream, engine: Engine) -> dict[str, Any]:
    """The Lcast paper's metrics (section 6.4), over the receivers that the packet reached."""
    parents = parents_of(trace)
    tunnel_hops = Counter(hop.tunnel for hop in trace.hops if hop.upstream and hop.downstream)

    def overlay_hops(node: int) -> int:
        hops, seen = 0, set()
        while node in parents and node not in seen:
            seen.add(node)
            hops += tunnel_hops[parents[node], node]
            node = parents[node]
        return hops

    paths = {node: unicast_path(engine, stream.source, node) for node in trace.reached}
    unicast_hops = {node: len(path) - 1 for node, path in paths.items() if path[-1] == node}
    receptions = [stream.receptions[node] for node in trace.reached]
    latencies = [
        r.latency_s / r.unicast_latency_s for r in receptions if r.latency_s and r.unicast_latency_s
    ]
    hops = [overlay_hops(node) / count for node, count in unicast_hops.items()]
    # Unicast's cost is a yardstick only if it could serve the same receivers.
    total = sum(unicast_hops.values()) if len(unicast_hops) == len(paths) else None
    return {
        "parent": {as_name(child): as_name(parent) for child, parent in parents.items()},
        "latency_stretch": rounded(fmean(latencies) if latencies else None),
        "hop_stretch": rounded(fmean(hops) if hops else None),
        "tree_cost": rounded(tunnel_hops.total() / total if total else None),
    }
