"""What agents tell each other. `wire` gives the bytes.

The first five are the paper's. It leaves the rest to the overlay protocol, or only describes them.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

Position = tuple[float, ...]
Outline = tuple[Position, ...]
"""The points of an island that its neighbours' bridges should be close to."""


class Message:
    pass


class Neighbour(NamedTuple):
    """A neighbouring island, and how far from it the current bridge is."""

    outline: Outline
    distance_ms: float
    leader: str | None = None
    """If given, distances are half the RTT to this host, and the outline is empty.

    It is the island's leader. Under `cp-measured`, each host of the island has an entry.
    """


@dataclass(frozen=True)
class Join(Message):
    """To the island, to find its leader. Then to the leader, to stay on its roster."""

    position: Position


@dataclass(frozen=True)
class Heartbeat(Message):
    """From a leader to its island: `ingress` is to take the stream from `egress`."""

    parent: str | None = None
    """The leader of the parent island, which `egress` is in."""
    egress: str | None = None
    ingress: str | None = None
    bridged: bool = False
    """The stream has a way in, so former ingress bridges may let go of theirs."""
    neighbours: tuple[Neighbour, ...] = ()


@dataclass(frozen=True)
class Leave(Message):
    """To the island: I am going. To the coordinator: I no longer lead."""


@dataclass(frozen=True)
class Candidate(Message):
    """To the island: I am closer to some neighbour than its bridge is."""

    position: Position
    distances_ms: tuple[tuple[str, float], ...] = ()
    """Half the RTT to each `Neighbour.leader` that the sender has measured."""


@dataclass(frozen=True)
class Error(Message):
    """To a leader: this bridge of yours is silent. To the coordinator: this leader is."""

    failed: str


@dataclass(frozen=True)
class Attach(Message):
    """From a leader to its parent island's."""

    outline: Outline


@dataclass(frozen=True)
class Bridge(Message):
    """From a leader to a child island's: take the stream from `egress`."""

    egress: str
    outline: Outline


@dataclass(frozen=True)
class Subscribe(Message):
    """From an ingress bridge to an egress bridge: send me the stream, or go on sending it."""


@dataclass(frozen=True)
class Unsubscribe(Message):
    pass


@dataclass(frozen=True)
class EgressAlive(Message):
    """The answer to a new `Subscribe`, and from then on the egress bridge's heartbeat."""


@dataclass(frozen=True)
class IngressAlive(Message):
    """The ingress bridge's heartbeat to its leader."""

    bridged: bool


@dataclass(frozen=True)
class Register(Message):
    """From a leader to the coordinator, with the RTTs measured since the last one."""

    is_source: bool
    position: Position
    parent: str | None = None
    rtts_ms: tuple[tuple[str, float], ...] = ()


@dataclass(frozen=True)
class Place(Message):
    """From the coordinator to a leader: its parent, and the leaders that it should measure."""

    parent: str | None
    probes: tuple[str, ...] = ()


@dataclass(frozen=True)
class Probe(Message):
    nonce: int


@dataclass(frozen=True)
class ProbeReply(Message):
    nonce: int


@dataclass(frozen=True)
class Roster(Message):
    """From a leader to a child island's, in place of `Bridge`: take the stream from any of us."""

    hosts: tuple[str, ...]
