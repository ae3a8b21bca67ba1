"""Finding what stops the packets that a user's program sends, from where they were seen."""

from __future__ import annotations

import sys
from contextlib import suppress
from itertools import pairwise

from controllers.wire.family import IPV4
from testbed.emulator.kernel import linux
from testbed.emulator.kernel.interfaces import HOST_INTERFACE, SITE_INTERFACE, XTR_LAN
from testbed.emulator.kernel.namespace import Namespace
from testbed.emulator.observe.sightings import Sighting
from testbed.emulator.parts import Parts
from testbed.emulator.plane import EmulatedPlane
from topologies import as_name

_IFLA_MTU = 4


class Stoppage:
    def __init__(self, parts: Parts, plane: EmulatedPlane) -> None:
        self._parts, self._plane, self._experiment = parts, plane, parts.experiment

    def cause(
        self,
        home: int,
        path: list[int],
        sent: Sighting,
        members: list[Namespace],
        seen: dict[Namespace, Sighting],
    ) -> str:
        """Say what was seen to stop the packets on `path`, or that nothing was."""
        sender, routers = f"the source in {as_name(home)}", self._parts.core.routers
        ttl = "TTL" if self._experiment.addresses.site_family is IPV4 else "hop limit"
        if self._parts.core.switches:
            return f"{sender} sends it, and `dpctl dump-flows` shows what the switches do with it"
        if sent.ttl == 1:
            return f"{sender} uses a {ttl} of 1; raise it, as iperf's -T does"
        reached = [each for each in dict.fromkeys((home, *path)) if routers[each] in seen]
        if reached and seen[routers[reached[-1]]].ttl == 1:
            where = as_name(reached[-1])
            return f"{sender} uses a {ttl} of {sent.ttl}, which runs out at {where}; raise it"
        if narrow := self._too_narrow(sent.size, home, path, reached, members):
            return f"{sender} sends packets of {sent.size} bytes, and {narrow}; --mtu raises it"
        if path[0] != home and self._plane.has_upstreams:
            return f"{as_name(path[0])} has no upstream for the channel"
        for a, b in self._parts.core.broken_links():
            if not self._plane.has_xtrs and {(a, b), (b, a)} & set(pairwise(path)):
                link = self._experiment.topology.link(a, b)
                return f"its way is {named(path)}, and the link {link} has failed"
        last = f"{as_name(reached[-1])}'s router" if reached else "its own host"
        return (
            f"the cause is not known; {sender} sends packets of {sent.size} bytes with a {ttl} of"
            f" {sent.ttl}, which were last seen, unwrapped, at {last}"
        )

    def _too_narrow(
        self, size: int, home: int, path: list[int], reached: list[int], members: list[Namespace]
    ) -> str | None:
        """Name the first interface beyond the `reached` routers whose MTU is below `size`."""
        sites, routers = self._parts.sites, self._parts.core.routers
        interface = self._experiment.addresses.interface

        def gateway(node: int) -> tuple[Namespace, str]:
            return (xtr, XTR_LAN) if (xtr := sites[node].xtr) else (routers[node], SITE_INTERFACE)

        ends = [] if home in reached else [gateway(home)]
        for a, b in () if self._plane.has_xtrs else pairwise(path):
            if b not in reached:
                ends += (routers[a], interface(b)), (routers[b], interface(a))
        for place, name in *ends, gateway(path[-1]), *((host, HOST_INTERFACE) for host in members):
            with suppress(OSError):  # The user has removed or renamed it.
                if (mtu := _mtu(place, name)) < size:
                    return f"the interface {name} of {place.name} has an MTU of {mtu}"
        return None


def named(path: list[int]) -> str:
    return " > ".join(map(as_name, path))


def _mtu(place: Namespace, interface: str) -> int:
    info = linux.link_info(place.control, linux.interface_index(place.control, interface))
    return int.from_bytes(linux.attributes(info[16:])[_IFLA_MTU], sys.byteorder)
