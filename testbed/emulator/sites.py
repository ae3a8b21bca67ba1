"""What hangs off a router: a host, and the xTR in front of it. A site is built on first use."""

from __future__ import annotations

from dataclasses import dataclass

from testbed.addressing import Addresses
from testbed.emulator import linux
from testbed.emulator.core import FORWARDING, MTU, address_commands, neighbour_command, veth
from testbed.emulator.namespace import Namespace
from testbed.emulator.sandbox import Sandbox
from testbed.emulator.switch import Switch

SITE_INTERFACE = "site"
"""What a router calls its interface towards its own site."""
HOST_INTERFACE = "eth0"

_HOST_MTU = 1500
_FIRST_INDEX = 1_000_000  # Above those of the core's links.


@dataclass(frozen=True)
class Site:
    own: Addresses
    router: Namespace
    host: Namespace
    xtr: Namespace
    switch: Switch

    def set_up(self, up: bool) -> None:
        """Connect or disconnect the whole site."""
        if up:
            self.router.ip(_router_commands(self.own))
        else:
            linux.set_interface_up(self.router.control, SITE_INTERFACE, False)


def _router_commands(own: Addresses) -> list[str]:
    """The router's side of the uplink, which an interface forgets when it goes down."""
    return [
        f"link set {SITE_INTERFACE} up",
        neighbour_command(SITE_INTERFACE, own.rloc),
        f"route replace {own.site_prefix} via {own.rloc}",
    ]


def build_site(
    sandbox: Sandbox, node: int, own: Addresses, router: Namespace, igmp_version: int
) -> Site:
    host = sandbox.namespace(
        f"h{node}",
        {
            "ipv4/igmp_max_memberships": 4096,
            "ipv4/conf/all/force_igmp_version": 2 if igmp_version == 2 else 0,
        },
    )
    xtr = sandbox.namespace(f"xtr{node}", FORWARDING)
    router.ip(
        [
            veth(router, SITE_INTERFACE, xtr, "uplink", _FIRST_INDEX),
            veth(host, HOST_INTERFACE, xtr, "lan", _FIRST_INDEX + 2),
            *address_commands(SITE_INTERFACE, own.router, 30),
            *_router_commands(own),
        ]
    )
    xtr.ip(
        [
            f"link set uplink mtu {MTU} up",
            *address_commands("lan", own.gateway, 25, _HOST_MTU),
            neighbour_command("lan", own.host),
        ]
    )
    host.ip(
        [
            *address_commands(HOST_INTERFACE, own.host, 25, _HOST_MTU),
            neighbour_command(HOST_INTERFACE, own.gateway),
            f"route add default via {own.gateway}",
            f"route add 224.0.0.0/4 dev {HOST_INTERFACE}",
        ]
    )
    for namespace, interface in (router, SITE_INTERFACE), (xtr, "lan"), (host, HOST_INTERFACE):
        linux.disable_checksum_offload(namespace.control, interface)
    return Site(own, router, host, xtr, Switch(sandbox, xtr, own))
