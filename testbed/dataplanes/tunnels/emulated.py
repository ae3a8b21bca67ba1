"""Tunnels in the emulator. Each site's xTR is an Open vSwitch, or an eBPF program."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import cached_property, partial

from controllers.agent import SITE, Channel
from controllers.wire.family import IPV6
from testbed.config.islands import IslandTrees
from testbed.dataplanes.channels.emulated import ChannelPlane
from testbed.dataplanes.channels.tables import ChannelTables
from testbed.dataplanes.tunnels.handover import HandoverTables
from testbed.dataplanes.tunnels.kernel_xtr import KernelXtrs, XtrTable
from testbed.dataplanes.tunnels.merge import MergeTable, SwitchMerge
from testbed.dataplanes.tunnels.switch import Switch
from testbed.dataplanes.tunnels.tables import KernelTables, SwitchTables
from testbed.dataplanes.tunnels.transports import TransportPrograms
from testbed.dataplanes.tunnels.underlay import UnderlayTables
from testbed.dataplanes.tunnels.unicast import UnicastTunnels
from testbed.emulator.agents.tables import Tables
from testbed.emulator.kernel import linux
from testbed.emulator.kernel.interfaces import HEADROOM, SITE_INTERFACE, XTR_LAN, Interface
from testbed.emulator.kernel.namespace import Namespace
from testbed.emulator.parts import Parts
from testbed.emulator.plane import EmulatedPlane
from testbed.emulator.sites.site import Site
from testbed.engine.observations import Stream
from testbed.errors import RunFailed


class TunnelPlane(EmulatedPlane):
    has_xtrs = has_tunnels = True

    def __init__(self, parts: Parts) -> None:
        super().__init__(parts)
        self._unicast: UnicastTunnels | None = None
        if parts.experiment.addresses.family is not parts.experiment.addresses.site_family:
            try:
                self._unicast = UnicastTunnels()
            except (OSError, RunFailed) as error:
                self._note_no_ebpf("hosts have no unicast, and so no unicast latency", error)

    def build_site(self, node: int, router: Namespace) -> Site:
        site = super().build_site(node, router)
        assert site.xtr
        for interface in XTR_LAN, "uplink":
            linux.disable_checksum_offload(site.xtr.control, interface)
        site.connect_to_lan(Interface(site.xtr, XTR_LAN), site.own.gateway)
        site = self._start_xtr(node, site, xtr := site.xtr)
        if self._unicast:
            self._unicast.add_site(xtr, site.own)
        return site

    def upstreams(self, stream: Stream, node: int) -> Sequence[int]:
        owner = self._experiment.addresses.owner
        return list(filter(None, map(owner, self._parents(node, stream.channel))))

    def close(self) -> None:
        if self._unicast:
            self._unicast.close()

    def _note_no_ebpf(self, consequence: str, cause: Exception) -> None:
        if (note := f"{consequence}, for lack of eBPF: {cause}") not in self.notes:
            self.notes = [*self.notes, note]

    @abstractmethod
    def _start_xtr(self, node: int, site: Site, xtr: Namespace) -> Site: ...

    @abstractmethod
    def _parents(self, node: int, channel: Channel) -> list[str]:
        """The RLOCs that an xTR's forwarding state accepts the channel from."""


class SwitchPlane(TunnelPlane):
    def __init__(self, parts: Parts) -> None:
        super().__init__(parts)
        self._switches: dict[int, Switch] = {}
        loader = ThreadPoolExecutor(1)  # The kernel takes a while, in which routers can be built.
        slow, ip = parts.sandbox.clock.slow, str(parts.experiment.settings.ip)
        self._loading = loader.submit(SwitchMerge, slow, ip)
        loader.shutdown(wait=False)

    @cached_property
    def _merge(self) -> SwitchMerge | None:
        try:
            return self._loading.result()
        except (OSError, RunFailed) as error:
            self._note_no_merging(error)
            return None

    def tables(self) -> Tables:
        merges, plan = {}, self._experiment.addresses
        if self._merge:
            for node in self._experiment.topology.nodes:
                index = plan.index(node, SITE)
                merges[node] = MergeTable(self._merge.parents, uplink=index + 1, lan=index + 3)
        return SwitchTables(self._parts.agents.switch_channel, merges)

    def close(self) -> None:
        super().close()
        if self._merge:
            self._merge.close()

    def switch_rules(self, node: int) -> Sequence[str]:
        return self._switches[node].flows() if node in self._switches else ()

    def _start_xtr(self, node: int, site: Site, xtr: Namespace) -> Site:
        Interface(xtr, "uplink").bring_up(mtu := site.mtu + HEADROOM)
        if self._experiment.addresses.family is IPV6:
            # The switch learns only from advertisements that state the Ethernet address.
            site.router.sysctl({f"ipv6/conf/{SITE_INTERFACE}/force_tllao": 1})
        self._switches[node] = switch = Switch(
            self._parts.sandbox, xtr, site.own, self._experiment.interval_s, mtu
        )
        if not self._experiment.bgp_timers.bfd_interval_ms:  # It would delay BFD's packets.
            switch.take_priority()
        if self._merge:  # Only now, because the switch resets the hooks of a port that it adds.
            try:
                self._merge.attach(xtr)
            except OSError as error:
                self._note_no_merging(error)
        return replace(site, dpid=site.own.number, environment=switch.environment)

    def _parents(self, node: int, channel: Channel) -> list[str]:
        return self._switches[node].parents(channel) if node in self._switches else []

    def _note_no_merging(self, cause: Exception) -> None:
        self._note_no_ebpf("hosts will get duplicates while a site changes parent", cause)


class KernelXtrPlane(TunnelPlane):
    def __init__(self, parts: Parts) -> None:
        super().__init__(parts)
        experiment, slow = parts.experiment, parts.sandbox.clock.slow
        ip = str(experiment.settings.ip)
        self._program = KernelXtrs(len(experiment.topology.nodes), slow, ip)

    def tables(self) -> Tables:
        return KernelTables({node: self._table(node) for node in self._experiment.topology.nodes})

    def close(self) -> None:
        super().close()
        self._program.close()

    def _table(self, node: int) -> XtrTable:
        plan = self._experiment.addresses
        index = plan.index(node, SITE)
        return XtrTable(self._program.routes, plan[node], uplink=index + 1, lan=index + 3)

    def _start_xtr(self, node: int, site: Site, xtr: Namespace) -> Site:
        uplink = Interface(xtr, "uplink")
        length = self._experiment.addresses.family.bits - 2
        uplink.connect(site.own.rloc, length, site.own.router, site.mtu + HEADROOM)
        uplink.add_default_route(site.own.router)
        if not self._experiment.transport:
            self._program.attach(xtr)
        return site

    def _parents(self, node: int, channel: Channel) -> list[str]:
        return self._table(node).parents(channel)


class MulticastTunnelPlane(KernelXtrPlane):
    """The xTRs' plane whose routers forward channels too, to carry the tunnels in each island."""

    def __init__(self, parts: Parts) -> None:
        super().__init__(parts)
        self._routers = ChannelPlane(parts)

    def tables(self) -> Tables:
        routers, nodes = self._routers.tables(), self._experiment.topology.nodes
        assert isinstance(routers, ChannelTables)
        xtrs = {node: self._table(node) for node in nodes}
        return UnderlayTables(xtrs, routers, self._experiment.addresses)

    def attach_routers(self) -> None:
        self._routers.attach_routers()

    def links_changed(self) -> None:
        trees = IslandTrees(self._parts.working(), self._experiment.islands)
        self._parts.agents.call_tables("set_trees", trees)

    def close(self) -> None:
        super().close()
        self._routers.close()

    def _start_xtr(self, node: int, site: Site, xtr: Namespace) -> Site:
        self._routers.forwarder.attach(site.router, SITE_INTERFACE)
        return super()._start_xtr(node, site, xtr)


class TransportPlane(KernelXtrPlane):
    """SRT or RIST carries the stream. The kernel's tables only say who each site's parents are."""

    _programs: TransportPrograms | None = None

    def tables(self) -> Tables:
        xtrs = {node: self._table(node) for node in self._experiment.topology.nodes}
        return HandoverTables(xtrs, self._experiment)

    def site_started(self, node: int) -> None:
        xtr = self._parts.sites[node].xtr
        assert xtr
        self._parts.agents.call_tables("add_site", node, xtr.path)

    def start_stream(self, stream: Stream) -> None:
        self._programs = TransportPrograms(self._parts, partial(self.upstreams, stream))

    def halt(self) -> None:
        if self._programs:
            self._programs.close()


def _plane(parts: Parts) -> TunnelPlane:
    if parts.experiment.transport:
        return TransportPlane(parts)
    if parts.experiment.has_multicast_tunnels:
        return MulticastTunnelPlane(parts)
    return SwitchPlane(parts) if parts.experiment.xtr == "ovs" else KernelXtrPlane(parts)


PLANE = _plane
