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
"""The neighbour number that stands for the link between a router and its own hosts."""
WHOLE_SHARE = 0xFFFE
"""A stream's whole rate, in the parts that shares of it are given in."""
ANY_SOURCE = "0.0.0.0"
"""The source address that a `Relay` gives for the packets of a session's further senders."""
STANDBY_HOLD_S = 1.0
"""How long a router goes on accepting a `Merge.standby` after an upstream has come back."""


@dataclass(frozen=True, order=True)
class Channel:
    """A source-specific multicast channel, (S,G). With the unspecified source, it is (*,G)."""

    source: str
    """The source's address."""
    group: str
    """The group's address."""

    @classmethod
    def any_source(cls, group: str) -> Channel:
        """Return the channel (*,G) of a group."""
        return cls(family_of(group).unspecified, group)

    @property
    def is_any_source(self) -> bool:
        """Return whether this is (*,G)."""
        return self.source == self.family.unspecified

    def __str__(self) -> str:
        return f"({'*' if self.is_any_source else self.source},{self.group})"

    def __hash__(self) -> int:
        return hash(self.group)  # Twice as quick as both fields', and sources seldom share one.

    @property
    def ingress(self) -> str:
        """Return the address of the source's router, which a BGP attribute would give."""
        return self.family.router_of(self.source)

    @property
    def family(self) -> Family:
        """Return the channel's address family."""
        return family_of(self.group)


@dataclass(unsafe_hash=True, slots=True)
class Adjacency:
    """One of a router's own links, as its operator would have configured it."""

    local_address: str
    """The router's own address on the link."""
    remote_address: str
    """The neighbour's address on the link."""
    delay_ms: float = 0.0
    """The link's one-way delay."""
    bandwidth_mbps: float | None = None
    """The link's bandwidth, or `None` if it has no limit."""


@dataclass(frozen=True)
class Context:
    """The configuration that an agent is made with."""

    node: int
    """The number of the AS that the agent runs in."""
    address: str
    """The address that the agent's datagrams come from and arrive at. For an xTR, the RLOC."""
    site_prefix: str
    """The addresses of the hosts of the agent's own site, such as `10.0.40.128/25`."""
    coordinator: str
    """The address of the protocol's coordinator."""
    secret: bytes
    """The key that the coordinator and the sites share."""
    random: Random
    """The agent's only source of chance, seeded from the run's seed."""
    neighbours: Mapping[int, Adjacency] = field(default_factory=dict)
    """A router's links to other ASes, by AS number. Each is up until `LinkChanged` says not."""
    island: int = 0
    """A number that a peer shares with just those peers that IP multicast joins it to."""
    position: tuple[float, ...] = ()
    """A peer's network coordinates, whose Euclidean distances estimate one-way milliseconds."""
    rank: int = 0
    """The AS's place among all, from 0: the source, the receivers as they join, then the rest."""
    routers: int = 1
    """How many ASes there are."""
    appointed: Mapping[int, str] = field(default_factory=dict)
    """The address of each router that the protocol has appointed, such as BEAM's cores."""
    topology: Topology | None = None
    """The whole map, for the coordinator of a protocol that `knows_map`."""
    clients: str = ""
    """The prefix of a router's clients' gateways, under a protocol that has `hosts_tunnel`."""
    skips_encoding: bool = False
    """Whether a datagram's `payload` may be the message itself, which neither end then changes.

    It is so for the built-in protocols under `--control-only`.
    """


class Event:
    """Something that happened to an agent. An agent ignores the kinds it has no use for."""


@dataclass(frozen=True)
class Started(Event):
    """The agent has started, which is its first event.

    A node that fails and is repaired gets a new agent, with no memory.
    """


@dataclass(unsafe_hash=True)
class TimerFired(Event):
    """A timer that the agent set with `SetTimer` is due."""

    key: Hashable
    """The key that the timer was set with."""


@dataclass(unsafe_hash=True)
class DatagramReceived(Event):
    """A UDP payload arrived on the protocol's port. It may be malformed, late or a duplicate."""

    sender: str
    """The sender's address."""
    payload: bytes
    """The bytes that arrived."""


@dataclass(unsafe_hash=True)
class NeighbourMessageReceived(Event):
    """A message came over one link. It may be malformed, and others may have been lost."""

    neighbour: int
    """The neighbour that it came from."""
    payload: bytes
    """The bytes that arrived."""


@dataclass(frozen=True)
class IslandMessageReceived(Event):
    """Another peer of this island sent `SendToIsland`."""

    sender: str
    """The sender's address."""
    payload: bytes
    """The bytes that arrived."""


@dataclass(frozen=True)
class LinkChanged(Event):
    """A router's link lost or regained its carrier. A link that drops silently gives no event."""

    neighbour: int
    """The neighbour at the link's far end."""
    up: bool
    """Whether the link now has a carrier."""


@dataclass(frozen=True)
class BfdChanged(Event):
    """The BFD session with a neighbour went down or came up. See `Protocol.uses_bfd`."""

    neighbour: int
    """The neighbour at the link's far end."""
    up: bool
    """Whether the session is now up."""


@dataclass(frozen=True)
class RouteChanged(Event):
    """The unicast route to a watched address now leads to `neighbour`: `None` if there is none."""

    address: str
    """The address that `WatchRoute` named."""
    neighbour: int | None
    """The next hop, or `None` if there is no route."""


@dataclass(frozen=True)
class SourceStarted(Event):
    """A host of this site sends to `channel`."""

    channel: Channel
    """The channel that the host sends to."""


@dataclass(unsafe_hash=True)
class PacketArrived(Event):
    """A packet of a user's channel came from `neighbour`, and may have been forwarded too.

    It begins with its IP header. Only an emulated protocol that `finds_sources` sees any: a few
    each second from its own site, and those that it asks for.
    """

    channel: Channel
    """The channel that the packet belongs to."""
    neighbour: int
    """The neighbour that it came from."""
    packet: bytes
    """The packet, from its IP header on."""


@dataclass(frozen=True)
class MembershipChanged(Event):
    """The number of this site's hosts that want `channel` is now `clients`.

    A host's own agent gets it with 1 or 0, as its application joins and leaves.
    """

    channel: Channel
    """The channel whose members have changed."""
    clients: int
    """How many of the site's hosts now want the channel."""


@dataclass(frozen=True)
class RoutesRead(Event):
    """A BGP table has been read, in answer to `ReadRoutes`.

    `as_paths` maps each prefix to the ASes on the best route, from the one that was asked (always
    first) to the origin. It is empty if that AS's BGP speaker is down.
    """

    address: str
    """The address that the request named."""
    as_paths: Mapping[str, tuple[int, ...]]
    """The AS path of the best route to each prefix."""


@dataclass(frozen=True)
class PathsRead(Event):
    """The answer to `ReadPaths`: the AS path that each neighbour offers, from that neighbour on.

    A neighbour in the router's own AS is listed if its path does not lead back. That path begins
    with the ids of the routers within the AS.
    """

    address: str
    """The address that the request named."""
    as_paths: Mapping[int, tuple[int, ...]]
    """The AS path that each neighbour offers."""


@dataclass(frozen=True)
class CountersRead(Event):
    """A router's link counters have been read, in answer to `ReadCounters`."""

    bits: Mapping[int, int]
    """How many bits of streams the router has offered to each neighbour's link so far."""


@dataclass(frozen=True)
class ArrivalsRead(Event):
    """The answer to `ReadArrivals`: how long ago the first source's packets last came each way."""

    unicast_s: Mapping[str, float]
    """The seconds since the last unicast packet from each peer.

    The source's own packets come from itself.
    """
    multicast_s: float
    """The seconds since the last packet from the island. It is infinite if none has come."""


@dataclass(frozen=True)
class ParametersChanged(Event):
    """The user changed the protocol's parameters with `set`.

    `parameters` is a new instance of the protocol's parameter class.
    """

    parameters: Any
    """The parameters that now hold."""


@dataclass(frozen=True)
class TimerResumed(Event):
    """A timer is due again that slept in an `Offload`, or as a `Refresh` that is not replayed."""

    key: Hashable
    """The key that the timer was set with."""
    due_s: float
    """The time at which the timer is due."""


class Action:
    """Something an agent asks its engine to do. Actions take effect in order."""


@dataclass(unsafe_hash=True)
class SetTimer(Action):
    """Fire `key` once after `delay_s`, replacing any timer with the same key."""

    key: Hashable
    """The timer's name, which `TimerFired` gives back."""
    delay_s: float
    """The seconds from now until the timer fires."""


@dataclass(frozen=True)
class CancelTimer(Action):
    """Cancel the timer that has this key, if one is set."""

    key: Hashable
    """The key that the timer was set with."""


@dataclass(unsafe_hash=True)
class SendDatagram(Action):
    """Send UDP along the unicast routes. `kind` is the name it is counted under."""

    to: str
    """The address to send to."""
    payload: bytes
    """The bytes to send."""
    kind: str
    """The name that the message is counted under."""


@dataclass(unsafe_hash=True)
class SendToNeighbour(Action):
    """Send a message over one link. `kind` is the name it is counted under."""

    neighbour: int
    """The neighbour to send to."""
    payload: bytes
    """The bytes to send."""
    kind: str
    """The name that the message is counted under."""


@dataclass(frozen=True)
class WatchRoute(Action):
    """Ask for a `RouteChanged` now, and each time that a router's next hop to `address` changes."""

    address: str
    """The address whose route is to be watched."""


@dataclass(frozen=True)
class SamplePackets(Action):
    """Ask for a `PacketArrived` for the next packet of each channel from each neighbour."""


@dataclass(frozen=True)
class CopyPackets(Action):
    """Begin or end asking for a `PacketArrived` for each of the site's packets to `channel`."""

    channel: Channel
    """The channel whose packets are wanted."""
    is_on: bool
    """Whether the copying begins or ends."""


@dataclass(frozen=True)
class SendPacket(Action):
    """Send a multicast packet, from its IP header on, to each of these neighbours or `SITE`."""

    packet: bytes
    """The packet, from its IP header on."""
    neighbours: tuple[int, ...]
    """The neighbours that each get a copy."""


@dataclass(frozen=True)
class ForwardAnySource(Action):
    """Replace a router's (*,G) state, which serves the packets that no `Forward` accepts.

    They are accepted from `upstream` and from `SITE`, and copied to `downstream`. Each of the
    `exceptions` is a source with a downstream of its own. With no downstream, the state goes.
    """

    group: str
    """The group's address."""
    upstream: int | None = None
    """The neighbour that packets are accepted from."""
    downstream: tuple[int, ...] = ()
    """The neighbours that packets are copied to."""
    exceptions: tuple[tuple[str, tuple[int, ...]], ...] = ()
    """The sources that have a downstream of their own, each with that downstream."""


@dataclass(frozen=True)
class Forward(Action):
    """Replace a router's forwarding state for `channel`.

    Packets are accepted from `upstream` alone, which is `SITE` at the source's router. Each is
    copied to every neighbour in `downstream`, where `SITE` is the router's own hosts. With no
    upstream or no downstream, the state is removed.
    """

    channel: Channel
    """The channel whose state is replaced."""
    upstream: int | None = None
    """The neighbour that packets are accepted from."""
    downstream: tuple[int, ...] = ()
    """The neighbours that packets are copied to."""


@dataclass(frozen=True)
class Merge(Action):
    """Forward from several neighbours, at a router of a protocol that `protects` or `merges`.

    Packets are accepted from all `upstreams`, of which the first is the primary. Each neighbour in
    `downstream` gets the first copy that did not come from itself. `standby` is accepted only once
    it has brought `standby_after` packets in a row, with none from an upstream between them.
    """

    channel: Channel
    """The channel whose state is replaced."""
    upstreams: tuple[int, ...] = ()
    """The neighbours that packets are accepted from, with the primary first."""
    downstream: tuple[int, ...] = ()
    """The neighbours that packets are copied to."""
    standby: int | None = None
    """A neighbour that is accepted only when the upstreams bring nothing."""
    standby_after: int = 3
    """How many packets in a row the standby must bring before it is accepted."""


@dataclass(frozen=True)
class AdvertiseBfrId(Action):
    """Attach a BIER id to this router's prefix, so that every router's table has a bit for it."""

    bfr_id: int
    """The router's BFR-id (RFC 8279)."""


@dataclass(frozen=True)
class Impose(Action):
    """Replace the routers, by BFR-id, that this ingress sends its site's `channel` to."""

    channel: Channel
    """The channel whose state is replaced."""
    bfr_ids: tuple[int, ...] = ()
    """The BFR-ids of the routers that are to get the channel."""


@dataclass(frozen=True)
class ForwardShared(Action):
    """Replace a router's links on a bidirectional tree, which is named by its core and address.

    A packet from any of them is copied to the others. With none, not even `SITE`, the router is off
    the tree, and passes its packets on towards the core.
    """

    tree: Channel
    """The tree's core and address, as a channel's source and group."""
    neighbours: tuple[int, ...] = ()
    """The router's neighbours on the tree."""


@dataclass(frozen=True)
class MapGroup(Action):
    """Replace the tree that the site's packets for `group` are wrapped for, and say whether the
    group's packets on any tree are unwrapped for the site.
    """

    group: str
    """The group's address."""
    tree: Channel | None = None
    """The tree that the site's packets are wrapped for, if any."""
    deliver: bool = False
    """Whether the group's packets are unwrapped for the site."""


class Branch(NamedTuple):
    """One output of a `ForwardLabelled`."""

    neighbour: int
    """The neighbour that the symbols go to."""
    label: int
    """The label that the symbols leave with."""
    share: int
    """The branch's share of the stream's rate, out of `WHOLE_SHARE`."""


@dataclass(frozen=True)
class ForwardLabelled(Action):
    """Replace a router's state for one label of a coded channel.

    The source's host sends each path p at the stream's whole rate, under the label p << 24. Symbols
    are accepted from `upstream` alone, and each branch gets its share of them, under its own label.
    """

    channel: Channel
    """The channel whose state is replaced."""
    label: int
    """The label that the symbols arrive with."""
    upstream: int | None = None
    """The neighbour that packets are accepted from."""
    branches: tuple[Branch, ...] = ()
    """The outputs, each with its own label and share."""


@dataclass(frozen=True)
class ReadCounters(Action):
    """Ask for a `CountersRead`, at a router that forwards by labels."""


@dataclass(frozen=True)
class ReadRoutes(Action):
    """Ask for the BGP table of the AS that holds `address`."""

    address: str
    """An address in the AS whose table is wanted."""


@dataclass(frozen=True)
class ReadPaths(Action):
    """Ask a router's own BGP speaker for all its routes to `address`, not just the best."""

    address: str
    """The destination whose routes are wanted."""


@dataclass(frozen=True)
class Replicate(Action):
    """Replace an xTR's forwarding state for `channel`.

    Packets are taken from the tunnels of `parents`, and from the site if the source is there.
    Each is encapsulated to every RLOC in `children`, and handed to the site if `deliver` is set.
    With no child and no delivery, the state is removed.
    """

    channel: Channel
    """The channel whose state is replaced."""
    parents: tuple[str, ...] = ()
    """The RLOCs whose tunnels packets are taken from."""
    children: tuple[str, ...] = ()
    """The RLOCs that packets are encapsulated to."""
    deliver: bool = False
    """Whether packets are handed to the site."""


@dataclass(frozen=True)
class SendToIsland(Action):
    """Send by IP multicast to the other peers of this island. `kind` is as for a datagram."""

    payload: bytes
    """The bytes to send."""
    kind: str
    """The name that the message is counted under."""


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
    """The channel whose state is replaced."""
    children: tuple[str, ...] = ()
    """The peers that each packet is sent to by unicast."""
    to_island: bool = False
    """Whether packets are multicast to the peer's island."""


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
    """The name that the occurrence is counted under."""
    detail: str = ""
    """The text that goes with the occurrence in the event log."""


class Agent(ABC):
    """One router, xTR or coordinator of a protocol."""

    @abstractmethod
    def handle(self, event: Event, now: float) -> Iterable[Action]:
        """React to `event`. `now` is in seconds since the run began, and never goes back."""

    def state(self) -> Mapping[str, int]:
        """Return the size of each of the agent's tables, to compare what protocols must store."""
        return {}

    def routine(self, key: Hashable) -> Routine | None:
        """Return what a timer is for while all is well, if the simulator may skip it.

        It changes nothing.

        It is asked only in a protocol that has a `settling_s`. See `controllers.keepalives`.
        """
        return None

    def offload(self) -> Offload | None:
        """Return the keep-alives that a line card may take over. It changes nothing.

        The emulator asks after each periodic timer, in a protocol of ours that `offloads`.
        """
        return None
