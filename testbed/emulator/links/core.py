"""The core: one Linux router for each AS, and the links between them.

A link with delay, loss or a rate limit is two TAP devices joined by the delay line. Any other is a
veth pair, whose packets never leave the kernel. Under netem, every link is a veth pair. A veth pair
is diverted through the delay line when the user first changes what it does.

Where the nodes are switches, they get no addresses. All their links are on the delay line, because
Open vSwitch would reset the hooks by which a veth pair is cut.
"""

from __future__ import annotations

import socket
import time
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import astuple
from typing import TYPE_CHECKING

from controllers.wire.family import IPV4, IPV6, Family
from testbed import compat
from testbed.config.experiment import Experiment
from testbed.emulator.kernel import drops, linux, tc
from testbed.emulator.kernel.interfaces import HEADROOM, Interface, add_multicast_table, add_veth
from testbed.emulator.kernel.namespace import WITH_IPV6, Namespace
from testbed.emulator.kernel.sandbox import Sandbox
from testbed.emulator.links.delay_line import DelayLine, Lateness, LogEntry, StreamFormat
from testbed.emulator.links.diversion import TAP_OFFSET, Diversions
from testbed.emulator.links.host_links import HostLinks, has_lan
from testbed.emulator.links.netem import Netem
from testbed.engine.faults import LinkState
from testbed.engine.shaping import Direction, Shaping, Shapings
from topologies import HostLink, Link, as_name

FORWARDING = {
    "ipv4/ip_forward": 1,
    "ipv4/ip_early_demux": 0,  # It looks for a socket for every packet that is only passing.
    "ipv4/icmp_ratelimit": 0,
    # Or a killed speaker's connections would hold its namespace for minutes, and the kernel would
    # clear it away in the middle of the next run.
    "ipv4/tcp_orphan_retries": 1,
}
_FORWARDING_IPV6 = {
    "ipv6/conf/all/forwarding": 1,
    "ipv6/icmp/ratelimit": 0,
    "ipv6/route/max_size": 2**31 - 1,  # Before Linux 6.3, only 4,096 routes could be in use.
}


def forwarding(family: Family) -> dict[str, int]:
    """Return the settings of a router or an xTR. With IPv6 it can forward IPv4 too."""
    return FORWARDING | WITH_IPV6 | _FORWARDING_IPV6 if family is IPV6 else FORWARDING


def _routes(router: Namespace, family: Family) -> Iterator[tuple[int, str]]:
    """Yield the destination, as a number, and the interface of each route but those to one host."""
    if family is IPV4:
        for row in router.read("route").splitlines()[1:]:
            if "FFFFFFFF" not in row:
                interface, destination, _ = row.split(maxsplit=2)
                yield socket.ntohl(int(destination, 16)), interface
    else:
        for row in router.read("ipv6_route").splitlines():
            if not row.startswith("f") and row[33:35] != "80":  # Nor the link-local ones.
                yield int(row[:32], 16), row.rpartition(" ")[2]


def _ends(link: Link) -> tuple[tuple[int, int], tuple[int, int]]:
    return (link.a, link.b), (link.b, link.a)


class Core:
    if not TYPE_CHECKING:
        __getattr__ = compat.moved_member

    def __init__(
        self, sandbox: Sandbox, experiment: Experiment, shapings: Shapings | None = None
    ) -> None:
        topology, plan = experiment.topology, experiment.addresses
        self._topology, self._plan = topology, plan
        self.shapings = shapings or Shapings(topology)
        self._states = dict.fromkeys(topology.links, LinkState.UP)
        self._neighbours = {plan.interface(node): node for node in topology.nodes}
        self._far_ends = {plan.index(n, far): far for k in topology.links for n, far in _ends(k)}
        self._ever_down: set[Link] = set()
        self._is_routed = not experiment.protocol.has_switches
        sysctls = forwarding(plan.family) if self._is_routed else {"ipv4/ip_forward": 0}
        routers = sandbox.namespaces(map(as_name, topology.nodes), sysctls)
        self.routers = dict(zip(topology.nodes, routers, strict=True))
        self.switches = [] if self._is_routed else routers
        """The nodes' namespaces if the nodes are switches, and otherwise none."""
        self._diversions = Diversions(sandbox, experiment, self.routers)

        shaped = [k for k in topology.links if k.delay_ms or k.loss or k.bandwidth_mbps]
        shaped = shaped if self._is_routed else list(topology.links)
        by_netem, seed = experiment.links == "netem", experiment.settings.seed
        self.delay_line = DelayLine(sandbox, [] if by_netem else shaped, self._taps, seed)
        self._wires = Netem(shaped, self._hooked_veth) if by_netem else self.delay_line
        self._in_kernel = len(topology.links) - (0 if by_netem else len(shaped))
        for link in topology.links:
            if link not in self._wires:
                self._add_veth(link)
        mtu = experiment.settings.mtu + HEADROOM
        for node in topology.nodes:
            self._bring_up(node, mtu)
            if experiment.has_multicast_routes and experiment.multicast_links(node):
                add_multicast_table(self.routers[node], plan.family)
        self._notice_carrier(topology.links)
        has_lans = any(map(has_lan, topology.nodes.values()))
        self.host_links = HostLinks(sandbox, experiment) if has_lans else None

    def _bring_up(self, node: int, mtu: int) -> None:
        plan = self._plan
        if self._is_routed:
            Interface(self.routers[node], "lo").add_address(plan[node].router, plan.family.bits)
        for far in self._topology.neighbours(node):
            own, remote = plan.link_addresses(node, far)
            if self._is_routed:
                self._interface(node, far).connect(own, plan.family.bits - 1, remote, mtu)
            else:
                self._interface(node, far).bring_up(mtu, mac_of=own)

    def _notice_carrier(self, links: Iterable[Link]) -> None:
        for link in (link for link in links if link not in self.delay_line):
            for node, far in _ends(link):
                self._interface(node, far).notice_carrier()

    def _taps(self, link: Link) -> tuple[int, int]:
        return self._tap(link.a, link.b), self._tap(link.b, link.a)

    def _tap(self, node: int, neighbour: int) -> int:
        router, index = self.routers[node], self._plan.index(node, neighbour)
        with router.entered():
            far_side = linux.open_tap(self._plan.interface(neighbour), index)
        tc.remove_queue(router, index)
        return far_side

    def _add_veth(self, link: Link) -> None:
        a, b, name = link.a, link.b, self._plan.interface
        add_veth(self.routers[a], name(b), self.routers[b], name(a), self._plan.index(a, b))

    def _hooked_veth(self, link: Link) -> list[tc.Hooks]:
        self._add_veth(link)
        for node, far in _ends(link):  # As on a TAP device, frames are whole and have checksums.
            linux.disable_checksum_offload(self.routers[node].control, self._plan.interface(far))
        return self._hooks(link)

    def _hooks(self, link: Link) -> list[tc.Hooks]:
        return [tc.Hooks(self.routers[n], self._plan.interface(far)) for n, far in _ends(link)]

    def _interface(self, node: int, neighbour: int) -> Interface:
        return Interface(self.routers[node], self._plan.interface(neighbour))

    def set_links(self, states: Mapping[Link, LinkState]) -> int:
        """Change some links together. Returns the instant, in nanoseconds since the epoch.

        Packets stop at that instant, in both directions. The ends lose their carrier just after,
        since that takes the kernel milliseconds for each.
        """
        changes = {link: new for link, new in states.items() if new is not self._states[link]}
        self._set_carrier([k for k in changes if self._states[k] is LinkState.DOWN], up=True)
        cuts = {
            link: new is not LinkState.UP
            for link, new in changes.items()
            if LinkState.UP in (new, self._states[link])
        }
        diverted = self._diversions.lines
        hooks = {k: self._hooks(k) for k in cuts if k not in self._wires and k not in diverted}
        instants = []
        for cut in True, False:
            if together := [k for k in cuts if cuts[k] == cut and k in self.delay_line]:
                instants.append(self.delay_line.set_cuts(together, cut))
        for link, cut in cuts.items():
            if link in diverted:
                instants.append(diverted[link].set_cut(link, cut))
            elif link in hooks:
                hooks[link][0].swallow_output(cut)
                instants.append(time.time_ns())
                hooks[link][1].swallow_output(cut)
            elif link not in self.delay_line:
                instants.append(self._wires.set_cut(link, cut))
        instant = min(instants, default=time.time_ns())
        self._set_carrier([k for k, new in changes.items() if new is LinkState.DOWN], up=False)
        self._states.update(changes)
        return instant

    def set_shaping(self, new: Mapping[Direction, Shaping]) -> int:
        """Change one link, in one direction or both. Returns the instant, as `set_links` does."""
        link = self._topology.link(*next(iter(new)))
        self.put_on_delay_line(link)
        instant = self._diversions.lines.get(link, self.delay_line).set_shaping(link, new)
        self.shapings.changed.update(new)
        return instant

    def put_on_delay_line(self, link: Link) -> None:
        if link in self.delay_line or link in self._diversions.lines:
            return
        is_cut = self._states[link] is not LinkState.UP
        self._diversions.add(link, is_cut)
        if isinstance(self._wires, Netem) and link in self._wires:
            self._wires.release(link)
        elif is_cut:
            for end in self._hooks(link):
                end.swallow_output(False)

    def _set_carrier(self, links: list[Link], up: bool) -> None:
        self._ever_down.update(links)
        ends = [end for link in links for end in _ends(link)]
        for node, far in ends if up and self._is_routed else ():  # Going down cleared these.
            interface, (own, remote) = (
                self._interface(node, far),
                self._plan.link_addresses(node, far),
            )
            if self._plan.family is IPV6:
                interface.add_address(own, IPV6.bits - 1)
            interface.add_neighbour(remote)
        for node, neighbour in ends:
            linux.set_interface_up(self.routers[node].control, self._plan.interface(neighbour), up)
        self._notice_carrier(links if up else ())

    def broken_links(self) -> list[tuple[int, int]]:
        return [(k.a, k.b) for k, state in self._states.items() if state is not LinkState.UP]

    def next_hop(self, node: int, destination: int, is_multicast: bool = False) -> int | None:
        address, mark = self._plan[destination].router, linux.MULTICAST_MARK * is_multicast
        return self._far_ends.get(linux.route_interface(self.routers[node].control, address, mark))

    def next_hops(self, node: int) -> dict[int, int]:
        """Return the kernel's routes at `node`: the neighbour towards each AS."""
        hops = {}
        for destination, interface in _routes(self.routers[node], self._plan.family):
            owner = self._plan.owner(destination)
            if owner is not None and interface in self._neighbours:
                hops[owner] = self._neighbours[interface]
        return hops

    def take_log(self, streams: StreamFormat) -> Iterator[LogEntry]:
        for line in self.delay_line, *self._diversions.lines.values():
            yield from line.take_log(streams)
        if (hosts := self.host_links) and hosts.line:

            def ends(link: HostLink) -> tuple[Direction, Direction]:
                """An AS's first host has its number, negated. No other host is measured."""
                node, place = hosts.places[link]
                return ((0, 0), (0, 0)) if place else ((node, -node), (-node, node))

            yield from hosts.line.take_log(streams, ends)

    @property
    def logs_every_link(self) -> bool:
        return len(self._diversions.lines) == self._in_kernel

    def lateness(self, reset: bool = False) -> Lateness:
        wires = [self._wires, *self._diversions.lines.values()]
        if self.host_links and self.host_links.line:
            wires.append(self.host_links.line)
        parts = [part.lateness(reset) for part in wires]
        packets, late, worst_ms, overflows = zip(*map(astuple, parts), strict=True)
        return Lateness(sum(packets), sum(late), max(worst_ms), sum(overflows))

    def close(self) -> None:
        for part in {self.delay_line, self._wires}:
            part.close()
        self._diversions.close()
        if self.host_links:
            self.host_links.close()

    def drops(self) -> int:
        """Return how many frames the delay line did not collect in time.

        The kernel counts those caught by a loss of carrier with them, so such links are left out.
        """
        taps = {
            self._plan.index(*end)
            for link in self._topology.links
            if link in self.delay_line and link not in self._ever_down
            for end in _ends(link)
        }
        taps |= {
            TAP_OFFSET + self._plan.index(*e) for k in self._diversions.lines for e in _ends(k)
        }
        at_routers = sum(drops.at_taps(router, taps) for router in self.routers.values() if taps)
        return at_routers + (self.host_links.drops() if self.host_links else 0)
