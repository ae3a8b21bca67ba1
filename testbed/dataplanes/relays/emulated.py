"""Relays in the kernel. `relays.bpf.c` is the program."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from controllers.wire.channel import pack_channel
from testbed.dataplanes.channels.emulated import ChannelPlane, Forwarder
from testbed.dataplanes.relays.tables import RelayTables
from testbed.dataplanes.router_tables import channel_key
from testbed.emulator.kernel.interfaces import Interface
from testbed.emulator.kernel.namespace import Namespace
from testbed.emulator.sites.site import Site
from testbed.engine.observations import Encapsulation, Hop, Stream, Trace

MOST_GATEWAYS = 1000
"""The most gateways of one relay and channel.

The kernel queues no more packets at a processor's input.
"""


class RelayForwarder(Forwarder):
    SOURCE, TABLES = Path(__file__).with_name("relays.bpf.c"), RelayTables
    MAPS = "routes", "sent", "accepted"
    NEEDS_ROUTERS = True
    DEFINES: Mapping[str, int] = {**Forwarder.DEFINES, "MOST_GATEWAYS": MOST_GATEWAYS}


class RelayPlane(ChannelPlane):
    PROGRAM = RelayForwarder
    has_tunnels = True

    def attach_routers(self) -> None:
        super().attach_routers()
        for node in self._experiment.relays:  # Its copies come from the router's own address.
            self._parts.core.routers[node].sysctl({"ipv4/conf/lo/accept_local": 1})

    def build_site(self, node: int, router: Namespace) -> Site:
        for block in self._experiment.client_blocks(node):
            Interface(router, "lo").claim(block)
        return super().build_site(node, router)

    def trace(self, stream: Stream) -> Trace:
        """Name the tunnels' two ends, at which the taps see a packet that is not wrapped."""
        trace = super().trace(stream)
        arrivals = [hop for hop in trace.hops if hop.upstream and hop.downstream]
        ends = {
            h.downstream: h.tunnel for h in arrivals if h.tunnel and h.tunnel[1] == h.downstream
        }
        native = {hop.downstream for hop in arrivals if not hop.tunnel}

        def named(hop: Hop) -> Hop:
            if hop.tunnel and not hop.upstream:
                return Encapsulation(None, hop.downstream, hop.tunnel)
            is_unwrapped = not hop.downstream and hop.upstream not in native
            return replace(hop, tunnel=ends.get(hop.upstream or 0)) if is_unwrapped else hop

        return replace(trace, hops=tuple(map(named, trace.hops)))

    def upstreams(self, stream: Stream, node: int) -> Sequence[int]:
        plan, maps = self._experiment.addresses, self.forwarder.tables.maps
        size, channel = plan.family.size, pack_channel(stream.channel)
        for key, _ in maps["accepted"].items():
            relay, gateway = (
                plan.owner(plan.family.unpack(key[at : at + size])) for at in (0, size)
            )
            if relay and gateway == node and key.endswith(channel):
                return [relay]
        indexes = self.forwarder.indexes[node].items()
        feeding = (n for n, i in indexes if n and maps["sent"].get(channel_key(i, stream.channel)))
        return super().upstreams(stream, node) or list(feeding)


PLANE = RelayPlane
