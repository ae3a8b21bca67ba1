"""The agent interface: all that a protocol and an engine know of each other.

An agent is plain Python with no socket, clock or thread. It is handed an event and the time, and
answers with actions. It knows what its real counterpart would: its `Context`, and what events
told it. Events are named in the past tense, actions in the imperative.

Nobody changes an event or an action. Those that are made by the million are not frozen only
because a frozen dataclass takes four times as long to make.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, field
from random import Random
from typing import TYPE_CHECKING, Any, NamedTuple

from controllers.wire.family import Family, family_of

if TYPE_CHECKING:
    from controllers.keepalives import Offload, Routine
    from topologies import Topology

SITE = 0
"""Stands where a neighbour's AS number would, for the link between a router and its own hosts."""
WHOLE_SHARE = 0xFFFE
"""A stream's whole rate, in the parts that shares of it are given in."""
ANY_SOURCE = "0.0.0.0"
"""Stands for a channel's source in a `Relay`, for the packets of a session's further senders."""
STANDBY_HOLD_S = 1.0
"""How long a router goes on accepting a `Merge.standby` after an upstream has come back."""


@dataclass(frozen=True, order=True)
class Channel:
    """A source-specific multicast channel, (S,G). With the unspecified source, it is (*,G)."""

    source: str
    group: str

    @classmethod
    def any_source(cls, group: str) -> Channel:
        return cls(family_of(group).unspecified, group)

    @property
    def is_any_source(self) -> bool:
        return self.source == self.family.unspecified

    def __str__(self) -> str:
        return f"({'*' if self.is_any_source else self.source},{self.group})"

    def __hash__(self) -> int:
        return hash(self.group)  # Twice as quick as both fields', and sources seldom share one.

    @property
    def ingress(self) -> str:
        """The address of the source's router, which a BGP attribute would give."""
        return self.family.router_of(self.source)

    @property
    def family(self) -> Family:
        return family_of(self.group)


@dataclass(unsafe_hash=True, slots=True)
class Adjacency:
    """One of a router's own links, as its operator would have configured it."""

    local_address: str
    remote_address: str
    delay_ms: float = 0.0
    bandwidth_mbps: float | None = None


@dataclass(frozen=True)
class Context:
    """What an agent is configured with."""

    node: int
    """The AS it runs in."""
    address: str
    """Where its datagrams come from and arrive. For an xTR, the RLOC."""
    site_prefix: str
    """The addresses of its own site's hosts, such as `10.0.40.128/25`."""
    coordinator: str
    """The address of the protocol's coordinator."""
    secret: bytes
    """The key that the coordinator and the sites share."""
    random: Random
    """The agent's only source of chance, seeded from the run's seed."""
    neighbours: Mapping[int, Adjacency] = field(default_factory=dict)
    """A router's links to other ASes, by AS number. Each is up until `LinkChanged` says not."""
    island: int = 0
    """For a peer: a number that it shares with just those peers that IP multicast joins it to."""
    position: tuple[float, ...] = ()
    """For a peer: network coordinates, whose Euclidean distances estimate one-way milliseconds."""
    rank: int = 0
    """Its AS's place among them all, from 0: the source, the receivers as they join, the rest."""
    routers: int = 1
    """How many ASes there are."""
    appointed: Mapping[int, str] = field(default_factory=dict)
    """The address of each router that the protocol has appointed, such as BEAM's cores."""
    topology: Topology | None = None
    """The whole map, for the coordinator of a protocol that `knows_map`."""
    skips_encoding: bool = False
    """Whether a datagram's `payload` may be the message itself, which neither end then changes.

    It is so for the built-in protocols under `--control-only`.
    """


class Event:
    """Something that happened to an agent. An agent ignores the kinds it has no use for."""


@dataclass(frozen=True)
class Started(Event):
    """The first event. A node that fails and is repaired gets a new agent, with no memory."""


@dataclass(unsafe_hash=True)
class TimerFired(Event):
    key: Hashable


@dataclass(unsafe_hash=True)
class DatagramReceived(Event):
    """A UDP payload arrived on the protocol's port. It may be malformed, late or a duplicate."""

    sender: str
    payload: bytes


@dataclass(unsafe_hash=True)
class NeighbourMessageReceived(Event):
    """A message came over one link. It may be malformed, and others may have been lost."""

    neighbour: int
    payload: bytes


@dataclass(frozen=True)
class IslandMessageReceived(Event):
    """Another peer of this island sent `SendToIsland`."""

    sender: str
    payload: bytes


@dataclass(frozen=True)
class LinkChanged(Event):
    """A router's link lost or regained its carrier. A link that drops silently gives no event."""

    neighbour: int
    up: bool


@dataclass(frozen=True)
class BfdChanged(Event):
    """The BFD session with a neighbour went down or came up. See `Protocol.uses_bfd`."""

    neighbour: int
    up: bool


@dataclass(frozen=True)
class RouteChanged(Event):
    """The unicast route to a watched address now leads to `neighbour`: `None` if there is none."""

    address: str
    neighbour: int | None


@dataclass(frozen=True)
class SourceStarted(Event):
    """A host of this site sends to `channel`."""

    channel: Channel


@dataclass(unsafe_hash=True)
class PacketArrived(Event):
    """A packet of a user's channel came from `neighbour`, and may have been forwarded too.

    It begins with its IP header. Only an emulated protocol that `finds_sources` sees any: a few
    each second from its own site, and those that it asks for.
    """

    channel: Channel
    neighbour: int
    packet: bytes


@dataclass(frozen=True)
class MembershipChanged(Event):
    """The number of this site's hosts that want `channel` is now `clients`.

    A host's own agent gets it with 1 or 0, as its application joins and leaves.
    """

    channel: Channel
    clients: int


@dataclass(frozen=True)
class RoutesRead(Event):
    """The answer to `ReadRoutes`.

    `as_paths` maps each prefix to the ASes on the best route, from the one that was asked (always
    first) to the origin. It is empty if that AS's BGP speaker is down.
    """

    address: str
    as_paths: Mapping[str, tuple[int, ...]]


@dataclass(frozen=True)
class PathsRead(Event):
    """The answer to `ReadPaths`: the AS path that each neighbour offers, from that neighbour on.

    A neighbour in the router's own AS is listed if its path does not lead back. That path begins
    with the ids of the routers within the AS.
    """

    address: str
    as_paths: Mapping[int, tuple[int, ...]]


@dataclass(frozen=True)
class CountersRead(Event):
    """How many bits of streams a router has offered to each of its links so far."""

    bits: Mapping[int, int]


@dataclass(frozen=True)
class ArrivalsRead(Event):
    """The answer to `ReadArrivals`: how long ago the first source's packets last came each way."""

    unicast_s: Mapping[str, float]
    """By the peer that sent them. The source's own packets come from itself."""
    multicast_s: float
    """From the island. It is infinite if none has come."""


@dataclass(frozen=True)
class ParametersChanged(Event):
    """The user ran `set`. `parameters` is a new instance of the protocol's parameter class."""

    parameters: Any


@dataclass(frozen=True)
class TimerResumed(Event):
    """A timer is due again that slept in an `Offload`, or as a `Refresh` that is not replayed."""

    key: Hashable
    due_s: float


class Action:
    """Something an agent asks its engine to do. Actions take effect in order."""


@dataclass(unsafe_hash=True)
class SetTimer(Action):
    """Fire `key` once after `delay_s`, replacing any timer with the same key."""

    key: Hashable
    delay_s: float


@dataclass(frozen=True)
class CancelTimer(Action):
    key: Hashable


@dataclass(unsafe_hash=True)
class SendDatagram(Action):
    """Send UDP along the unicast routes. `kind` is the name it is counted under."""

    to: str
    payload: bytes
    kind: str


@dataclass(unsafe_hash=True)
class SendToNeighbour(Action):
    """Send a message over one link. `kind` is the name it is counted under."""

    neighbour: int
    payload: bytes
    kind: str


@dataclass(frozen=True)
class WatchRoute(Action):
    """Ask for a `RouteChanged` now, and each time that a router's next hop to `address` changes."""

    address: str


@dataclass(frozen=True)
class SamplePackets(Action):
    """Ask for a `PacketArrived` for the next packet of each channel from each neighbour."""


@dataclass(frozen=True)
class CopyPackets(Action):
    """Begin or end asking for a `PacketArrived` for each of the site's packets to `channel`."""

    channel: Channel
    is_on: bool


@dataclass(frozen=True)
class SendPacket(Action):
    """Send a multicast packet, from its IP header on, to each of these neighbours or `SITE`."""

    packet: bytes
    neighbours: tuple[int, ...]


@dataclass(frozen=True)
class ForwardAnySource(Action):
    """Replace a router's (*,G) state, which serves the packets that no `Forward` accepts.

    They are accepted from `upstream` and from `SITE`, and copied to `downstream`. Each of the
    `exceptions` is a source with a downstream of its own. With no downstream, the state goes.
    """

    group: str
    upstream: int | None = None
    downstream: tuple[int, ...] = ()
    exceptions: tuple[tuple[str, tuple[int, ...]], ...] = ()


@dataclass(frozen=True)
class Forward(Action):
    """Replace a router's forwarding state for `channel`.

    Packets are accepted from `upstream` alone, which is `SITE` at the source's router. Each is
    copied to every neighbour in `downstream`, where `SITE` is the router's own hosts. With no
    upstream or no downstream, the state is removed.
    """

    channel: Channel
    upstream: int | None = None
    downstream: tuple[int, ...] = ()


@dataclass(frozen=True)
class Merge(Action):
    """`Forward` from several neighbours, at a router of a protocol that `protects` or `merges`.

    Packets are accepted from all `upstreams`, of which the first is the primary. Each neighbour in
    `downstream` gets the first copy that did not come from itself. `standby` is accepted only once
    it has brought `standby_after` packets in a row, with none from an upstream between them.
    """

    channel: Channel
    upstreams: tuple[int, ...] = ()
    downstream: tuple[int, ...] = ()
    standby: int | None = None
    standby_after: int = 3


@dataclass(frozen=True)
class AdvertiseBfrId(Action):
    """Attach a BIER id to this router's prefix, so that every router's table has a bit for it."""

    bfr_id: int


@dataclass(frozen=True)
class Impose(Action):
    """Replace the routers, by BFR-id, that this ingress sends its site's `channel` to."""

    channel: Channel
    bfr_ids: tuple[int, ...] = ()


@dataclass(frozen=True)
class ForwardShared(Action):
    """Replace a router's links on a bidirectional tree, which is named by its core and address.

    A packet from any of them is copied to the others. With none, not even `SITE`, the router is off
    the tree, and passes its packets on towards the core.
    """

    tree: Channel
    neighbours: tuple[int, ...] = ()


@dataclass(frozen=True)
class MapGroup(Action):
    """Replace the tree that the site's packets for `group` are wrapped for, and say whether the
    group's packets on any tree are unwrapped for the site.
    """

    group: str
    tree: Channel | None = None
    deliver: bool = False


class Branch(NamedTuple):
    neighbour: int
    label: int
    share: int
    """Of `WHOLE_SHARE`."""


@dataclass(frozen=True)
class ForwardLabelled(Action):
    """Replace a router's state for one label of a coded channel.

    The source's host sends each path p at the stream's whole rate, under the label p << 24. Symbols
    are accepted from `upstream` alone, and each branch gets its share of them, under its own label.
    """

    channel: Channel
    label: int
    upstream: int | None = None
    branches: tuple[Branch, ...] = ()


@dataclass(frozen=True)
class ReadCounters(Action):
    """Ask for a `CountersRead`, at a router that forwards by labels."""


@dataclass(frozen=True)
class ReadRoutes(Action):
    """Ask for the BGP table of the AS that holds `address`."""

    address: str


@dataclass(frozen=True)
class ReadPaths(Action):
    """Ask a router's own BGP speaker for all its routes to `address`, not just the best."""

    address: str


@dataclass(frozen=True)
class Replicate(Action):
    """Replace an xTR's forwarding state for `channel`.

    Packets are taken from the tunnels of `parents`, and from the site if the source is there.
    Each is encapsulated to every RLOC in `children`, and handed to the site if `deliver` is set.
    With no child and no delivery, the state is removed.
    """

    channel: Channel
    parents: tuple[str, ...] = ()
    children: tuple[str, ...] = ()
    deliver: bool = False


@dataclass(frozen=True)
class SendToIsland(Action):
    """Send by IP multicast to the other peers of this island. `kind` is as for a datagram."""

    payload: bytes
    kind: str


@dataclass(frozen=True)
class Relay(Action):
    """Replace a peer's forwarding state for `channel`.

    A peer gets packets by unicast from any other, by IP multicast from its island, and from its own
    application if it is the source. It acts on the first copy of each: it plays it, sends it to
    each of `children`, and multicasts it if `to_island` is set and it did not come that way.

    A peer has a second state, for a channel whose source is `ANY_SOURCE`. Further senders' packets
    follow that one, and are not sent back to the peer that they came from.
    """

    channel: Channel
    children: tuple[str, ...] = ()
    to_island: bool = False


@dataclass(frozen=True)
class ReadArrivals(Action):
    """Ask for an `ArrivalsRead`, at a peer."""


@dataclass(frozen=True)
class Exit(Action):
    """End this peer. After its client has left, it runs and relays until it says this."""


@dataclass(frozen=True)
class Report(Action):
    """Count an occurrence, such as `malformed`, and write it to the run's event log."""

    what: str
    detail: str = ""


class Agent(ABC):
    """One router, xTR or coordinator of a protocol."""

    @abstractmethod
    def handle(self, event: Event, now: float) -> Iterable[Action]:
        """React to `event`. `now` is in seconds since the run began, and never goes back."""

    def state(self) -> Mapping[str, int]:
        """How many entries each of its tables holds, for comparing what protocols must store."""
        return {}

    def routine(self, key: Hashable) -> Routine | None:
        """What a timer is for while all is well, if the simulator may skip it. It changes nothing.

        It is asked only in a protocol that has a `settling_s`. See `controllers.keepalives`.
        """
        return None

    def offload(self) -> Offload | None:
        """Return the keep-alives that a line card may take over. It changes nothing.

        The emulator asks after each periodic timer, in a protocol of ours that `offloads`.
        """
        return None
