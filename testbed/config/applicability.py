"""Which runs each option applies to. In any other run it is noted, or refused."""

from __future__ import annotations

from collections.abc import Callable, Collection
from dataclasses import MISSING, fields
from typing import NamedTuple

from testbed.config.experiment import Experiment
from testbed.config.settings import OPTIONS, Settings
from testbed.config.timers import has_bgp
from testbed.errors import BadInput


class Need(NamedTuple):
    """What a run must have for an option to act."""

    is_met: Callable[[Experiment], object]
    otherwise: str
    """What the run is like instead. It may name the `{protocol}` and the `{topology}`."""
    is_refused: bool = False
    """Whether the run would be another experiment without the option, and so does not start."""


def _emulation(otherwise: str) -> Need:
    return Need(lambda e: not e.is_simulated, otherwise)


def _has_islands_to_choose(e: Experiment) -> bool:
    by_router = getattr(e.parameters, "capable", "domains") == "routers"
    return by_router or any(node.domain is not None for node in e.topology.nodes.values())


_EMULATED = Need(lambda e: not e.is_simulated, "needs --engine emulate", is_refused=True)
_APP = Need(
    lambda e: e.settings.apps,
    "serves an app's REST interface: add --app, as ryu.app.ofctl_rest",
    is_refused=True,
)
_SENT = Need(lambda e: not e.settings.control_only, "--control-only sends no stream")
_ROUTERS = Need(lambda e: not e.protocol.has_switches, "{protocol}'s switches speak no BGP")
_BGP = Need(lambda e: has_bgp(e.topology), "{topology} is one AS, which speaks only OSPF")
_SWITCHES = Need(lambda e: e.protocol.has_switches, "{protocol} has routers, and no such switches")
_RYU = Need(lambda e: e.control.runs_apps or not e.protocol.has_switches, "no Ryu app runs")
_IGMP = (
    Need(lambda e: not e.hosts_signal, "hosts join by {protocol}'s own messages"),
    Need(lambda e: not e.protocol.has_peers, "{protocol}'s clients join as peers"),
)
_MULTICAST_TUNNELS = Need(
    lambda e: e.has_multicast_tunnels or not e.protocol.has_xtrs,
    "{protocol} has no islands that span routers while its tunnels are unicast",
)
_WALL_CLOCK = Need(
    lambda e: e.settings.slow == 1,
    "runs by the wall clock, so it does not go with --slow",
    is_refused=True,
)
_PROGRAM = (
    _EMULATED,
    Need(
        lambda e: e.protocol.plane.carries_user_channels,
        "needs a protocol that carries your own programs' traffic, and {protocol} does not",
        is_refused=True,
    ),
    Need(
        lambda e: not (e.has_clients or e.hosts_signal),
        "needs one host in each AS, which joins by IGMP or MLD: no --trace, --hosts or hosts=gcmr",
        is_refused=True,
    ),
    _WALL_CLOCK,
)
_DAEMON = (
    _EMULATED,
    Need(
        lambda e: e.settings.protocol == "pim" and not e.is_protected,
        "takes the place of plain PIM, so it goes with no other --protocol, nor with protect=mofrr",
        is_refused=True,
    ),
    Need(lambda e: e.settings.ip == "4", "works only with --ip 4", is_refused=True),
    Need(
        lambda e: e.settings.capable is None,
        "follows the unicast routes, so it does not go with --capable",
        is_refused=True,
    ),
    Need(
        lambda e: not e.has_clients,
        "needs one host in each AS, which joins by its kernel's IGMP: no --trace or --hosts",
        is_refused=True,
    ),
    _WALL_CLOCK,
)

NEEDS: dict[str, tuple[Need, ...]] = {
    # These act under every protocol, in both engines.
    **dict.fromkeys(("topology", "protocol", "engine", "source", "receivers", "seed", "out"), ()),
    **dict.fromkeys(("no_delay", "loss", "bandwidth", "link", "access_ms"), ()),
    **dict.fromkeys(("timers", "detect_ms"), ()),
    **dict.fromkeys(("hosts", "trace", "domains", "ip"), ()),
    "buffer_ms": (_SENT,),
    # These say how to read a file. `inputs` and the readers refuse them for any other.
    **dict.fromkeys(("sample", "custom", "topo", "matrix", "delay_unit", "columns"), ()),
    **dict.fromkeys(("encoding", "date_format", "speed", "map_unknown"), ()),
    **dict.fromkeys(("policy", "bgp_hold"), (_ROUTERS, _BGP)),
    "announce": (_ROUTERS,),
    "parameters": (_RYU,),
    "ties": (
        _ROUTERS,
        Need(
            lambda e: e.settings.ties == "lowest" or not e.topology.is_router_level,
            "random needs a map on which each router is an AS",
            is_refused=True,
        ),
    ),
    "rate": (
        Need(lambda e: not e.settings.stream, "your --stream command sets its own rate"),
        _SENT,
    ),
    **dict.fromkeys(("stream", "player"), _PROGRAM),
    "video": (
        _SENT,
        Need(
            lambda e: not e.is_simulated or e.settings.rate is None or e.trace,
            "a simulation takes only its rate, and --rate gives another",
        ),
    ),
    "file": (
        Need(
            lambda e: e.is_coded and not e.video,
            "is for a coded stream, as multipath's is, and in place of --video",
            is_refused=True,
        ),
        _emulation("a simulated stream has no content"),
    ),
    "bgp": (
        _ROUTERS,
        Need(
            lambda e: (
                not (e.is_simulated and e.settings.bgp == "frr" and e.topology.is_router_level)
            ),
            "frr can be simulated only where each router is an AS; use --engine emulate",
            is_refused=True,
        ),
        Need(lambda e: not e.is_simulated or e.settings.bgp != "bird", "a simulation models BGP"),
    ),
    "apps": (
        Need(
            lambda e: e.protocol.uses_ryu,
            "needs a controller or switches, and {protocol} has neither",
            is_refused=True,
        ),
        _EMULATED,
        _RYU._replace(otherwise="and --controller each name a controller", is_refused=True),
    ),
    "observe_links": (
        Need(lambda e: e.settings.apps, "is for an app of your own: add --app", is_refused=True),
    ),
    "controller": (
        Need(
            lambda e: e.protocol.has_switches or not e.control.remote,
            "remote needs --protocol openflow; under {protocol}, --app runs your Ryu app",
            is_refused=True,
        ),
        _SWITCHES,
        _EMULATED._replace(is_met=lambda e: e.control.runs_apps or not e.is_simulated),
    ),
    "controller_delay": (_SWITCHES,),
    "pim_daemon": (
        *_DAEMON,
        Need(lambda e: e.settings.bgp == "frr", "needs --bgp frr, for its zebra", is_refused=True),
        Need(
            lambda e: e.settings.igmp_version == 3,
            "needs --igmp-version 3, since pimd must be told the stream's source",
            is_refused=True,
        ),
        Need(lambda e: not e.settings.daemon, "does not go with --daemon", is_refused=True),
    ),
    "daemon": _DAEMON,
    "daemon_config": (
        Need(
            lambda e: e.settings.daemon or e.settings.pim_daemon,
            "is for a daemon: add --daemon COMMAND or --pim-daemon frr",
            is_refused=True,
        ),
    ),
    "rest": (_APP,),
    "rest_port": (_APP,),
    "framework": (
        _emulation("a simulation runs no OpenFlow app"),
        Need(lambda e: e.protocol.uses_ryu, "{protocol} has no controller and no switches"),
        _RYU,
    ),
    "xtr": (
        Need(lambda e: e.protocol.has_xtrs, "{protocol} has no xTRs"),
        _emulation("a simulated xTR is only a table"),
    ),
    "igmp_version": (
        *_IGMP,
        Need(
            lambda e: not e.is_simulated or e.igmp_timers != "paper",
            "a simulation has only IGMP's wait after a leave, and paper timers give both the same",
        ),
    ),
    "immediate_leave": (
        *_IGMP,
        Need(lambda e: not e.protocol.has_switches, "the controller is the querier"),
        Need(lambda e: e.settings.igmp_version == 3, "an IGMPv2 leave is always queried"),
        Need(lambda e: e.settings.timers == "paper", "only --timers paper waits after a leave"),
    ),
    "capable": (
        _MULTICAST_TUNNELS,
        Need(lambda e: e.capable, "{protocol} uses no multicast between routers"),
        Need(
            lambda e: not (e.unicast_links and e.protocol.plane.needs_every_router),
            "leaves some routers out, and {protocol} needs them all; pim, gcmr and mrt do not",
            is_refused=True,
        ),
        Need(
            lambda e: not (e.unicast_links and (e.settings.daemon or e.settings.pim_daemon)),
            "does not go with daemons, which would follow the unicast routes",
            is_refused=True,
        ),
        Need(
            lambda e: (
                not e.has_multicast_routes
                or e.settings.bgp == "bird"
                or (e.is_simulated and e.settings.bgp == "model")
            ),
            "needs BGP's multicast routes under {protocol}, which only --bgp bird carries",
            is_refused=True,
        ),
        Need(
            lambda e: e.is_simulated or not (e.has_multicast_routes and e.topology.is_router_level),
            "can be emulated under {protocol} only where each router is an AS",
            is_refused=True,
        ),
    ),
    "relays": (Need(lambda e: e.protocol.place_relays, "{protocol} has no relays"),),
    "multicast_share": (
        _MULTICAST_TUNNELS,
        Need(lambda e: e.has_islands, "{protocol} has no islands that span routers"),
        Need(lambda e: e.capable is None, "--capable says which ASes have multicast"),
        Need(_has_islands_to_choose, "{topology} has no stub domains, as transit-stub has"),
    ),
    "links": (
        _emulation("a simulated link is only a delay in the event queue"),
        Need(
            lambda e: e.settings.links != "netem" or not e.protocol.has_switches,
            "netem does not go with Open vSwitch, which resets its ports' queues",
            is_refused=True,
        ),
    ),
    "mtu": (_emulation("a simulation has no programs to send larger packets"),),
    "slow": (
        _emulation("a simulation does not depend on the machine's speed"),
        Need(
            lambda e: e.settings.slow == 1 or not e.protocol.has_switches,
            "does not go with {protocol}, whose switches and controller keep the wall clock",
            is_refused=True,
        ),
    ),
    "let_sleep": (_emulation("a simulation does not keep the processors awake"),),
    "every_message": (
        Need(
            lambda e: e.is_simulated or e.protocol.offloads,
            "{protocol}'s agents handle them all anyway",
        ),
        Need(
            lambda e: not e.is_simulated or e.protocol.settling_s(e.parameters) is not None,
            "the simulator skips none of {protocol}'s",
        ),
    ),
    "control_only": (
        Need(lambda e: e.is_simulated, "needs --engine simulate", is_refused=True),
        Need(
            lambda e: e.protocol.has_xtrs or e.protocol.has_peers,
            "needs an overlay, as lcast and cim build, and {protocol} builds none",
            is_refused=True,
        ),
    ),
    "log_agents": (
        Need(lambda e: not e.protocol.has_switches, "{protocol}'s switches have no agents"),
    ),
    "join_together": (Need(lambda e: e.receivers, "no receiver joins at the start"),),
}
"""What each field of `Settings` needs in order to act."""

_DEFAULTS = {f.name: f.default for f in fields(Settings) if f.default is not MISSING}


def flag(option: str) -> str:
    return OPTIONS[option].flag if option in OPTIONS else f"--{option.replace('_', '-')}"


def idle_options(experiment: Experiment, named: Collection[str] = ()) -> dict[str, str]:
    """Return a note for each option that was asked for and changes nothing, or refuse the option.

    An option at its default was asked for only if it is `named`.
    """
    notes, names = {}, {"protocol": experiment.protocol.name, "topology": experiment.topology.name}
    for option, needs in NEEDS.items():
        value = getattr(experiment.settings, option)
        if not needs or value is None or value is False or value in ("auto", (), [], {}):
            continue
        if value == _DEFAULTS.get(option) and option not in named:
            continue
        if need := next((need for need in needs if not need.is_met(experiment)), None):
            reason = need.otherwise.format(**names)
            if need.is_refused:
                raise BadInput(f"{flag(option)} {reason}")
            notes[option] = f"{flag(option)} changes nothing here: {reason}"
    return notes
