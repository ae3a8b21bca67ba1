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

_HOST_MTU = 1500
_LAN_INDEX = 2


@dataclass(frozen=True)
class Site:
    own: Addresses
    router: Namespace
    host: Namespace
    switch: Switch | None

    def set_up(self, up: bool) -> None:
        """Connect or disconnect the whole site."""
        if up:
            self.router.ip(_router_commands(self.own, has_xtr=bool(self.switch)))
        else:
            linux.set_interface_up(self.router.control, SITE_INTERFACE, False)


def _router_commands(own: Addresses, has_xtr: bool) -> list[str]:
    """The router's side of the uplink, which an interface forgets when it goes down."""
    return [
        f"link set {SITE_INTERFACE} up",
        neighbour_command(SITE_INTERFACE, own.rloc if has_xtr else own.host),
        *([f"route replace {own.site_prefix} via {own.rloc}"] if has_xtr else []),
    ]


def build_site(sandbox: Sandbox, experiment: Experiment, node: int, router: Namespace) -> Site:
    own, index = experiment.addresses[node], experiment.addresses.index(node, SITE)
    sysctls = {
        "ipv4/igmp_max_memberships": 4096,
        "ipv4/conf/all/force_igmp_version": 2 if experiment.settings.igmp_version == 2 else 0,
    }
    host, switch = sandbox.namespace(f"h{node}", sysctls), None
    if experiment.protocol.has_xtrs:
        switch = _insert_xtr(sandbox, node, own, router, host, index)
    else:
        router.ip(
            [
                veth(router, SITE_INTERFACE, host, HOST_INTERFACE, index),
                *address_commands(SITE_INTERFACE, own.gateway, 25, _HOST_MTU),
                *_router_commands(own, has_xtr=False),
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
    linux.disable_checksum_offload(router.control, SITE_INTERFACE)
    linux.disable_checksum_offload(host.control, HOST_INTERFACE)
    if experiment.hosts_signal:  # The kernel would report each join all the same.
        tc.Hooks(host, HOST_INTERFACE).swallow_igmp()
    return Site(own, router, host, switch)


def _insert_xtr(
    sandbox: Sandbox, node: int, own: Addresses, router: Namespace, host: Namespace, index: int
) -> Switch:
    xtr = sandbox.namespace(f"xtr{node}", FORWARDING)
    router.ip(
        [
            veth(router, SITE_INTERFACE, xtr, "uplink", index),
            veth(host, HOST_INTERFACE, xtr, "lan", _LAN_INDEX),
            *address_commands(SITE_INTERFACE, own.router, 30),
            *_router_commands(own, has_xtr=True),
        ]
    )
    xtr.ip(
        [
            f"link set uplink mtu {MTU} up",
            *address_commands("lan", own.gateway, 25, _HOST_MTU),
            neighbour_command("lan", own.host),
        ]
    )
    linux.disable_checksum_offload(xtr.control, "lan")
    return Switch(sandbox, xtr, own)
