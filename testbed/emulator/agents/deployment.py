"""Which agents run where, and what each acts through."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from controllers.agent import SITE
from controllers.protocol import Role
from testbed.config.experiment import Experiment
from testbed.emulator.agents.placement import Placement
from testbed.emulator.agents.sockets import Port
from testbed.emulator.kernel.namespace import Namespace
from testbed.emulator.sites.site import Site
from testbed.engine.contexts import Contexts


class Deployment:
    def __init__(self, experiment: Experiment) -> None:
        self._experiment, self._plan = experiment, experiment.addresses
        self._roles = experiment.protocol.agents
        self.contexts = Contexts(experiment)
        hears_members = self._roles.keys() & {Role.PEER, Role.CONTROLLER}
        self.has_queriers = not (experiment.hosts_signal or hears_members)

    def at_router(self, node: int, router: Namespace) -> Iterator[Placement]:
        if Role.COORDINATOR in self._roles and node == self._experiment.source:
            yield self._place(Role.COORDINATOR, node, router)
        if Role.ROUTER in self._roles and self._experiment.has_agent(node):
            placement = self._place(Role.ROUTER, node, router)
            ports = {SITE: Port(self._plan.index(node, SITE), self._plan[node].host)}
            for far, link in placement.context.neighbours.items():
                index = self._plan.index(node, far)
                ports[far] = Port(index, link.remote_address, link.local_address)
            yield replace(placement, ports=ports)

    def at_site(self, node: int, site: Site) -> Iterator[Placement]:
        if site.xtr:
            yield self._place(Role.XTR, node, site.xtr, dpid=site.dpid)
        if self._experiment.hosts_signal:
            ports = {SITE: Port(self._plan.index(node, SITE) + 1, site.own.gateway)}
            yield self._place(Role.HOST, node, site.host, ports=ports)
        elif self.has_queriers and (site.xtr or self._experiment.has_agent(node)):
            lan = self._plan.index(node, SITE) + 3 * bool(site.xtr)
            placement = self._place(None, node, site.xtr or site.router, dpid=site.dpid, lan=lan)
            if self._experiment.protocol.plane.carries_user_channels:
                ends = self._plan[node], self._plan[self._experiment.source]
                own, directory = (end.rloc if site.xtr else end.router for end in ends)
                placement = replace(placement, announcing=(own, directory))
            yield placement

    def _place(self, role: Role | None, node: int, home: Namespace, **more: Any) -> Placement:
        return Placement(role, self.contexts.of(role, node), home.path, **more)
