"""A run as it has been checked and resolved, and all that follows from its options."""

from __future__ import annotations

import typing
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from controllers.protocol import Protocol, Role, Transport
from controllers.wire.family import Network
from testbed.config import machine, timers
from testbed.config.addressing import AddressPlan
from testbed.config.controllers import Controller
from testbed.config.islands import find_islands, islands_of
from testbed.config.openflow import Control
from testbed.config.settings import Settings
from testbed.config.timers import BgpTimers, OspfTimers
from topologies import Link, Topology, routes_to
from topologies.routing import ANY_PATH
from traffic import rtp, video
from traffic.blocks import Blocks
from traffic.key_frames import KeyFrames
from traffic.reception import JITTER_S, Reception
from traffic.trace import Trace

LONGEST_STALL_S = 0.1
"""How long the machine may hold packets up with no fidelity warning."""
_MOST_SWITCHES = 40
ROUNDS_FROM = 100_000
"""The number of `start_up_messages` from which they are sent in rounds.

Only the delay line can make them.
"""


class WorkloadPlan(typing.Protocol):
    """What building a network needs to know of the workload that will run on it."""

    sites: Sequence[int]
    may_overload: bool


@dataclass(frozen=True)
class Providers:
    """What the floors above supply, so that neither `config` nor an engine has to import them."""

    plan_workload: Callable[[Experiment], WorkloadPlan | None] = lambda experiment: None
    netem_problem: Callable[[], machine.Problem | None] = machine.netem_problem
    make_plane: Callable[[Any], Any] = lambda parts: None
    """The function that makes the run's data plane, given an engine's `Parts`."""


@dataclass(frozen=True)
class Experiment:
    settings: Settings
    topology: Topology
    addresses: AddressPlan
    protocol: Protocol
    parameters: Any
    source: int
    receivers: tuple[int, ...]
    rate_bps: float
    video: video.Video | None
    notes: tuple[str, ...]
    """What the user should know about how the options were taken."""
    trace: Trace | None = None
    providers: Providers = field(default=Providers(), compare=False, repr=False)
    idle_options: tuple[str, ...] = ()
    """The options that were asked for, and that do not apply to this run."""
    controllers: Mapping[int, Controller] = field(default_factory=dict)
    """The controller of each router that is not left to the protocol's agent."""
    capable: frozenset[int] | None = None
    """The routers that have multicast, if `--capable` has chosen them."""
    relays: tuple[int, ...] = ()
    """The routers at which relays stand, under a protocol that has any."""
    control: Control = field(default_factory=Control)
    """The OpenFlow controller, where every node is a switch."""
    logged: frozenset[int] = frozenset()
    """The routers whose agents' events and actions are logged."""
    daemon_configurations: Mapping[int, str] = field(default_factory=dict)

    def controller(self, node: int) -> Controller:
        usual = Controller.OPENFLOW if self.protocol.has_switches else Controller.AGENT
        return self.controllers.get(node, usual)

    def has_agent(self, node: int) -> bool:
        """Say whether a router is left to the protocol's agent."""
        return self.controller(node) is Controller.AGENT

    @property
    def daemon_routers(self) -> list[int]:
        return [node for node, kind in self.controllers.items() if kind is Controller.DAEMON]

    def with_notes(self, *notes: str) -> Experiment:
        return replace(self, notes=(*self.notes, *notes)) if notes else self

    @cached_property
    def sites(self) -> tuple[int, ...]:
        """Return the ASes that are known from the start to take part."""
        traced = {session.node for session in self.trace.sessions} if self.trace else ()
        working = self.workload.sites if self.workload else ()
        nodes = self.source, *self.receivers, *sorted(traced), *working, *self.rtrs
        # A daemon may look for its interfaces only as it starts.
        nodes += tuple(self.daemon_routers)
        return tuple(dict.fromkeys(nodes))

    @cached_property
    def audiences(self) -> dict[str, tuple[int, ...]]:
        """Return the ASes that will watch each of the source's channels.

        The first has every site.
        """
        if not self.trace:
            return {"": self.sites[1:]}
        nodes: dict[str, set[int]] = {channel: set() for channel in self.trace.channels}
        for session in self.trace.sessions:
            nodes[session.channel].add(session.node)
        first, *others = nodes
        return {first: self.sites[1:]} | {name: tuple(sorted(nodes[name])) for name in others}

    @cached_property
    def key_frames(self) -> KeyFrames | None:
        """Return where the key frames are in the stream, if it has a video that marks them."""
        payloads = Blocks.at(self.rate_bps).payloads if self.is_coded else 1
        return video.key_frames(self.video, payloads) if self.video else None

    @cached_property
    def appointed(self) -> tuple[int, ...]:
        return (*self.protocol.appoint(self.topology, self.parameters), *self.relays)

    @property
    def rendezvous(self) -> int:
        """Return the AS of the rendezvous point, if the protocol has one."""
        return (*self.appointed, self.source)[0]

    @property
    def rtrs(self) -> tuple[int, ...]:
        """Return the ASes whose xTR runs from the start, with or without clients."""
        return self.appointed if self.protocol.has_xtrs else ()

    @property
    def origins(self) -> tuple[int, ...]:
        """Return the ASes that announce their prefix from the start."""
        needed = dict.fromkeys((*self.sites, *self.appointed))
        return tuple(self.topology.nodes if self.settings.announce == "all" else needed)

    @cached_property
    def workload(self) -> WorkloadPlan | None:
        return self.providers.plan_workload(self)

    @property
    def advertisement_s(self) -> int:
        """Return how long a BGP session waits between its updates. Only FRR's wait."""
        return self.bgp_timers.advertisement_s * (self.settings.bgp == "frr")

    @property
    def is_simulated(self) -> bool:
        return self.settings.engine == "simulate"

    @property
    def handles_every_message(self) -> bool:
        """Return whether agents handle each keep-alive, so that no engine may take those over."""
        return self.settings.every_message or bool(self.logged)

    @property
    def has_own_control(self) -> bool:
        """Return whether the protocol's logic controls the network, and not a user's controller."""
        return not self.protocol.has_switches or (self.control.runs_apps and not self.settings.apps)

    @property
    def bgp_timers(self) -> BgpTimers:
        return timers.for_bgp(self.settings, self.topology, len(self.receivers))

    @property
    def ospf_timers(self) -> OspfTimers | None:
        return timers.for_ospf(self.settings, self.topology, len(self.receivers))

    def bfd_problem(self, most_share: float) -> machine.Problem | None:
        """Return a problem if BFD would take more than that share of this machine's processors."""
        bgp, links = self.bgp_timers, len(self.topology.links) * self.settings.has_speakers
        most_share *= self.settings.slow_factor
        return machine.bfd_problem(links, bgp.bfd_interval_ms, bgp.bfd_multiplier, most_share)

    @property
    def igmp_timers(self) -> str:
        if self.settings.timers == "paper" and self.settings.immediate_leave:
            return "paper, immediate leave"
        return "replay" if self.trace and self.settings.timers == "fast" else self.settings.timers

    @property
    def has_clients(self) -> bool:
        """Return whether sites have any number of clients, rather than one host that joins."""
        return bool(self.trace) or self.protocol.has_peers or self.settings.hosts > 1

    def client_blocks(self, node: int) -> list[Network]:
        """Peers and hosts' gateways have their own addresses. An IGMP client's is only a name."""
        are_routed = self.protocol.has_peers or self.hosts_tunnel
        return [self.addresses.clients(node)] if are_routed else []

    @property
    def hosts_tunnel(self) -> bool:
        return self.protocol.hosts_tunnel(self.parameters)

    @property
    def xtr(self) -> str:
        """Return what the xTRs are: `ovs`, `kernel`, or `none`."""
        if not self.protocol.has_xtrs or self.is_simulated:
            return "none"
        suits_switches = len(self.sites) <= _MOST_SWITCHES and not self.has_multicast_tunnels
        automatic = "ovs" if suits_switches or self.settings.apps else "kernel"
        return automatic if self.settings.xtr == "auto" else self.settings.xtr

    @cached_property
    def links(self) -> str:
        """Return what delays packets: `netem`, `delay-line`, or `none` in a simulation."""
        if self.is_simulated:
            return "none"
        if self.settings.links != "auto":
            return self.settings.links
        if self.settings.slow_factor > 1 or self.protocol.has_switches:
            return "delay-line"
        links = self.topology.links
        messages = self.start_up_messages([link for link in links if link.delay_ms > 0])
        suits = 0 < messages < ROUNDS_FROM and not lose_or_limit(links)
        return "netem" if suits and not self.providers.netem_problem() else "delay-line"

    def start_up_messages(self, links: Sequence[Link]) -> int:
        """Count the prefixes, and OSPF's link states, that cross these links as routing starts."""
        topology = self.topology
        inside = filter(topology.is_internal, links)
        states = sum(len(topology.ases[topology.asn(link.a)]) for link in inside)
        return len(links) * len(self.origins) + states

    @property
    def is_native(self) -> bool:
        """Return whether the routers themselves copy the stream."""
        return self.protocol.plane.role in (Role.ROUTER, Role.CONTROLLER)

    @property
    def stream_policy(self) -> str:
        """Return the routing policy that the stream has to obey."""
        return self.settings.policy if self.protocol.follows_routes else ANY_PATH

    @cached_property
    def unicast_links(self) -> frozenset[Link]:
        """Return the links that a native protocol cannot use, since an end is not capable."""
        if self.capable is None or not self.is_native:
            return frozenset()
        between = (link for link in self.topology.links if not self.topology.is_internal(link))
        return frozenset(link for link in between if not self.capable.issuperset((link.a, link.b)))

    @property
    def has_multicast_routes(self) -> bool:
        """Return whether joins follow their own routes, which only capable routers exchange."""
        return bool(self.unicast_links) and self.protocol.follows_routes

    def multicast_links(self, node: int) -> Mapping[int, Link]:
        """Return the links on which a router speaks the protocol, by neighbour."""
        links = self.topology.links_at(node)
        if not (self.unicast_links and self.capable):
            return links
        return {far: link for far, link in links.items() if self.capable.issuperset((node, far))}

    @cached_property
    def multicast_part(self) -> frozenset[int]:
        """Return the routers that `--capable` leaves joined to the source, if nothing fails."""
        if not self.unicast_links:
            return frozenset(self.topology.nodes)
        routes = routes_to(self.topology, self.source, self.stream_policy, self.unicast_links)
        return frozenset(routes)

    def can_serve(self, node: int) -> bool:
        """Say whether `--capable` and `--relays` leave a way from the source to a router."""
        return node in self.multicast_part or bool(self.protocol.has_gateways and self.relays)

    @property
    def has_islands(self) -> bool:
        """Return whether the overlay uses multicast between routers, where the network has it."""
        uses_any = self.protocol.has_peers or self.has_multicast_tunnels
        return uses_any and self.protocol.multicast_scope == "domain"

    @cached_property
    def islands(self) -> dict[int, int]:
        if self.capable is not None:
            return islands_of(self.topology, self.capable)
        share = self.settings.multicast_share if self.protocol.multicast_scope == "domain" else 0
        capable = getattr(self.parameters, "capable", "domains")  # Some protocols have a choice.
        return find_islands(self.topology, share, self.settings.seed, capable)

    @property
    def interval_s(self) -> float:
        """Return the time between the packets that receivers count, or a coded stream's blocks."""
        return Blocks.at(self.rate_bps).period_s if self.is_coded else rtp.interval_s(self.rate_bps)

    def new_reception(self) -> Reception:
        # An xTR merges while it changes parent.
        merges = self.protocol.needs_merging(self.parameters) or self.protocol.has_xtrs
        buffer_s = self.settings.buffer_ms / 1000
        slack_s = JITTER_S if self.is_simulated else LONGEST_STALL_S
        return Reception(self.interval_s, buffer_s, self.is_coded, merges, slack_s)

    def is_users(self, channel: int) -> bool:
        """Say whether the command of `--stream` sends a channel, in place of our source."""
        return channel == 1 and bool(self.settings.stream)

    @property
    def is_coded(self) -> bool:
        return self.protocol.plane.is_coded

    @property
    def is_protected(self) -> bool:
        return self.protocol.protects(self.parameters)

    @property
    def has_multicast_tunnels(self) -> bool:
        return self.protocol.has_xtrs and self.protocol.multicast_tunnels(self.parameters)

    @property
    def transport(self) -> Transport | None:
        return self.protocol.transport(self.parameters) if self.protocol.transport else None

    @property
    def hosts_signal(self) -> bool:
        """Return whether hosts join by the protocol itself, with no IGMP."""
        return self.protocol.hosts_signal(self.parameters)


class _Shaped(typing.Protocol):
    @property
    def loss(self) -> float: ...
    @property
    def bandwidth_mbps(self) -> float | None: ...


def lose_or_limit(links: Iterable[_Shaped]) -> bool:
    return any(link.loss or link.bandwidth_mbps for link in links)
