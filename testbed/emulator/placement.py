"""Which agents run where, and what each is told of its surroundings."""

from __future__ import annotations

import secrets
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from random import Random

from controllers.agent import SITE, Adjacency, Context
from controllers.protocol import Role
from testbed.emulator import bpf
from testbed.emulator.agent_io import Port
from testbed.emulator.kernel_xtr import XtrTable
from testbed.emulator.namespace import Namespace
from testbed.emulator.peer_sites import IslandRoutes
from testbed.emulator.sites import Site
from testbed.islands import coordinates, island_trees
from testbed.settings import Experiment
from topologies import Topology


@dataclass(frozen=True)
class Placement:
    role: Role | None
    """`None` for a site's IGMP querier."""
    context: Context
    namespace: str
    ports: Mapping[int, Port] = field(default_factory=dict)
    dpid: int = 0
    """The switch that it acts through, if any."""
    table: XtrTable | None = None
    """For an xTR in the kernel."""


class Placer:
    def __init__(self, experiment: Experiment, routes: bpf.Map | None) -> None:
        self._routes = routes
        self._experiment, self._plan = experiment, experiment.addresses
        self._roles = experiment.protocol.agents
        self._secret = secrets.token_bytes(32)
        if Role.PEER in self._roles:
            self._positions = coordinates(experiment.topology, experiment.settings.seed)

    def at_router(self, node: int, router: Namespace) -> Iterator[Placement]:
        own = self._plan[node]
        if Role.COORDINATOR in self._roles and node == self._experiment.source:
            context = self._context(Role.COORDINATOR, node, own.router)
            yield Placement(Role.COORDINATOR, context, router.path)
        if Role.ROUTER in self._roles:
            neighbours = {
                n: self._adjacency(node, n) for n in self._experiment.topology.neighbours(node)
            }
            far_ends = {SITE: own.host} | {n: a.remote_address for n, a in neighbours.items()}
            ports = {n: Port(self._plan.index(node, n), far) for n, far in far_ends.items()}
            context = self._context(Role.ROUTER, node, own.router, neighbours)
            yield Placement(Role.ROUTER, context, router.path, ports)

    def at_site(self, node: int, site: Site) -> Iterator[Placement]:
        own, dpid = site.own, site.own.asn if site.switch else 0
        if site.xtr:
            context, table = self._context(Role.XTR, node, own.rloc), self.xtr_table(node)
            yield Placement(Role.XTR, context, site.xtr.path, dpid=dpid, table=table)
        if self._experiment.hosts_signal:
            ports = {SITE: Port(self._plan.index(node, SITE) + 1, own.gateway)}
            context = self._context(Role.HOST, node, own.host)
            yield Placement(Role.HOST, context, site.host.path, ports)
        elif Role.PEER not in self._roles:
            home = site.xtr or site.router
            yield Placement(None, self._context(None, node, own.gateway), home.path, dpid=dpid)

    def xtr_table(self, node: int) -> XtrTable | None:
        if self._experiment.xtr != "kernel" or not self._routes:
            return None
        index = self._plan.index(node, SITE)
        return XtrTable(self._routes, self._plan[node], uplink=index + 1, lan=index + 3)

    def peer(self, node: int) -> Context:
        context = self._context(Role.PEER, node, self._plan[node].host)
        return replace(
            context, island=self._experiment.islands[node], position=self._positions[node]
        )

    def island_routes(self, working: Topology) -> IslandRoutes:
        trees = island_trees(working, self._experiment.islands)
        far_ends = {node: (SITE, *self._experiment.topology.neighbours(node)) for node in trees}
        indexes = {n: {far: self._plan.index(n, far) for far in far_ends[n]} for n in trees}
        return IslandRoutes(trees, indexes)

    def _adjacency(self, node: int, neighbour: int) -> Adjacency:
        link, address = self._experiment.topology.link(node, neighbour), self._plan.link_address
        ends = address(node, neighbour), address(neighbour, node)
        return Adjacency(*ends, link.delay_ms, link.bandwidth_mbps)

    def _context(
        self,
        role: Role | None,
        node: int,
        address: str,
        neighbours: Mapping[int, Adjacency] | None = None,
    ) -> Context:
        return Context(
            node=node,
            address=address,
            site_prefix=self._plan[node].site_prefix,
            coordinator=self._plan[self._experiment.source].router,
            secret=self._secret,
            random=Random(f"{self._experiment.settings.seed}/{role and role.value}/{node}"),
            neighbours=neighbours or {},
        )
