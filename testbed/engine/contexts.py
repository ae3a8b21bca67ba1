"""What each agent is told of its surroundings, by either engine."""

from __future__ import annotations

import secrets
from collections.abc import Mapping
from functools import cached_property
from random import Random

from controllers import PROTOCOLS
from controllers.agent import Adjacency, Context
from controllers.protocol import Role
from testbed.config.addressing import Addresses
from testbed.config.experiment import Experiment
from testbed.config.islands import coordinates
from topologies import Topology


class Contexts:
    def __init__(self, experiment: Experiment) -> None:
        self._experiment, self._plan = experiment, experiment.addresses
        self._secret = secrets.token_bytes(32)
        self._appointed = {node: self._plan[node].router for node in experiment.appointed}
        home = self._plan[experiment.source]
        shares_router = {Role.ROUTER, Role.COORDINATOR} <= experiment.protocol.agents.keys()
        self._coordinator = home.gateway if shares_router else home.router

    def of(self, role: Role | None, node: int) -> Context:
        """Return the context of an agent.

        The role `None` is the site's IGMP querier. A peer's is what all the site's peers share.
        """
        experiment, own = self._experiment, self._plan[node]
        settings = experiment.settings
        knows_map = role is Role.COORDINATOR and experiment.protocol.knows_map
        return Context(
            node=node,
            address=self._address(role, own),
            site_prefix=own.site_prefix,
            coordinator=self._coordinator,
            secret=self._secret,
            random=Random(f"{settings.seed}/{role and role.value}/{node}"),
            neighbours=self._adjacencies(node) if role is Role.ROUTER else {},
            island=experiment.islands[node] if role is Role.PEER else 0,
            position=self._positions[node] if role is Role.PEER else (),
            rank=self._ranks[node],
            routers=len(self._ranks),
            appointed=self._appointed,
            topology=self._multicast_map if knows_map else None,
            clients=str(self._plan.clients(node)) if experiment.hosts_tunnel else "",
            skips_encoding=settings.control_only and settings.protocol in PROTOCOLS,
        )

    def _address(self, role: Role | None, own: Addresses) -> str:
        if role is Role.ROUTER:
            return own.router
        if role is Role.COORDINATOR:
            return self._coordinator
        return own.rloc if role is Role.XTR else own.host if role else own.gateway

    def _adjacencies(self, node: int) -> dict[int, Adjacency]:
        addresses = self._plan.link_addresses
        return {
            far: Adjacency(*addresses(node, far), link.delay_ms, link.bandwidth_mbps)
            for far, link in self._experiment.multicast_links(node).items()
        }

    @property
    def _multicast_map(self) -> Topology:
        whole, kept = self._experiment.topology, self._experiment.multicast_part
        return whole.without(nodes=others) if (others := whole.nodes.keys() - kept) else whole

    @cached_property
    def _positions(self) -> Mapping[int, tuple[float, ...]]:
        return coordinates(self._experiment.topology, self._experiment.settings.seed)

    @cached_property
    def _ranks(self) -> dict[int, int]:
        nodes = dict.fromkeys((*self._experiment.sites, *self._experiment.topology.nodes))
        return {node: rank for rank, node in enumerate(nodes)}
