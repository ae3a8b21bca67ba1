"""What hangs off a router: a host or a LAN and, if the protocol has them, an xTR in front."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

from controllers.agent import SITE
from controllers.wire.family import IPV4, IPV6, Network, family_of
from testbed.config.addressing import Addresses
from testbed.config.experiment import Experiment
from testbed.emulator.kernel import linux, tc
from testbed.emulator.kernel.interfaces import (
    HEADROOM,
    HOST_INTERFACE,
    ROUTER_LAN,
    SITE_INTERFACE,
    XTR_LAN,
    Interface,
    add_macvlan,
    add_veth,
)
from testbed.emulator.kernel.namespace import WITH_IPV6, Namespace
from testbed.emulator.kernel.sandbox import Sandbox
from testbed.emulator.links.core import forwarding
from testbed.emulator.links.host_links import HostLinks, has_lan
from testbed.emulator.sites.lan import Lan
from traffic.clock import Clock

HOST_MTU = 1500
_REPEAT_REPORTS_MS = {
    IPV4: {
        "ipv4/conf/default/igmpv2_unsolicited_report_interval": 10_000,
        "ipv4/conf/default/igmpv3_unsolicited_report_interval": 1000,
    },
    IPV6: {
        "ipv6/conf/default/mldv1_unsolicited_report_interval": 10_000,
        "ipv6/conf/default/mldv2_unsolicited_report_interval": 1000,
    },
}
"""Linux's own times, within which a host repeats its join."""


@dataclass(frozen=True)
class Site:
    """An AS's site: its hosts, and any xTR between them and the router."""

    own: Addresses
    router: Namespace
    host: Namespace
    xtr: Namespace | None
    blocks: list[Network]
    """The addresses of the site's peers, if it has any."""
    dpid: int = 0
    """The datapath id of the site's xTR, if that is an OpenFlow switch."""
    environment: Mapping[str, str] = field(default_factory=dict)
    """What a command on the xTR needs in order to find that switch."""
    lan: Lan | None = None
    """Where there are several hosts, or a host's link is shaped. `host` is then the first."""
    host_sysctls: Mapping[str, int] = field(default_factory=dict)
    mtu: int = HOST_MTU
    """The MTU of the site's LAN."""

    def set_up(self, up: bool) -> None:
        """Start or stop the whole site, as when its AS crashes."""
        if self.lan:
            self.lan.set_up(up)
        self.set_downlink(up)

    def set_downlink(self, up: bool) -> None:
        """Connect or disconnect the router. An interface that goes down forgets its routes."""
        if not up:
            linux.set_interface_up(self.router.control, SITE_INTERFACE, False)
            return
        own, downlink = self.own, Interface(self.router, SITE_INTERFACE)
        if self.xtr:
            family = family_of(own.router)
            downlink.connect(own.router, family.bits - 2, own.rloc, self.mtu + HEADROOM)
            if family is family_of(own.host):
                downlink.add_route(own.site_prefix, via=own.rloc)
        else:
            self.connect_to_lan(downlink, own.gateway)
            for block in self.blocks:
                downlink.add_route(block, via=own.host)
        self.notice_carrier()

    def connect_to_lan(self, interface: Interface, address: str) -> None:
        """Bring up the gateway's or a host's interface, with the others as its neighbours."""
        everyone = self.own.gateway, *(self.lan.addresses if self.lan else [self.own.host])
        first, *others = (other for other in everyone if other != address)
        interface.connect(address, family_of(address).site_length, first, self.mtu)
        for other in others:
            interface.add_neighbour(other)

    def connect_host(self, host: Namespace, address: str) -> None:
        """Bring up a host's interface, with its routes."""
        access = Interface(host, HOST_INTERFACE)
        self.connect_to_lan(access, address)
        access.add_default_route(self.own.gateway)
        if family_of(address) is IPV4:  # IPv6 has a route to the groups by itself.
            access.attract_multicast(IPV4)
        linux.disable_checksum_offload(host.control, HOST_INTERFACE)

    def connect_router(self, address: str) -> None:
        """Put the router's own programs on the LAN, so that they send and join as a host's do."""
        family = family_of(address)
        add_macvlan(self.host, HOST_INTERFACE, self.router, ROUTER_LAN)
        # The querier may have one of the router's own addresses, and forwarding would join ff05::2.
        self.router.sysctl(
            {f"ipv4/conf/{ROUTER_LAN}/accept_local": 1, f"ipv6/conf/{ROUTER_LAN}/forwarding": 0}
        )
        access = Interface(self.router, ROUTER_LAN)
        access.bring_up(self.mtu, mac_of=address)
        access.add_address(address, family.bits)
        access.attract_multicast(family)

    def notice_carrier(self) -> None:
        at_the_xtr = [(self.xtr, "uplink"), (self.xtr, XTR_LAN)] if self.xtr else []
        for end in (self.router, SITE_INTERFACE), (self.host, HOST_INTERFACE), *at_the_xtr:
            Interface(*end).notice_carrier()
        if self.lan:
            self.lan.notice_carrier()


def host_sysctls(experiment: Experiment, clock: Clock) -> dict[str, int]:
    family, is_old = experiment.addresses.site_family, experiment.settings.igmp_version == 2
    timers = {key: round(clock.wall(ms)) for key, ms in _REPEAT_REPORTS_MS[family].items()}
    if family is IPV6:
        return {**WITH_IPV6, **timers, "ipv6/conf/all/force_mld_version": 1 if is_old else 0}
    version = {"ipv4/conf/all/force_igmp_version": 2 if is_old else 0}
    return {"ipv4/igmp_max_memberships": 4096, **timers, **version}


def build_site(
    sandbox: Sandbox,
    experiment: Experiment,
    node: int,
    router: Namespace,
    with_xtr: bool = False,
    host_links: HostLinks | None = None,
) -> Site:
    """Build a site with its first host. An xTR is left for the data plane to configure."""
    own, index = experiment.addresses[node], experiment.addresses.index(node, SITE)
    sysctls, family = host_sysctls(experiment, sandbox.clock), experiment.addresses.site_family
    host = sandbox.namespace(f"h{node}", sysctls)
    xtr = sandbox.namespace(f"xtr{node}", forwarding(family)) if with_xtr else None
    blocks = [] if experiment.hosts_tunnel else experiment.client_blocks(node)
    if xtr:
        add_veth(router, SITE_INTERFACE, xtr, "uplink", index)
    gateway = (xtr, XTR_LAN, index + 3) if xtr else (router, SITE_INTERFACE, index)
    described, lan = experiment.topology.nodes[node], None
    if host_links and has_lan(described):
        lan = Lan(host_links, node, own.hosts(len(described.hosts)))
        lan.add_gateway(*gateway, own.gateway)
        lan.add_host(host, own.host)
    else:
        add_veth(host, HOST_INTERFACE, *gateway[:2], index + 1 + with_xtr, gateway[2])
    site = Site(
        own, router, host, xtr, blocks, lan=lan, host_sysctls=sysctls, mtu=experiment.settings.mtu
    )
    site.set_up(True)
    site.connect_host(host, own.host)
    for block in blocks:
        Interface(host, "lo").claim(block)
    linux.disable_checksum_offload(router.control, SITE_INTERFACE)
    silence_measuring(experiment, site)
    return site


def silence_measuring(experiment: Experiment, site: Site) -> None:
    """Keep a host whose own sockets only measure from being reported as a member by its kernel."""
    if experiment.hosts_signal or experiment.has_clients:
        tc.Hooks(site.host, HOST_INTERFACE).swallow_igmp(site.own.host)
