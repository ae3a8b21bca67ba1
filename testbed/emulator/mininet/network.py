"""An emulator's routers, xTRs and hosts, with their links, as a Mininet network."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from functools import partial
from typing import Any

from mininet.util import natural

from testbed.emulator.builder import Builder
from testbed.emulator.kernel import interfaces, linux
from testbed.emulator.kernel.interfaces import HOST_INTERFACE, SITE_INTERFACE, XTR_LAN
from testbed.emulator.kernel.namespace import Namespace
from testbed.emulator.mininet.further_hosts import build_host, connect_host, host_addresses
from testbed.emulator.mininet.home import NO_NAME_SERVER, RESOLVER, Home
from testbed.emulator.mininet.links import Interface
from testbed.emulator.mininet.names import NodeNames
from testbed.emulator.mininet.net import Net
from testbed.emulator.mininet.nodes import Node, Router, Xtr
from testbed.emulator.parts import Parts
from testbed.errors import BadInput, RunFailed
from topologies import HostLink, Link


def describe(
    parts: Parts,
    builder: Builder,
    has_xtrs: bool,
    lock: AbstractContextManager[Any] | None = None,
    kind: type[Description] | None = None,
) -> Net:
    """Return the run as a Mininet network. `lock` is held while a node is built."""
    parts.sandbox.outside(RESOLVER).write_text(NO_NAME_SERVER)
    description = (kind or Description)(parts, builder, lock or nullcontext())
    for node in parts.experiment.topology.nodes:
        description.add_as(node, has_xtrs)
    for link in parts.experiment.topology.links:
        description.add_link(link)
    description.finish()
    return description.net


def shaping_params(link: Link | HostLink) -> dict[str, Any]:
    limit = {"bw": link.bandwidth_mbps} if link.bandwidth_mbps else {}
    return {"delay": f"{link.delay_ms:g}ms", "loss": 100 * link.loss, **limit}


class Description:
    net_class = Net

    def __init__(self, parts: Parts, builder: Builder, lock: AbstractContextManager[Any]) -> None:
        self._parts, self._builder, self._lock = parts, builder, lock
        self._topology, self._plan = parts.experiment.topology, parts.experiment.addresses
        self.names = NodeNames(self._topology)
        self.net = self.net_class(parts.sandbox, self.names.own_name)
        self._routers: dict[int, Router] = {}

    def add_as(self, node: int, has_xtr: bool) -> None:
        net, own, parts = self.net, self._plan[node], self._parts
        home = self._once(self._router_home, node)
        router = net.add(self.names.router(node), own.router, home, kind=Router)
        router.number = node
        router.make_reachable = partial(self._make_reachable, node)
        router.main_names = {
            name: self._plan.interface(far) if far else SITE_INTERFACE
            for name, far in self._topology.nodes[node].interfaces
            if not far or far in self._topology.links_at(node)
        }
        router.is_up, router.has_site = lambda: node not in parts.dead, lambda: node in parts.sites
        self._routers[node] = router
        net.switches.append(router)
        ends = self._add_hosts(node)
        router.first_host = ends[0].node
        bits, lan_length = self._plan.family.bits, self._plan.site_family.site_length
        if has_xtr:
            home = self._once(self._xtr_home, node)
            router.xtr = xtr = net.add(f"xtr{node}", own.rloc, home, kind=Xtr)
            xtr.connect = partial(self._connect_site, node)
            uplink = Interface("uplink", xtr, own.rloc, bits - 2)
            net.connect(Interface(SITE_INTERFACE, router, own.router, bits - 2), uplink)
            gateway = Interface(XTR_LAN, xtr, own.gateway, lan_length)
        else:
            gateway = Interface(SITE_INTERFACE, router, own.gateway, lan_length)
        for end in ends:
            net.connect(gateway, end)
        gateway.link = ends[0].link

    def _add_hosts(self, node: int) -> list[Interface]:
        """A host that the user's Mininet topology does not have is left out of `net.hosts`."""
        names, ends = self.names.hosts(node), []
        is_listed = bool(self._topology.nodes[node].hosts) or not self.names.are_users
        addresses = host_addresses(self._plan[node], len(names))
        for name, address in zip(names, addresses, strict=True):
            home = self._once(self._host_home, node, name, address, addresses)
            host = self.net.add(name, address, home, is_host=is_listed)
            host.connect = partial(self._connect_host, node, home, address)
            host.main_names = {f"{name}-{HOST_INTERFACE}": HOST_INTERFACE}
            ends.append(
                Interface(HOST_INTERFACE, host, address, self._plan.site_family.site_length)
            )
            if link := self._topology.nodes[node].host_link(name):
                ends[-1].params.update(shaping_params(link))
        return ends

    def _connect_site(self, node: int, up: bool) -> None:
        with self._lock:
            self._builder.site(node).set_downlink(up and node not in self._parts.dead)

    def _connect_host(self, node: int, home: Callable[[], Home], address: str, up: bool) -> None:
        host, site = home().namespace, self._parts.sites[node]
        if not site.lan:
            self._connect_site(node, up)
        elif up:
            connect_host(self._parts.sandbox, site, host, address, site.lan.addresses)
        else:
            linux.set_interface_up(host.control, HOST_INTERFACE, False)

    def add_link(self, link: Link) -> None:
        def end(node: int, far: int) -> Interface:
            address, length = self._plan.link_address(node, far), self._plan.family.bits - 1
            interface = Interface(self._plan.interface(far), self._routers[node], address, length)
            interface.params.update(shaping_params(link))
            return interface

        self.net.connect(end(link.a, link.b), end(link.b, link.a))

    def finish(self) -> None:
        if self.names.are_users:  # Mininet's order.
            for nodes in self.net.hosts, self.net.switches:
                nodes.sort(key=lambda node: natural(node.name))

    def _once(self, build: Callable[..., Home], *arguments: object) -> Callable[[], Home]:
        """The prompt, the page and `testbed enter` may each be the first to need a node."""
        built: list[Home] = []

        def home() -> Home:
            if not built:
                with self._lock:
                    if not built:
                        built.append(
                            replace(build(*arguments), slow=self._parts.sandbox.clock.slow)
                        )
            return built[0]

        return home

    def _make_reachable(self, node: int) -> None:
        with self._lock:
            self._builder.make_reachable(node)

    def _router_home(self, node: int) -> Home:
        self._builder.make_reachable(node)
        parts, router = self._parts, self._routers[node]
        if SITE_INTERFACE in router.main_names.values():
            self._builder.site(node)
        if parts.experiment.protocol.plane.carries_user_channels:
            self._connect_router(node)
        add_names(router, parts.core.routers[node])
        return Home(parts.core.routers[node], shell_setup=parts.bgp.shell_functions(node))

    def _connect_router(self, node: int) -> None:
        """Give a router's programs the address after those of its site's hosts."""
        hosts = len(self.names.hosts(node))
        try:
            if self._parts.experiment.settings.bgp == "frr":
                raise BadInput("the macvlan that they need would crash FRR's zebra; use a host")
            address = host_addresses(self._plan[node], hosts + 1)[-1]
            site = self._builder.site(node)
            site.connect_router(address)
            self._parts.flows.observe(node, site.host, site.router)
            self._parts.router_programs[node] = address
        except (BadInput, RunFailed) as error:
            router = self._routers[node]
            router.changer.note(f"programs on {router} cannot use multicast: {error}")

    def _xtr_home(self, node: int) -> Home:
        site = self._builder.site(node)
        assert site.xtr
        return Home(site.xtr, site.environment)

    def _host_home(self, node: int, name: str, address: str, addresses: list[str]) -> Home:
        site = self._builder.site(node)
        host = site.host
        if address != site.own.host:
            host = build_host(self._parts.sandbox, site, name, address, addresses)
            self._parts.further_hosts.setdefault(node, {})[address] = host
        add_names(self.net.nameToNode[name], host)
        self._parts.flows.observe(node, host)
        return Home(host)


def add_names(node: Node, home: Namespace) -> None:
    """Give a node's interfaces their names from Mininet."""
    for name, main in node.main_names.items():
        try:
            if name != main:
                interfaces.Interface(home, main).add_name(name)
        except (OSError, RunFailed) as error:
            node.changer.note(f"on {node}, use {main} for {name!r}: {error}")
