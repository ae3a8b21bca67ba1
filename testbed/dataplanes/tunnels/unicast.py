"""The unicast between IPv6 sites across an IPv4 core. `unicast.bpf.c` has the method."""

from __future__ import annotations

from pathlib import Path

from controllers.wire.family import IPV4, IPV6
from testbed.config.addressing import Addresses
from testbed.dataplanes.tunnels.tunnel import versions
from testbed.emulator.kernel import bpf, tc
from testbed.emulator.kernel.interfaces import Interface
from testbed.emulator.kernel.namespace import Namespace


class UnicastTunnels:
    """The eBPF programs that tunnel IPv6 sites' unicast across an IPv4 core.

    Making them raises `OSError` or `RunFailed` where clang, libbpf or the kernel's eBPF is missing.
    """

    def __init__(self) -> None:
        source = Path(__file__).with_name("unicast.bpf.c")
        self._object = bpf.Object(source, versions("6-over-4"), {})

    def add_site(self, xtr: Namespace, own: Addresses) -> None:
        """Map a site's prefix to its RLOC, and have its xTR tunnel whatever is for another site."""
        prefix = IPV6.pack(own.host)[: IPV6.site_length // 8]
        self._object.map("rlocs").put(prefix, IPV4.pack(own.rloc))
        programs = map(self._object.program, ("decapsulate", "encapsulate"))
        tc.Hooks(xtr, "uplink").run_outermost(*programs)
        xtr.sysctl({"ipv6/conf/uplink/disable_ipv6": 0})
        # The router has no such address, which only gives the frames its Ethernet address.
        uplink, next_hop = Interface(xtr, "uplink"), IPV6.on_link(f"::{own.router}")
        uplink.add_neighbour(next_hop)
        uplink.add_default_route(next_hop)

    def close(self) -> None:
        self._object.close()
