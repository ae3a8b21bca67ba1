"""The hosts of a network of switches. Each is on a port of its own, and has no gateway."""

from __future__ import annotations

from dataclasses import dataclass, field

from controllers.agent import SITE
from controllers.wire.family import IPV4
from testbed.config.switch_plan import HostPort
from testbed.emulator.kernel import linux
from testbed.emulator.kernel.interfaces import (
    HEADROOM,
    HOST_INTERFACE,
    SITE_INTERFACE,
    Interface,
    add_veth,
)
from testbed.emulator.kernel.namespace import Namespace
from testbed.emulator.links.host_links import has_lan
from testbed.emulator.parts import Parts
from testbed.emulator.sites.site import Site, host_sysctls, silence_measuring


def port_name(host: HostPort) -> str:
    """Return what a switch calls its interface towards a host."""
    return f"{SITE_INTERFACE}{host.place + 1}" if host.place else SITE_INTERFACE


@dataclass(frozen=True)
class SwitchSite(Site):
    """The site of a switch, with all its hosts.

    `router` is the switch's namespace, and `host` the first host's.
    """

    hosts: dict[HostPort, Namespace] = field(default_factory=dict)

    def set_downlink(self, up: bool) -> None:
        for host in self.hosts:
            self.set_port(host, up)

    def set_port(self, host: HostPort, up: bool) -> None:
        """Connect or disconnect one host, whose interface keeps its address and routes."""
        linux.set_interface_up(self.router.control, port_name(host), up)
        for end in (self.router, port_name(host)), (self.hosts[host], HOST_INTERFACE):
            Interface(*end).notice_carrier()


def build_hosts(parts: Parts, hosts: list[HostPort]) -> SwitchSite:
    """Build all the hosts of one switch, with their links."""
    experiment, core, node = parts.experiment, parts.core, hosts[0].node
    switch, mtu = core.routers[node], experiment.settings.mtu
    names = [f"h{node}-{host.place + 1}" if host.place else f"h{node}" for host in hosts]
    homes = parts.sandbox.namespaces(names, host_sysctls(experiment, parts.sandbox.clock))
    for host, home in zip(hosts, homes, strict=True):
        if core.host_links and has_lan(experiment.topology.nodes[node]):
            core.host_links.plug(node, host.place, home, switch, port_name(host))
        else:
            index = experiment.addresses.index(node, SITE)
            add_veth(switch, SITE_INTERFACE, home, HOST_INTERFACE, index)
        Interface(switch, port_name(host)).bring_up(mtu + HEADROOM)
        access = Interface(home, HOST_INTERFACE)
        access.set_mac(host.mac)
        access.bring_up(mtu)
        access.add_address(host.address, host.length)
        access.attract_multicast(IPV4)
        linux.disable_checksum_offload(home.control, HOST_INTERFACE)
    by_host = dict(zip(hosts, homes, strict=True))
    site = SwitchSite(experiment.addresses[node], switch, homes[0], None, [], hosts=by_host)
    site.set_up(True)
    silence_measuring(experiment, site)
    parts.further_hosts[node] = {h.address: home for h, home in by_host.items() if h.place}
    return site
