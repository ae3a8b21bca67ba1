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
    """The host to which half the RTT gives the distances, if any. The outline is then empty.

    It is the island's leader. Under `cp-measured`, each host of the island has an entry.
    """


@dataclass(frozen=True)
class Join(Message):
    """A host's message to its island to find the leader, or to the leader to stay on its roster."""

    position: Position


@dataclass(frozen=True)
class Heartbeat(Message):
    """A leader's message to its island, that `ingress` is to take the stream from `egress`."""

    parent: str | None = None
    """The leader of the parent island, which `egress` is in."""
    egress: str | None = None
    ingress: str | None = None
    bridged: bool = False
    """Whether the stream has a way in, so that former ingress bridges may let go of theirs."""
    neighbours: tuple[Neighbour, ...] = ()


@dataclass(frozen=True)
class Leave(Message):
    """A host's message that it is leaving its island or, to the coordinator, no longer leads."""


@dataclass(frozen=True)
class Candidate(Message):
    """A host's message to its island, that it is closer to some neighbour than the bridge is."""

    position: Position
    distances_ms: tuple[tuple[str, float], ...] = ()
    """Half the RTT to each `Neighbour.leader` that the sender has measured."""


@dataclass(frozen=True)
class Error(Message):
    """A message that tells a leader of a silent bridge, or the coordinator of a silent leader."""

    failed: str


@dataclass(frozen=True)
class Attach(Message):
    """A leader's request to attach its island, sent to the leader of the parent island."""

    outline: Outline


@dataclass(frozen=True)
class Bridge(Message):
    """A leader's message to a child island's leader, to take the stream from `egress`."""

    egress: str
    outline: Outline


@dataclass(frozen=True)
class Subscribe(Message):
    """An ingress bridge's request that an egress bridge send the stream, or go on sending it."""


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
    """A leader's message to the coordinator, with the RTTs measured since the last one."""

    is_source: bool
    position: Position
    parent: str | None = None
    rtts_ms: tuple[tuple[str, float], ...] = ()


@dataclass(frozen=True)
class Place(Message):
    """The coordinator's message that gives a leader its parent, and the leaders to measure."""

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
    """A leader's offer of its island's hosts to a child island's leader, in place of `Bridge`."""

    hosts: tuple[str, ...]
