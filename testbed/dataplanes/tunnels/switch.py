"""A site's xTR: an Open vSwitch of its own, with the userspace datapath.

    host --- lan [bridge xtr] lisp ... [bridge underlay] uplink --- router

The Ryu app programs `xtr`. The datapath sends tunnelled packets through a second bridge that holds
the RLOC: `underlay`, a plain learning switch. The namespace's kernel routes the site's unicast.
"""

from __future__ import annotations

import re

from controllers.agent import Channel
from controllers.openflow.ports import LAN_PORT, TUNNEL_PORT
from controllers.wire.family import IPV4, IPV6, family_of
from testbed.config.addressing import Addresses, mac_for
from testbed.emulator.agents.switch_channel import OPENFLOW_SOCKET
from testbed.emulator.kernel.interfaces import MTU, Interface
from testbed.emulator.kernel.namespace import Namespace
from testbed.emulator.kernel.sandbox import Sandbox
from testbed.emulator.openflow.vswitch import OpenVSwitch

# Open vSwitch has no LISP port in userspace, but VXLAN-GPE on LISP's port is LISP-GPE (RFC 9305).
# `tunnel.bpf.h` explains the DSCP, the TTL and the UDP checksum. The switch always handles ECN.
_LISP = "exts=gpe packet_type=legacy_l3 dst_port=4341 remote_ip=flow key=flow ttl=255 tos=inherit"


def _ports(own: Addresses, mtu: int) -> str:
    checksum = "true" if family_of(own.rloc) is IPV6 else "false"
    return f"""
        -- add-br underlay
        -- set bridge underlay datapath_type=netdev other_config:hwaddr={mac_for(own.rloc)}
        -- set interface underlay mtu_request={mtu}
        -- add-port underlay uplink
        -- add-port xtr lan -- set interface lan ofport_request={LAN_PORT}
        -- add-port xtr lisp -- set interface lisp ofport_request={TUNNEL_PORT} type=vxlan
             {" ".join(f"options:{option}" for option in _LISP.split())} options:csum={checksum}
    """


class Switch(OpenVSwitch):
    def __init__(
        self,
        sandbox: Sandbox,
        namespace: Namespace,
        own: Addresses,
        interval_s: float = 0.005,
        mtu: int = MTU,
    ) -> None:
        """`interval_s` is the time between the stream's packets."""
        super().__init__(sandbox, namespace, "xtr", OPENFLOW_SOCKET)
        self.configure(own.number, _ports(own, mtu))
        # A switch that calls too early waits a second before it calls again.
        sandbox.expect("the controller to listen", sandbox.outside(OPENFLOW_SOCKET).exists)
        self.start()
        self.make_room(interval_s)

        # The kernel sees the uplink's frames as well as the switch does, and must ignore them.
        # IPv6 does, because it is off there.
        namespace.sysctl({"ipv4/conf/uplink/arp_ignore": 8, "ipv4/conf/uplink/rp_filter": 1})
        underlay = Interface(namespace, "underlay")
        underlay.bring_up(mtu)
        underlay.add_address(own.rloc, family_of(own.rloc).bits - 2)
        underlay.add_default_route(own.router)
        # The datapath drops a packet whose next hop it has yet to resolve. From here on, the
        # kernel's own ARP or Neighbor Discovery with the router keeps this entry fresh.
        self.control("tnl/neigh/set", "underlay", own.router, mac_for(own.router))
        sandbox.expect(
            f"{namespace.name} to learn its route",
            lambda: f"GW {own.router} " in self.control("ovs/route/show"),
        )

    def parents(self, channel: Channel) -> list[str]:
        """Return the RLOCs that the installed flows accept `channel` from."""
        kind, field = ("ip", "nw") if channel.family is IPV4 else ("ipv6", "ipv6")
        match = f"{kind},{field}_src={channel.source},{field}_dst={channel.group}"
        flows = self.run("ovs-ofctl", "--timeout=10", "-OOpenFlow13", "dump-flows", "xtr", match)
        return re.findall(r"tun_(?:ipv6_)?src=([\da-f.:]+)", flows)
