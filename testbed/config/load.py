"""What an emulated run's traffic will ask of the processors, estimated before it is built.

The estimate depends on the options and the number of cores alone, so that a run repeats. The costs
are those measured on topo207 by the `capacity` benchmark's machine.
"""

from __future__ import annotations

import math
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Collection
from dataclasses import dataclass, replace

from testbed.config import machine
from testbed.config.experiment import Experiment
from testbed.config.settings import SLOWEST
from topologies import routes_to
from traffic import rtp

LINK_S, HOST_S = 10e-6, 2e-6
XTR_S = {"none": 0, "kernel": 12e-6, "ovs": 110e-6}
"""The processor time for one packet: on a link, at a host, and through an xTR."""
IDLE_CORES = 0.12
MEMBER_CORES, MEMBER_PERIOD_S = 0.002, 0.2
"""A member's keep-alives, under a protocol that has them. A longer period takes less."""
OVERLAY_STRETCH = 1.7
"""An overlay's copies on links, over those of the shortest-path tree."""
PROTECTED_COPIES = 2.0
"""A protected stream's, over those without protection."""

ROUTE_S, FLOOD_S = 10e-6, 100e-6
"""The processor time for each link when one fails: for each prefix in BGP, and for a flood."""
LONGEST_BURST_S = 0.05
"""How much of the network's time a failure's work may take, and add little to a recovery."""

ROOMY_SHARE, TIGHT_SHARE, FULL_SHARE = 0.5, 0.8, 0.95
"""The shares of the processors that are advised, that get a warning, and that collapse."""
SLOWED_SHARE = 0.25
"""What `--slow auto` leaves to the traffic. Polling and idle daemons take as much at any factor."""
_RATES_BPS = [step * 10**power for power in (7, 6, 5, 4) for step in (7.5, 5, 3, 2, 1.5, 1)]


@dataclass(frozen=True)
class Load:
    link_copies: float
    """How many links one packet crosses."""
    sites: int
    """The number of sites. With several channels, this and `link_copies` are sums over them."""
    xtr: str
    fixed_cores: float
    cores: int
    burst_s: float = 0.0
    """How long the machine takes over the messages that follow a failure."""
    slow: int = 1
    switch_s: float = 0.0
    """What each copy takes at the far end of its link, where that is an Open vSwitch."""

    def packets_per_s(self, rate_bps: float) -> float:
        return self.link_copies / rtp.interval_s(rate_bps)

    def share(self, rate_bps: float) -> float:
        packet_s = self.link_copies * (LINK_S + self.switch_s)
        packet_s += self.sites * (HOST_S + XTR_S[self.xtr])
        return (self.fixed_cores + packet_s / rtp.interval_s(rate_bps)) / self.cores / self.slow

    def roomy_rate_bps(self) -> float | None:
        return next((rate for rate in _RATES_BPS if self.share(rate) <= ROOMY_SHARE), None)

    def least_slow(self, rate_bps: float) -> int:
        """Return the least factor at which both the traffic and a failure's burst have room."""
        traffic = self.slow * self.share(rate_bps) / SLOWED_SHARE
        return max(1, math.ceil(max(traffic, self.burst_s / LONGEST_BURST_S)))


def _busiest_sites(experiment: Experiment) -> list[Collection[int]]:
    """Return each channel's sites: if there are several, when the trace has the most clients."""
    if not experiment.trace or len(experiment.trace.channels) == 1:
        return [experiment.sites]
    sessions = experiment.trace.sessions
    starts_s, ends_s = zip(*(session.order()[:2] for session in sessions), strict=True)
    ends = sorted(ends_s)
    _, peak_s = max((n - bisect_right(ends, at_s), at_s) for n, at_s in enumerate(starts_s))
    sites = defaultdict[str, set[int]](lambda: {experiment.source})
    for session, end_s in zip(sessions, ends_s, strict=True):
        if session.start_s <= peak_s < end_s:
            sites[session.channel].add(session.node)
    return list(sites.values())


def estimate(experiment: Experiment, cores: int) -> Load:
    protocol, sites, channels = experiment.protocol, experiment.sites, _busiest_sites(experiment)
    routes = routes_to(experiment.topology, experiment.source, experiment.settings.policy)
    on_trees, hops = set(), 0
    for channel, nodes in enumerate(channels):
        for node in nodes:
            while node in routes and (next_hop := routes[node].next_hop) is not None:
                on_trees.add((channel, node))
                node, hops = next_hop, hops + 1
    copies: float = len(on_trees)
    if protocol.has_xtrs or protocol.has_peers:
        copies = min(hops, OVERLAY_STRETCH * copies) if protocol.members_relay else hops
    copies *= PROTECTED_COPIES if experiment.is_protected else 1
    bgp = experiment.bgp_timers
    links = len(experiment.topology.links) if experiment.settings.has_speakers else 0
    fixed = IDLE_CORES + machine.bfd_cores(links, bgp.bfd_interval_ms)
    if protocol.keep_alives and experiment.settings.timers == "fast" and not experiment.trace:
        period_s = getattr(experiment.parameters, protocol.keep_alives.period)
        fixed += MEMBER_CORES * len(sites) * min(1, MEMBER_PERIOD_S / period_s)
    burst_s = links * len(experiment.origins) * ROUTE_S / cores
    if protocol.floods:
        burst_s += len(experiment.topology.links) * FLOOD_S / max(1, cores - 1)
    slow = experiment.settings.slow_factor
    if protocol.has_switches:  # Each copy, and each packet of BFD, passes through one.
        bfd_per_s = 2000 * len(experiment.topology.links) / (bgp.bfd_interval_ms or math.inf)
        fixed += bfd_per_s * (LINK_S + XTR_S["ovs"])
        return Load(copies, sum(map(len, channels)), "none", fixed, cores, switch_s=XTR_S["ovs"])
    return Load(copies, sum(map(len, channels)), experiment.xtr, fixed, cores, burst_s, slow)


def advised_slow(experiment: Experiment, cores: int) -> int:
    """Return the factor to try after a run has proved too much for the machine."""
    least = estimate(experiment, cores).least_slow(experiment.rate_bps)
    return min(max(least, 2 * experiment.settings.slow_factor), SLOWEST)


def slowed(experiment: Experiment, cores: int) -> Experiment:
    """Choose the factor for `--slow auto`, and say what any factor means."""
    settings, notes = experiment.settings, []
    if settings.slow == "auto" and experiment.is_simulated:
        return replace(experiment, settings=replace(settings, slow=1))
    if settings.slow == "auto" and experiment.protocol.has_switches:
        note = "--slow auto takes a factor of 1, since switches keep the wall clock"
        return replace(experiment, settings=replace(settings, slow=1)).with_notes(note)
    if settings.slow == "auto":
        least = estimate(experiment, cores).least_slow(experiment.rate_bps)
        settings = replace(settings, slow=min(least, SLOWEST))
        why = "the least at which the estimated load fits"
        why = why if least <= SLOWEST else f"its limit, though the estimated load needs {least}"
        notes.append(f"--slow auto takes a factor of {settings.slow}, {why}")
    if (factor := settings.slow_factor) > 1:
        notes.append(
            f"every time is the network's, which runs {factor} times slower than the wall clock."
            " Your own programs keep the wall clock, unless you start them by `slowed COMMAND`"
        )
    return replace(experiment, settings=settings).with_notes(*notes) if notes else experiment


def fitted(experiment: Experiment, cores: int) -> Experiment:
    """Return the experiment, with a note if its traffic will not fit the machine.

    It gets a lower rate if the default would collapse.
    """
    load, rate_bps = estimate(experiment, cores), experiment.rate_bps
    if (share := load.share(rate_bps)) <= TIGHT_SHARE or experiment.settings.stream:
        return experiment
    settings, lower_bps = experiment.settings, load.roomy_rate_bps()
    channels = len(experiment.audiences)
    where = f"on each of {channels} channels" if channels > 1 else f"to {load.sites - 1} sites"
    need = (
        f"{_rate(rate_bps)} {where} is about {load.packets_per_s(rate_bps):,.0f}"
        f" packets a second on links, which would take {share:.0%} of"
        f" {f'these {cores} cores' if cores > 1 else 'this one core'}"
    )
    slower = f"--slow {min(load.least_slow(rate_bps), SLOWEST)}"
    is_our_choice = settings.rate is None and not experiment.video
    if is_our_choice and lower_bps and share > FULL_SHARE:
        note = f"the default rate of {need}; using --rate {_rate(lower_bps)} instead"
        note += f" ({slower} would keep the rate)" * (not load.switch_s)
        return replace(experiment.with_notes(note), rate_bps=lower_bps)
    remedies = [f"--rate {_rate(lower_bps)}"] if lower_bps else ["fewer receivers"]
    may_change_xtr = load.xtr == "ovs" and not settings.apps
    if may_change_xtr and replace(load, xtr="kernel").share(rate_bps) <= TIGHT_SHARE:
        remedies.append("--xtr kernel")
    if not load.switch_s:
        remedies.append(slower)
    elif experiment.bgp_timers.bfd_interval_ms:
        remedies.append("a longer --detect-ms")
    note = f"{need}: expect late or lost packets, or use {' or '.join(remedies)}"
    return experiment.with_notes(note)


def _rate(bps: float) -> str:
    return f"{bps / 1e6:.3g}M" if bps >= 1e6 else f"{bps / 1e3:.3g}k"
