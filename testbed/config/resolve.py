"""Turning `Settings` into an `Experiment`, by reading the files and choosing what was left open."""

from __future__ import annotations

import re
from collections.abc import Collection
from dataclasses import replace
from typing import Any

import topologies
from controllers import find_protocol
from testbed.config import (
    channels,
    checks,
    daemons,
    deployment,
    inputs,
    load,
    logged_agents,
    machine,
    named_hosts,
    timers,
)
from testbed.config.addressing import AddressPlan
from testbed.config.applicability import idle_options
from testbed.config.bad_input import as_bad_input
from testbed.config.experiment import Experiment, Providers
from testbed.config.naming import NodeFinder
from testbed.config.openflow import control_of, with_implied_protocol
from testbed.config.quantities import parse_loss, parse_rate
from testbed.config.settings import (
    DEFAULT_RATE,
    DEFAULT_RECEIVERS,
    NO_PACKETS,
    PROBE_RATE,
    Settings,
)
from testbed.config.switch_plan import SwitchPlan
from testbed.config.transports import with_transport
from testbed.errors import BadInput
from topologies import Topology, as_name
from topologies.interior import interior_of
from traffic import video

_RATES_BPS = 1e4, 1e8


def resolve_with(
    settings: Settings, providers: Providers, named: Collection[str] = ()
) -> Experiment:
    """Check all that can be checked before a network is built.

    `named` are the options that the user gave, even if at their defaults.
    """
    settings = with_implied_protocol(replace(settings, ip=str(settings.ip)), named)
    settings = daemons.with_implied(settings, named)
    checks.check_settings(settings)
    inputs.check_options(settings)
    with as_bad_input():
        protocol = find_protocol(settings.protocol)
        checks.check_family(protocol, str(settings.ip))
        settings, transport_notes = with_transport(settings, protocol)
        speed = None if settings.trace is None else settings.speed
        clip, video_notes = inputs.read_video(settings)
        rate_bps = _stream_rate(settings, clip)
        whole = inputs.read_topology(settings)
        settings = inputs.without_mininet_objects(settings, whole)
        notes = [*whole.notes, *transport_notes, *video_notes]
        has_switches = protocol.has_switches
        whole, host_notes = named_hosts.with_named_hosts_first(whole, settings, has_switches)
        finder = NodeFinder(whole, notes.append)
        given = finder.in_parameters(protocol, settings.parameters)
        parameters = protocol.configure(settings.timers, given, speed)
        topology = _shaped(whole.largest_component(), settings)
        notes += [*host_notes, *named_hosts.host_link_notes(topology, settings)]
        source, receivers = _endpoints(finder, topology, settings, has_switches)
        notes += named_hosts.idle_host_notes(topology, settings) if has_switches else ()
        notes += _count_or_label(topology, settings.receivers)
        trace = inputs.read_trace(settings, topology, source)
    if settings.access_ms:  # Only now, since sites with named hosts are preferred as endpoints.
        traced = {session.node for session in trace.sessions} if trace else ()
        sites = topology.host_sites.union((source, *receivers), traced)
        if any(link.delay_ms for link in topology.host_links.values()):
            notes.append("--access-ms replaces the delays that the topology gives its hosts' links")
        if len(sites) < len(topology.nodes):
            notes.append(
                f"--access-ms applies at the {len(sites)} routers that have hosts, and to no other"
                " that joins later"
            )
        topology = named_hosts.with_access_delay(topology, sites, settings.access_ms)
    if settings.control_only:
        notes.append(NO_PACKETS)
    if settings.ties == "random":  # Only now, so that a seed has the same receivers either way.
        topology = topology.with_ties(settings.seed)
    notes += trace.notes if trace else ()
    if not settings.detect_ms and protocol.needs_bfd(parameters):
        detect_ms = timers.default_detect_ms(settings, topology)
        settings = replace(settings, detect_ms=detect_ms)
        notes.append(
            f"BFD notices a silent failure within {detect_ms} ms; --detect-ms sets another"
        )
    if len(topology.nodes) < len(whole.nodes):
        notes.append(f"using the largest component: {len(topology.nodes)} of {whole.size_in_words}")
    if settings.bgp == "model" and settings.engine == "emulate" and not has_switches:
        notes.append("routing is modelled: packets are real, but no BGP speaker runs")
    if settings.engine == "simulate":
        idle_keys = (key for key in settings.parameters if key in protocol.for_programs)
        notes += (f"{key} is for your own programs, and a simulation has none" for key in idle_keys)
    if not has_switches:
        notes += _notes_on_routers(topology, settings, protocol.among_routers(parameters))
    addresses = AddressPlan(topology, settings.engine == "simulate", str(settings.ip))
    if has_switches and settings.engine == "emulate":
        addresses = SwitchPlan(topology)
        notes += addresses.notes
    control, control_notes = control_of(settings, topology)
    experiment = Experiment(
        settings,
        topology,
        addresses,
        protocol,
        parameters,
        source,
        receivers,
        rate_bps,
        clip,
        tuple(dict.fromkeys([*notes, *control_notes])),
        trace,
        providers,
        control=control,
    )
    with as_bad_input():
        experiment = deployment.planned(experiment)
        experiment = channels.planned(experiment)
        experiment = logged_agents.planned(experiment)
    idle = idle_options(experiment, named)
    experiment = replace(experiment.with_notes(*idle.values()), idle_options=tuple(idle))
    with as_bad_input():
        experiment = daemons.planned(_timed(load.slowed(experiment, machine.cores())))
        _ = experiment.origins  # Appointing routers and planning a workload may each be refused.
    checks.check_experiment(experiment)
    if experiment.has_multicast_tunnels and all(n == i for n, i in experiment.islands.items()):
        experiment = experiment.with_notes("no island spans two routers, so tunnels are unicast")
    return experiment if experiment.is_simulated else load.fitted(experiment, machine.cores())


def _notes_on_routers(topology: Topology, settings: Settings, own: str | None) -> list[str]:
    """List what the user should know if an AS has several routers. `own` is the protocol's note."""
    if not (topology.is_router_level and (interior := interior_of(topology)).weights):
        return []
    notes = [own] if own else []
    if any(weight != link.cost for link, weight in interior.weights.items()):
        notes.append(
            "OSPF's weights are whole numbers from 1 to 65535, so they are the links' costs times"
            f" {interior.scale:g}, rounded"
        )
    if settings.has_speakers and settings.bgp == "frr":
        notes.append("FRR may choose other paths than BIRD and the model, where OSPF's are equal")
    return notes


def _timed(experiment: Experiment) -> Experiment:
    """Fit the protocol's timers to the run, whose factor is known by now."""
    e = experiment
    parameters, notes = timers.for_protocol(
        e.settings, e.protocol, e.parameters, e.topology, len(e.receivers)
    )
    problem = e.bfd_problem(machine.BFD_ROOM)
    return replace(e.with_notes(*notes, *[str(problem)] * bool(problem)), parameters=parameters)


def _stream_rate(settings: Settings, clip: video.Video | None) -> float:
    default = clip.rate_bps if clip else DEFAULT_RATE if settings.trace is None else PROBE_RATE
    rate_bps = parse_rate(default if settings.rate is None else settings.rate, "--rate")
    if not _RATES_BPS[0] <= rate_bps <= _RATES_BPS[1]:
        raise BadInput(f"the stream's rate must be from 10k to 100M, not {rate_bps:g} bit/s")
    return rate_bps


def _shaped(topology: Topology, settings: Settings) -> Topology:
    changes: dict[str, Any] = {"delay_ms": 0.0} if settings.no_delay else {}
    if settings.loss is not None:
        changes["loss"] = parse_loss(settings.loss)
    if settings.bandwidth is not None:
        changes["bandwidth_mbps"] = parse_rate(settings.bandwidth, "--bandwidth") / 1e6
    if settings.no_delay:
        topology = named_hosts.without_host_delays(topology)
    return topology.with_links(**changes) if changes else topology


def _count_or_label(topology: Topology, receivers: object) -> list[str]:
    if isinstance(receivers, str) and receivers.strip().isdecimal():
        count = receivers.strip()
        if topology.names.labelled(count):
            return [f"--receivers {count} is a count; for the node labelled {count}, add a comma"]
    return []


def _endpoints(
    finder: NodeFinder, used: Topology, settings: Settings, has_switches: bool
) -> tuple[int, tuple[int, ...]]:
    def find(name: str | int) -> int:
        if (node := finder.find(name)) not in used.nodes:
            raise BadInput(f"{as_name(node)} is outside the largest component, which the run uses")
        return node

    has_hosts = any(node.hosts for node in used.nodes.values())
    if len(used.nodes) < 2 and not (has_hosts and has_switches):
        hint = ": a switch is one AS, so link two, as --topo linear,2 does" * has_hosts
        hint += ", or use --protocol openflow" * has_hosts
        raise BadInput(f"{used.name} has no link, and a run needs one{hint}")
    wanted = settings.receivers
    if wanted is None:
        wanted = min(DEFAULT_RECEIVERS, len(used.host_sites) - 1) if settings.trace is None else 0
    elif isinstance(wanted, str):
        names = [name.strip() for name in wanted.split(",") if name.strip()]
        if not names:
            raise BadInput(f"--receivers must be a count or a list such as as3,as9, not {wanted!r}")
        wanted = int(wanted) if re.fullmatch(r"\s*-?\d+\s*", wanted) else names
    if not isinstance(wanted, int):
        wanted = finder.one_for_each_as(wanted, settings.source)
    source, receivers = topologies.choose_endpoints(
        used,
        settings.seed,
        wanted if isinstance(wanted, int) else [find(name) for name in wanted],
        None if settings.source is None else find(settings.source),
    )
    routes = topologies.routes_to(used, source, "shortest" if has_switches else settings.policy)
    if stranded := [as_name(node) for node in receivers if node not in routes]:
        raise BadInput(
            f"no {settings.policy} route joins {', '.join(stranded)} to the source"
            f" {as_name(source)}; choose other --receivers, or another --seed"
        )
    return source, receivers
