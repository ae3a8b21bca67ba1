"""How a protocol describes itself to an engine: its agents, and the parameters users may set."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from controllers.agent import Agent, Context
from controllers.keepalives import KeepAlives
from controllers.planes import DataPlane as DataPlane
from controllers.positions import keep_positions
from controllers.roles import Role as Role
from topologies import Topology


class ParameterError(ValueError):
    """A protocol, a parameter or a value that the user named is not valid."""


class Transport(NamedTuple):
    """`srt` or `rist`, and how long its receivers hold packets so that lost ones can be resent."""

    name: str
    latency_ms: int


_RELEASED_POSITIONS = """
    name parameters agents udp_port paper_timers ip_protocol link_group hosts_signal fixed
    multicast_scope replay_timers scaled data_plane appoint workload idle_until_needed least_timers
    keep_alives node_lists uses_bfd members_relay least_timers_among follows_routes
    reads_link_settings protects knows_map settling_s
"""


@dataclass(frozen=True)
@keep_positions(_RELEASED_POSITIONS)
class Protocol:
    """The declaration of a multicast protocol.

    Only the first three fields are needed; give the others by keyword.
    """

    name: str
    """The protocol's name, as messages and results show it."""
    parameters: type
    """A frozen dataclass of `int`, `float`, `bool` and `str` fields, whose defaults are the `fast`
    timers and whose `__post_init__` raises `ParameterError` for a bad value.
    """
    agents: Mapping[Role, Callable[[Context, Any], Agent]]
    """What makes the agent of each role, given its `Context` and the parameters."""

    # Its messages
    udp_port: int | None = None
    """The UDP port of the protocol's datagrams."""
    ip_protocol: int = 253
    """The IP protocol number of the packets between neighbours, which have a TTL of 1.

    253 is for experiments.
    """
    link_group: str | None = None
    """The group that packets between neighbours go to, if not to the neighbour's address."""
    ip: tuple[str, ...] = ("4",)
    """The values of `--ip` that its agents work with. Under 6, `link_group` becomes ff02::N."""
    hosts_signal: Callable[[Any], bool] = lambda parameters: False
    """A function of the parameters that says whether `HOST` agents replace IGMP."""

    # How it carries the stream
    data_plane: DataPlane = DataPlane.CHANNELS
    """The data plane that routers forward by.

    xTRs and peers have planes of their own: see `plane`.
    """
    protects: Callable[[Any], bool] = lambda parameters: False
    """A function of the parameters that says whether the stream is sent by a second way too.

    That way is in use before any failure.
    """
    merges: Callable[[Any], bool] = lambda parameters: False
    """A function of the parameters that says whether routers `Merge` as they change paths.

    They then take the stream by two ways for a while.
    """
    finds_sources: Callable[[Any], bool] = lambda parameters: False
    """A function of the parameters that says whether routers serve (*,G) themselves.

    That applies outside the source-specific range. Otherwise the sites announce their sources, and
    the protocol is asked only for channels.
    """
    follows_routes: bool = True
    """Whether the stream needs BGP's routes, and so cannot go where policy forbids them."""
    multicast_scope: str = "domain"
    """How far a peer's island reaches: `host`, `lan`, or through multicast-capable `domain`s."""
    multicast_tunnels: Callable[[Any], bool] = lambda parameters: False
    """A function of the parameters that says whether an xTR sends one copy to its whole island."""
    transport: Callable[[Any], Transport | None] | None = None
    """A function of the parameters that returns the transport of its xTRs' tunnels, if any."""
    has_gateways: bool = False
    """Whether its routers' agents run where there is no multicast too, and tunnel to its relays."""
    hosts_tunnel: Callable[[Any], bool] = lambda parameters: False
    """A function of the parameters that says whether each client has a gateway of its own.

    That gateway has its own address.
    """
    any_peer_sends: Callable[[Any], bool] = lambda parameters: False
    """A function of the parameters that says whether peers relay for `ANY_SOURCE`.

    Other peers than the source can then send.
    """
    app: str | None = None
    """The module of the Ryu app that runs its `CONTROLLER` in an emulation."""
    workload: str | None = None
    """The module of `testbed.workloads` that runs beside the stream, and gives `metrics`."""

    # What its agents are told
    appoint: Callable[[Topology, Any], Sequence[int]] = lambda topology, parameters: ()
    """A function that chooses the routers that all agents are told of, in `Context.appointed`."""
    place_relays: Callable[[Topology, int, Collection[int], Any], Sequence[int]] | None = None
    """A function that gives the default of `--relays`, for a protocol that has relays.

    It takes the map, the source, the routers at which one may stand, and the parameters. Relays are
    among the appointed routers.
    """
    knows_map: bool = False
    """Whether the coordinator is given the topology, as an SDN controller is."""
    reads_link_settings: bool = True
    """Whether routers or peers use the links' delays or bandwidths in their `Context`."""
    uses_bfd: bool = False
    """Whether routers get `BfdChanged`, in a run that has BFD."""
    needs_bfd: Callable[[Any], bool] = lambda parameters: False
    """A function of the parameters that says whether a run has BFD even without `--detect-ms`."""
    among_routers: Callable[[Any], str | None] = lambda parameters: None
    """A function of the parameters that gives any note for a map whose ASes have many routers."""

    # Its parameters
    fixed: tuple[str, ...] = ()
    """The parameters that cannot change once a run has started."""
    node_lists: tuple[str, ...] = ()
    """The parameters that list ASes, as `as3,as9` or `as3:2,as9:0`. Labels may stand for them."""
    for_programs: tuple[str, ...] = ()
    """The parameters that affect only users' own programs, of which a simulation has none."""
    scaled: tuple[str, ...] = ()
    """The parameters that are in a trace's time, and so are divided by the replay's speed."""

    # Its timers
    paper_timers: Mapping[str, float | str] = field(default_factory=dict)
    """The parameters that differ under `--timers paper`."""
    replay_timers: Mapping[str, float | str] = field(default_factory=dict)
    """The parameters that differ from the `fast` timers while a trace is replayed."""
    keep_alives: KeepAlives | None = None
    """How the protocol notices a silent failure, if it does not leave that to BGP."""
    least_timers: Callable[[int], Mapping[str, float]] = lambda links: {}
    """A function that gives the shortest timers that work on an emulated map of so many links.

    The limit comes from the agents sharing a process.
    """
    least_timers_among: Callable[[int], Mapping[str, float]] = lambda receivers: {}
    """A function that gives the shortest timers that work with so many emulated receivers."""

    # What it costs an engine, and what an engine may leave out
    floods: bool = False
    """Whether a repair may send a message over every link, which `--slow auto` allows for."""
    members_relay: bool = True
    """Whether an overlay's members pass the stream on, or the source sends every copy."""
    idle_until_needed: bool = False
    """Whether a router does nothing until it hears something, so that it can be made on demand."""
    offloads: bool = False
    """Whether routers leave keep-alives to their line cards. See `Agent.offload`."""
    settling_s: Callable[[Any], float | None] = lambda parameters: None
    """A function of the parameters that says how long after a fault stale state has timed out.

    From then on, the simulator skips the timers that have an `Agent.routine`. With `None`, it skips
    nothing.
    """

    @property
    def has_xtrs(self) -> bool:
        """Return whether the protocol has an xTR at each site."""
        return Role.XTR in self.agents

    @property
    def has_peers(self) -> bool:
        """Return whether the protocol's agents are peers, which run on hosts."""
        return Role.PEER in self.agents

    @property
    def has_switches(self) -> bool:
        """Return whether every node is an OpenFlow switch, in place of a router."""
        return Role.CONTROLLER in self.agents

    @property
    def is_told_of_links(self) -> bool:
        """Return whether the protocol has routers or peers that use the links' settings."""
        return self.reads_link_settings and (Role.ROUTER in self.agents or self.has_peers)

    @property
    def uses_ryu(self) -> bool:
        """Return whether the protocol has switches to program or a central controller."""
        return self.has_xtrs or self.has_switches or Role.COORDINATOR in self.agents

    @property
    def site_role(self) -> Role:
        """Return the role of the agent that hears of a site's sources and members."""
        if self.has_switches:
            return Role.CONTROLLER
        return Role.XTR if self.has_xtrs else Role.ROUTER

    @property
    def plane(self) -> DataPlane:
        """Return the data plane that carries the protocol's stream."""
        plane = self.plane_of(Role.PEER if self.has_peers else self.site_role)
        assert plane
        return plane

    def needs_merging(self, parameters: Any) -> bool:
        """Say whether the data plane has to take the stream from several neighbours."""
        return self.protects(parameters) or self.merges(parameters)

    def plane_of(self, role: Role) -> DataPlane | None:
        """Return the plane whose actions a role may yield: `data_plane`, or else its default."""
        return next((plane for plane in (self.data_plane, *DataPlane) if plane.role is role), None)

    def configure(
        self,
        timers: str = "fast",
        settings: Mapping[str, object] | None = None,
        speed: float | None = None,
    ) -> Any:
        """Return the parameters for a run with these timers, `--set` values and replay speed."""
        fast = {} if speed is None else self.replay_timers
        defaults = self.parameters(**(self.paper_timers if timers == "paper" else fast))
        scaled = {key: getattr(defaults, key) / speed for key in self.scaled} if speed else {}
        return self.change(dataclasses.replace(defaults, **scaled), settings or {})

    def adjust(self, parameters: Any, settings: Mapping[str, object]) -> Any:
        """Change the parameters of a run that has started, and refuse to change `fixed` ones."""
        changed = self.change(parameters, settings)
        for key in self.fixed:
            if getattr(changed, key, None) != getattr(parameters, key, None):
                raise ParameterError(f"{key} cannot change during a run; start one with --set")
        return changed

    def change(self, parameters: Any, settings: Mapping[str, object]) -> Any:
        """Return a copy of `parameters` with `settings`, given as text or as values, applied."""
        current = dataclasses.asdict(parameters)
        for key in settings:
            if key not in current:
                known = ", ".join(current) or "none"
                raise ParameterError(f"{self.name} has no parameter {key!r}; it has: {known}")
        kinds = {
            f.name: getattr(f.type, "__name__", f.type) for f in dataclasses.fields(parameters)
        }
        changes = {key: _parse(key, str(text), str(kinds[key])) for key, text in settings.items()}
        return dataclasses.replace(parameters, **changes)


_TRUTH = {"true": True, "yes": True, "on": True, "1": True}
_TRUTH |= {"false": False, "no": False, "off": False, "0": False}


def _finite(text: str) -> float:
    if not math.isfinite(value := float(text)):
        raise ValueError(text)
    return value


_PARSERS: dict[str, tuple[Callable[[str], object], str]] = {
    "bool": (lambda text: _TRUTH[text.lower()], "true or false"),
    "int": (int, "a whole number"),
    "float": (_finite, "a number"),
}


def _parse(key: str, text: str, kind: str) -> object:
    parser, expected = _PARSERS.get(kind, (str, "text"))
    try:
        return parser(text.strip())
    except (KeyError, ValueError):
        raise ParameterError(f"{key} must be {expected}, not {text!r}") from None
