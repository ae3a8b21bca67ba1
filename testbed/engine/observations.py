"""What an engine carries and what it sees: streams, clients, and where a packet went."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field
from ipaddress import IPv4Address

from controllers.agent import Channel
from traffic.reception import Reception

FIRST_GROUP = IPv4Address("232.1.1.1")


@dataclass(frozen=True, eq=False)
class Stream:
    """A source, its channel, and an account for each AS that has ever joined."""

    number: int
    source: int
    channel: Channel
    receptions: dict[int, Reception] = field(default_factory=dict)
    clients: Counter[int] = field(default_factory=Counter)
    """How many each AS has, in a run where it can have more than one."""
    name: str = ""
    """What a trace calls it."""

    @property
    def members(self) -> dict[int, Reception]:
        return {node: r for node, r in self.receptions.copy().items() if r.joined}

    def has_member(self, node: int) -> bool:
        return node in self.receptions and self.receptions[node].joined


@dataclass(frozen=True)
class Client:
    name: str
    node: int
    address: str


@dataclass(frozen=True)
class Hop:
    """One copy of a packet, seen crossing one link. An end that is `None` is the other's site."""

    upstream: int | None
    downstream: int | None
    tunnel: tuple[int, int] | None
    """The ASes in its outer header, if any. A multicast tunnel has its start twice."""

    @property
    def places(self) -> tuple[Hashable, Hashable]:
        """Its start and end. A site is its AS number. A router is one place for each tunnel."""
        start = (self.upstream, self.tunnel) if self.upstream else self.downstream
        end = (self.downstream, self.tunnel) if self.downstream else self.upstream
        return start, end


@dataclass(frozen=True)
class Trace:
    """Everywhere that one packet was seen, and the receivers that got it."""

    hops: tuple[Hop, ...]
    reached: frozenset[int]
    missed: frozenset[int] = frozenset()
    """The receivers that had joined and did not get it."""
    primary_upstreams: Mapping[int, int] = field(default_factory=dict, compare=False)
    """Where routers merge: the neighbour that each one's forwarding state ranks first."""

    @property
    def links(self) -> list[tuple[int, int]]:
        """The upstream and downstream end of each copy on a link between routers."""
        return [(h.upstream, h.downstream) for h in self.hops if h.upstream and h.downstream]


@dataclass(frozen=True)
class LinkCounts:
    """A router's multicast packets on one of its links."""

    accepted: int
    sent: int
    rejected: int
    """Arrived with no state for their channel on this link: the reverse-path check."""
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
