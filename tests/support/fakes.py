"""Stand-ins for a network: streams worked out by arithmetic, and an engine with set answers."""

from dataclasses import dataclass, field
from itertools import pairwise

from controllers.agent import Channel
from testbed.engine.interface import Engine
from testbed.engine.observations import Hop, Stream, Trace
from topologies import Link, Node, Topology
from traffic.reception import Reception

INTERVAL_S = 0.01
LATENCY_S = 0.05


def network(*pairs: tuple[int, int], **link: float) -> Topology:
    nodes = {end for pair in pairs for end in pair}
    return Topology("test", map(Node, nodes), [Link(a, b, 1, **link) for a, b in pairs])


def feed(reception: Reception, numbers, latency_s: float = LATENCY_S) -> Reception:
    """Packet n is sent at n intervals, so packet 100 at one second."""
    for number in numbers:
        reception.add(number, number * INTERVAL_S, number * INTERVAL_S + latency_s)
    return reception


def receiving(*runs: range, latency_s: float = LATENCY_S) -> Reception:
    """A receiver that joined at time 0 and got these runs of packets."""
    reception = Reception(INTERVAL_S)
    reception.join(0)
    return feed(reception, [number for run in runs for number in run], latency_s)


def stream_to(receptions: dict[int, Reception]) -> Stream:
    """A stream from as1."""
    return Stream(1, 1, Channel("10.0.1.130", "232.1.1.1"), receptions)


def tunnel(*path: int, towards: int | None = None) -> list[Hop]:
    """A copy that leaves the first AS's site and enters the last's, unless bound further on."""
    ends = path[0], towards or path[-1]
    stops = [None, *path] if towards else [None, *path, None]
    return [Hop(upstream, downstream, ends) for upstream, downstream in pairwise(stops)]


def traced(*tunnels: list[Hop], reached=()) -> Trace:
    return Trace(tuple(hop for hops in tunnels for hop in hops), frozenset(reached))


@dataclass
class FakeEngine:
    seen: Trace
    routes: dict[tuple[int, int], int] = field(default_factory=dict)
    """The next hop, by router and destination."""
    parents: dict[int, int] = field(default_factory=dict)
    has_upstreams = True

    @property
    def plane(self):
        return self

    def forwarding(self):
        return []

    def trace(self, stream):
        return self.seen

    def next_hop(self, node, destination):
        return self.routes.get((node, destination))

    unicast_path = Engine.unicast_path

    def upstreams(self, stream, node):
        return [self.parents[node]] if node in self.parents else []


def routes_along(*paths: tuple[int, ...]) -> dict[tuple[int, int], int]:
    return {(node, path[-1]): hop for path in paths for node, hop in pairwise(path)}
