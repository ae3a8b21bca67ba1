"""Which agents run where, and what each acts through."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from controllers.agent import SITE, Context
from controllers.protocol import Role
from testbed.contexts import Contexts
from testbed.emulator import bpf
from testbed.emulator.agent_io import Port
from testbed.emulator.kernel_xtr import XtrTable
from testbed.emulator.namespace import Namespace
from testbed.emulator.peer_sites import IslandRoutes
from testbed.emulator.placement import Placement
from testbed.emulator.sites import Site
from testbed.islands import island_trees
from testbed.settings import Experiment
from topologies import Topology


class Placer:
    def __init__(self, experiment: Experiment, routes: bpf.Map | None) -> None:
        self._routes = routes
        self._experiment, self._plan = experiment, experiment.addresses
        self._roles = experiment.protocol.agents
        self._contexts = Contexts(experiment)

    def at_router(self, node: int, router: Namespace) -> Iterator[Placement]:
        if Role.COORDINATOR in self._roles and node == self._experiment.source:
            yield self._place(Role.COORDINATOR, node, router)
        if Role.ROUTER in self._roles:
            placement = self._place(Role.ROUTER, node, router)
            links = placement.context.neighbours.items()
            far_ends = {SITE: self._plan[node].host} | {n: a.remote_address for n, a in links}
            ports = {n: Port(self._plan.index(node, n), far) for n, far in far_ends.items()}
            yield replace(placement, ports=ports)

    def at_site(self, node: int, site: Site) -> Iterator[Placement]:
        dpid = site.own.asn if site.switch else 0
        if site.xtr:
            yield self._place(Role.XTR, node, site.xtr, dpid=dpid, table=self.xtr_table(node))
        if self._experiment.hosts_signal:
            ports = {SITE: Port(self._plan.index(node, SITE) + 1, site.own.gateway)}
            yield self._place(Role.HOST, node, site.host, ports=ports)
        elif Role.PEER not in self._roles:
            yield self._place(None, node, site.xtr or site.router, dpid=dpid)

    def _place(self, role: Role | None, node: int, home: Namespace, **more: Any) -> Placement:
        return Placement(role, self._contexts.of(role, node), home.path, **more)

    def xtr_table(self, node: int) -> XtrTable | None:
        if self._experiment.xtr != "kernel" or not self._routes:
            return None
        index = self._plan.index(node, SITE)
        return XtrTable(self._routes, self._plan[node], uplink=index + 1, lan=index + 3)

    def peer(self, node: int) -> Context:
        return self._contexts.of(Role.PEER, node)

    def island_routes(self, working: Topology) -> IslandRoutes:
        trees = island_trees(working, self._experiment.islands)
        far_ends = {node: (SITE, *self._experiment.topology.neighbours(node)) for node in trees}
        indexes = {n: {far: self._plan.index(n, far) for far in far_ends[n]} for n in trees}
        return IslandRoutes(trees, indexes)
