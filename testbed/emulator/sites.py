"""What hangs off a router: a host and, if the protocol has them, an xTR in front of it."""

from __future__ import annotations

from dataclasses import dataclass

from controllers.agent import SITE
from testbed.addressing import Addresses
from testbed.emulator import linux, tc
from testbed.emulator.core import FORWARDING, MTU, address_commands, neighbour_command, veth
from testbed.emulator.namespace import Namespace
from testbed.emulator.sandbox import Sandbox
from testbed.emulator.switch import Switch
from testbed.settings import Experiment

SITE_INTERFACE = "site"
"""What a router calls its interface towards its own site."""
HOST_INTERFACE = "eth0"
XTR_LAN = "lan"

_HOST_MTU = 1500


@dataclass(frozen=True)
class Site:
    own: Addresses
    router: Namespace
    host: Namespace
    xtr: Namespace | None
    switch: Switch | None
    connection: list[str]
    """The router's side of the uplink, which an interface forgets when it goes down."""

    def set_up(self, up: bool) -> None:
        """Connect or disconnect the whole site."""
        if up:
            self.router.ip(self.connection)
        else:
            linux.set_interface_up(self.router.control, SITE_INTERFACE, False)


def build_site(sandbox: Sandbox, experiment: Experiment, node: int, router: Namespace) -> Site:
    own, index = experiment.addresses[node], experiment.addresses.index(node, SITE)
    sysctls = {
        "ipv4/igmp_max_memberships": 4096,
        "ipv4/conf/all/force_igmp_version": 2 if experiment.settings.igmp_version == 2 else 0,
    }
    host = sandbox.namespace(f"h{node}", sysctls)
    xtr = sandbox.namespace(f"xtr{node}", FORWARDING) if experiment.protocol.has_xtrs else None
    # Peers send and receive at their own addresses. An IGMP client's is only a name.
    blocks = [experiment.addresses.clients(node)] if experiment.protocol.has_peers else []
    below, routed = (own.rloc, [own.site_prefix]) if xtr else (own.host, blocks)
    connection = [
        f"link set {SITE_INTERFACE} up",
        neighbour_command(SITE_INTERFACE, below),
        *(f"route replace {prefix} via {below}" for prefix in routed),
    ]
    if xtr:
        wiring = [
            veth(router, SITE_INTERFACE, xtr, "uplink", index),
            veth(host, HOST_INTERFACE, xtr, XTR_LAN, index + 2),
            *address_commands(SITE_INTERFACE, own.router, 30),
        ]
    else:
        wiring = [
            veth(router, SITE_INTERFACE, host, HOST_INTERFACE, index),
            *address_commands(SITE_INTERFACE, own.gateway, 25, _HOST_MTU),
        ]
    router.ip(wiring + connection)
    host.ip(
        [
            *address_commands(HOST_INTERFACE, own.host, 25, _HOST_MTU),
            neighbour_command(HOST_INTERFACE, own.gateway),
            f"route add default via {own.gateway}",
            f"route add 224.0.0.0/4 dev {HOST_INTERFACE}",
            *(f"route add local {block} dev lo" for block in blocks),
        ]
    )
    linux.disable_checksum_offload(router.control, SITE_INTERFACE)
    linux.disable_checksum_offload(host.control, HOST_INTERFACE)
    if experiment.hosts_signal or experiment.has_clients:
        # Its own sockets only measure, but its kernel would report them as a member.
        tc.Hooks(host, HOST_INTERFACE).swallow_igmp(own.host)
    switch = _configure_xtr(sandbox, xtr, own, experiment.xtr) if xtr else None
    return Site(own, router, host, xtr, switch, connection)


def _configure_xtr(sandbox: Sandbox, xtr: Namespace, own: Addresses, kind: str) -> Switch | None:
    lan = [
        *address_commands(XTR_LAN, own.gateway, 25, _HOST_MTU),
        neighbour_command(XTR_LAN, own.host),
    ]
    for interface in XTR_LAN, "uplink":
        linux.disable_checksum_offload(xtr.control, interface)
    if kind == "ovs":
        xtr.ip([*lan, f"link set uplink mtu {MTU} up"])
        return Switch(sandbox, xtr, own)
    uplink = [*address_commands("uplink", own.rloc, 30), neighbour_command("uplink", own.router)]
    xtr.ip([*lan, *uplink, f"route add default via {own.router}"])
    return None
