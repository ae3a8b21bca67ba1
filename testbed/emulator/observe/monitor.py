"""Reading every part of a running network for signs that the machine is not keeping up."""

from __future__ import annotations

import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING

from testbed import compat
from testbed.emulator.agents.manager import Agents
from testbed.emulator.kernel import drops, processors
from testbed.emulator.kernel.sandbox import Sandbox
from testbed.emulator.links.core import Core
from testbed.emulator.observe.collapse import Reading
from testbed.emulator.observe.fidelity import Overload
from testbed.emulator.routing.interface import Routing
from testbed.emulator.sites.hosts import Hosts
from testbed.emulator.sites.site import Site
from testbed.engine.observations import Stream
from testbed.errors import RunFailed


@dataclass
class Monitor:
    """The monitor of how well the machine keeps up with a run.

    Drops count from the moment that it is made, and all else from `begin`.

    `sites` and `streams` may grow meanwhile.
    """

    if not TYPE_CHECKING:
        __getattr__ = compat.moved_member

    sandbox: Sandbox
    core: Core
    hosts: Hosts
    agents: Agents
    sites: Mapping[int, Site]
    streams: Sequence[Stream]
    clock_offset_s: float
    """The wall clock less the monotonic one, when the run began."""
    routing: Routing
    has_begun: bool = False

    def __post_init__(self) -> None:
        self._baseline = self._drops()

    def begin(self) -> None:
        self._began_s, self._load = time.monotonic(), processors.Load.read(self.sandbox.daemons())
        self._add_lateness(start := Overload(), reset=True)
        self._baseline.source_packets = start.source_packets
        self.has_begun = True

    def overload(self) -> Overload:
        self._add_lateness(overload := self._drops())
        overload.controller_restarts = self.agents.restarts
        overload.refusing_switches = len(self.agents.refusals)
        network = self.sandbox.clock.network
        step_s = time.time() - time.monotonic() - self.clock_offset_s
        overload.clock_step_ms = round(1000 * network(step_s), 3)
        load = processors.Load.read(self.sandbox.daemons())
        wait_s, overload.longest_waiter = load.longest_wait(self._load)
        overload.longest_cpu_wait_s = round(network(wait_s), 3)
        overload.cpu_busy_share = round(load.busy_share(self._load), 3)
        overload.cpu_stolen_share = round(load.stolen_share(self._load), 3)
        overload.watched_s = round(network(time.monotonic() - self._began_s), 3)
        return overload.since(self._baseline)

    def reading(self) -> Reading:
        """Return the few counts that show a collapse, which are cheap enough to take always."""
        links, is_saturated = self.core.lateness(), self.sandbox.guard.has_stepped_in()
        return Reading(links.packets, links.late, self._switch_drops(), is_saturated)

    def _switch_drops(self) -> int:
        switches = [site.xtr for site in list(self.sites.values()) if site.xtr and site.dpid]
        return sum(map(drops.at_packet_sockets, [*switches, *self.core.switches]))

    def _drops(self) -> Overload:
        sites = list(self.sites.values())
        overload = Overload(
            link_drops=self.core.drops(),
            receiver_drops=self.hosts.drops(),
            backlog_drops=processors.backlog_drops(),
            switch_drops=self._switch_drops(),
        )
        if with_peers := [site.host for site in sites if site.blocks]:
            overflows = sum(map(drops.at_udp_sockets, with_peers))
            overload.relay_drops = max(0, overflows - overload.receiver_drops)
        with suppress(RunFailed):  # A dead part has no figures, and is itself a warning.
            overload.agent_drops = self.agents.overload()["drops"]
        return overload

    def _add_lateness(self, overload: Overload, reset: bool = False) -> None:
        with suppress(RunFailed):
            line = self.core.lateness(reset)
            overload.link_packets, overload.late_link_packets = line.packets, line.late
            overload.worst_link_lateness_ms = round(line.worst_ms, 3)
            overload.link_drops += line.overflows
            for stream in self.streams:
                source = self.hosts.source_state(stream, "reset" if reset else "state")
                overload.source_packets += source.sent
                overload.late_source_packets += source.late
                worst_ms = max(overload.worst_source_lateness_ms, round(source.worst_ms, 3))
                overload.worst_source_lateness_ms = worst_ms
            timers = self.agents.overload(reset)
            overload.timers, overload.late_timers = timers["timers"], timers["late"]
            overload.longest_agent_backlog_ms = timers["backlog_us"] / 1000
            routes = self.routing.lateness()
            overload.routes, overload.late_routes = routes["routes"], routes["late"]
            overload.worst_route_lateness_ms = routes["worst_us"] / 1000
