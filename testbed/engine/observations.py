"""What an engine carries and what it sees: streams, clients, and where a packet went."""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from ipaddress import IPv4Address
from typing import TYPE_CHECKING, Any, NamedTuple

from controllers.agent import Channel
from topologies import as_name
from traffic.playback import Playback
from traffic.reception import Reception

if TYPE_CHECKING:  # They need numpy, which is slow to import.
    from traffic.flows.reception import FlowReception
    from traffic.flows.sendings import Sendings

FIRST_GROUP = IPv4Address("232.1.1.1")
"""The group of a run's first channel in IPv4."""


@dataclass(frozen=True, eq=False)
class Stream:
    """A source, its channel, and an account for each AS that has ever joined."""

    number: int
    """The channel's number in the run, from 1."""
    source: int
    """The source's AS."""
    channel: Channel
    receptions: dict[int, Reception] = field(default_factory=dict)
    """The account of what each AS has received."""
    clients: Counter[int] = field(default_factory=Counter)
    """How many clients each AS has, in a run where it can have more than one."""
    name: str = ""
    """The name that a trace has for the channel."""
    playbacks: dict[int, list[Playback]] = field(default_factory=dict)
    """What each AS's `--player` wrote in each of its stays."""
    flows: dict[int, Flow] = field(default_factory=dict)
    """The flow of `--stream` whose account each AS has here."""
    is_sent: bool = True
    """Whether packets are sent. Under `--control-only` the accounts say only who has joined."""

    @property
    def members(self) -> dict[int, Reception]:
        """Return the accounts of the ASes that are joined now."""
        return {node: r for node, r in self.receptions.copy().items() if r.joined}

    def has_member(self, node: int) -> bool:
        """Return whether an AS is joined now."""
        return node in self.receptions and self.receptions[node].joined


@dataclass(frozen=True)
class Client:
    """One host that watches a stream, with its AS and its address."""

    name: str
    node: int
    address: str


@dataclass
class Program:
    """The user's command for `--stream` or `--player`, on one host."""

    role: str
    node: int
    log: str
    """The path of the command's log in the run folder."""
    started_s: float
    ended_s: float | None = None
    status: int | None = None
    """The exit status. It and `ended_s` are `None` unless the command ended by itself."""
    last_line: str = ""
    """The last line of the command's log."""

    @property
    def ending(self) -> str:
        """Return a sentence on how the command ended."""
        subject, status = f"the --{self.role} command in {as_name(self.node)}", self.status or 0
        if not status:
            return f"{subject} finished at {self.ended_s:.1f} s; see {self.log}"
        how = f"was killed by signal {-status}" if status < 0 else f"exited with status {status}"
        said = f' ("{self.last_line}")' * bool(self.last_line)
        return f"{subject} {how} at {self.ended_s:.1f} s{said}; see {self.log}"

    def as_json(self) -> dict[str, Any]:
        """Return the command's entry in `results.json`."""
        times_s = {"started_s": self.started_s, "ended_s": self.ended_s}
        named = {"role": self.role, "node": as_name(self.node), "log": self.log}
        return named | {k: s and round(s, 6) for k, s in times_s.items()} | {"status": self.status}


@dataclass(frozen=True)
class Hop:
    """One copy of a packet, seen crossing one link. An end that is `None` is the other's site."""

    upstream: int | None
    downstream: int | None
    tunnel: tuple[int, int] | None
    """The ASes in the copy's outer header, if any. A multicast tunnel has its start twice."""

    @property
    def places(self) -> tuple[Hashable, Hashable]:
        """Return the hop's start and end.

        A site is its AS number. A router is one place for each tunnel.
        """
        start = (self.upstream, self.tunnel) if self.upstream else self.downstream
        end = (self.downstream, self.tunnel) if self.downstream else self.upstream
        return start, end


class Encapsulation(Hop):
    """A relay puts into a tunnel a packet that its router has natively. It has no upstream."""

    @property
    def places(self) -> tuple[Hashable, Hashable]:
        return (self.downstream, None), (self.downstream, self.tunnel)


@dataclass(frozen=True)
class Trace:
    """The links on which one packet was seen, and the receivers that got it."""

    hops: tuple[Hop, ...]
    reached: frozenset[int]
    missed: frozenset[int] = frozenset()
    """The receivers that had joined and did not get it."""
    primary_upstreams: Mapping[int, int] = field(default_factory=dict, compare=False)
    """Where routers merge: the neighbour that each one's forwarding state ranks first."""

    @property
    def links(self) -> list[tuple[int, int]]:
        """Return the upstream and downstream end of each copy on a link between routers."""
        return [(h.upstream, h.downstream) for h in self.hops if h.upstream and h.downstream]

    @property
    def links_to_relays(self) -> list[tuple[int, int]] | None:
        """Return the links that the packet crossed natively, if relays then tunnelled it."""
        if not any(isinstance(hop, Encapsulation) for hop in self.hops):
            return None
        return replace(self, hops=tuple(hop for hop in self.hops if not hop.tunnel)).links


class Delivery(NamedTuple):
    """How a packet would first reach a site's hosts, and how it would by unicast."""

    parent: int
    depth: int
    """How often the packet would pass from one site to another."""
    latency_s: float
    hops: int
    unicast_s: float
    unicast_hops: int
    core_s: float
    """The latency without the hosts' links."""
    unicast_core_s: float


class Deliveries(NamedTuple):
    """What an overlay's forwarding tables would do with one packet."""

    sites: Mapping[int, Delivery]
    """The receivers that the packet would reach."""
    links: list[tuple[int, int]]
    """The upstream and downstream end of each copy on a link between routers."""


class Crossing(NamedTuple):
    """What a flow has brought over one `Hop`, and when it last did."""

    bytes: int
    last_s: float


@dataclass(frozen=True, eq=False, kw_only=True)
class Flow(Stream):
    """A stream that a user's program sends. Its channel's group may be a host's address."""

    receptions: dict[int, FlowReception] = field(default_factory=dict)  # type: ignore[assignment]
    protocol: int
    port: int
    sendings: Sendings
    crossings: dict[Hop, Crossing] | None
    """The flow's crossings of the links between routers, or `None` if they are not counted."""

    @property
    def destination(self) -> str:
        """Return the destination as text, with its port if it has one."""
        address = self.channel.group
        if not self.port:
            return address
        return f"[{address}]:{self.port}" if ":" in address else f"{address}:{self.port}"

    def as_json(self) -> dict[str, Any]:
        """Return the flow's name, source and destination, as `results.json` has them."""
        return {"name": self.name, "source": as_name(self.source), "destination": self.destination}

    def hops(self, reached: Iterable[int], since_s: float = -math.inf) -> tuple[Hop, ...]:
        """Return the links that it has crossed since a time, and its steps to and from sites."""
        crossings = sorted((self.crossings or {}).copy().items(), key=lambda each: each[1].last_s)
        links = [hop for hop, crossing in crossings if crossing.last_s >= since_s]
        steps = [
            Hop(None, h.upstream, h.tunnel) for h in links if h.tunnel and h.tunnel[0] == h.upstream
        ]
        steps += [
            Hop(h.downstream, None, h.tunnel)
            for h in links
            if h.tunnel and h.tunnel[1] == h.downstream
        ]
        if not steps:
            steps = [Hop(None, self.source, None), *(Hop(node, None, None) for node in reached)]
        return (*links, *dict.fromkeys(steps))

    def links_towards(self, node: int) -> set[tuple[int, int]]:
        """Return each link that has ever been on its way to an AS's site."""
        feeders: defaultdict[Hashable, list[Hop]] = defaultdict(list)
        for hop in self.hops([node]):
            feeders[hop.places[1]].append(hop)
        way = feeders.pop(node, [])
        for hop in way:
            way += feeders.pop(hop.places[0], ())
        return set(Trace(tuple(way), frozenset()).links)


@dataclass(frozen=True)
class LinkCounts:
    """A router's multicast packets on one of its links."""

    accepted: int
    sent: int
    rejected: int
    """The packets that failed the reverse-path check: their channel had no state on this link."""
    expired: int


def routed_path(
    next_hop: Callable[[int, int], int | None], start: int, destination: int
) -> list[int]:
    """Follow the routers' tables, as far as they lead."""
    path = [start]
    while path[-1] != destination:
        hop = next_hop(path[-1], destination)
        if hop is None or hop in path:
            break
        path.append(hop)
    return path
