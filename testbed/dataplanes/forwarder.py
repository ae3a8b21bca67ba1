"""What the emulated planes that forward in the routers have in common."""

from __future__ import annotations

import struct
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Generic, TypeVar

from controllers.agent import SITE, Forward
from controllers.wire.channel import unpack_channel
from testbed.config.addressing import AddressPlan
from testbed.config.controllers import Controller
from testbed.dataplanes.router_tables import RouterTables
from testbed.emulator.agents.tables import Tables
from testbed.emulator.kernel import bpf, tc
from testbed.emulator.kernel.interfaces import SITE_INTERFACE
from testbed.emulator.kernel.namespace import Namespace
from testbed.emulator.parts import Parts
from testbed.emulator.plane import EmulatedPlane
from testbed.emulator.sites.site import Site
from testbed.engine.observations import LinkCounts, Stream
from topologies import Topology


class RouterProgram:
    """An eBPF program on every router's interfaces. The agents' process writes its `tables`."""

    SOURCE: Path
    """The program's C source file."""
    TABLES: type[RouterTables]
    """The class that writes agents' actions to the program's maps."""
    MAPS: tuple[str, ...] = ("routes",)
    """The names of the maps that `TABLES` is given."""
    NEEDS_ROUTERS = False
    """Whether the program keeps state by router, and so has a map of each interface's router."""
    DEFINES: Mapping[str, int] = {}
    """The macros that the program is compiled with."""
    SIZES: Mapping[str, int] = {}
    """The number of entries of each map whose size is set when the program is loaded."""
    HEADER_BYTES = 0
    """What an entry of `routes` holds before its outputs and their count."""

    def __init__(self, topology: Topology, plan: AddressPlan, slow: int = 1) -> None:
        self._family = plan.family
        self._ports = {
            plan.index(node, neighbour): (node, neighbour)
            for node in topology.nodes
            for neighbour in (SITE, *topology.neighbours(node))
        }
        degree = max(len(topology.neighbours(node)) for node in topology.nodes)
        # Few sizes, so few compilations.
        defines = {"MOST_OUTPUTS": max(64, 1 << degree.bit_length()), "SLOW": slow, **self.DEFINES}
        defines["IP_VERSION"] = self._family.version
        sizes = {"counters": max(self._ports) + 1, **self.SIZES}
        self._object = bpf.Object(self.SOURCE, defines, sizes)
        self.routes = self._object.map("routes")
        self.indexes: defaultdict[int, dict[int, int]] = defaultdict(dict)
        for index, (node, far) in self._ports.items():
            if self.NEEDS_ROUTERS:
                router = struct.pack("I", plan.index(node, SITE))
                self._object.map("routers").put(struct.pack("I", index), router)
            self.indexes[node][far] = index
        self.tables = self.TABLES(
            {name: self._object.map(name) for name in self.MAPS}, self.indexes
        )

    def attach(self, router: Namespace, interface: str) -> None:
        """Run the program on the packets that arrive at one of a router's interfaces."""
        tc.Hooks(router, interface).run_on_input(self._object.program("forward"))

    def attach_to_taps(self, router: Namespace, indexes: Sequence[int]) -> None:
        """Run the program on the packets that arrive at a router's delay-line interfaces."""
        if indexes:
            tc.run_on_inputs(router, indexes, self._object.program("forward"))

    def entries(self) -> Iterator[tuple[int, Forward]]:
        """Return each router's forwarding entries, as the kernel has them."""
        return (self._read(key, value) for key, value in self.routes.items())

    def _read(self, key: bytes, value: bytes) -> tuple[int, Forward]:
        node, upstream = self._ports[struct.unpack_from("I", key)[0]]
        count, *outputs = memoryview(value)[self.HEADER_BYTES :].cast("I")
        channel = unpack_channel(key[4:], self._family)
        return node, Forward(channel, upstream, tuple(self._ports[i][1] for i in outputs[:count]))

    def counts(self) -> dict[tuple[int, int], LinkCounts]:
        """Return the packet counts of each router and neighbour that have had any traffic."""
        counters = self._object.map("counters")
        values = {port: counters.get(struct.pack("I", i)) for i, port in self._ports.items()}
        return {
            port: LinkCounts(*struct.unpack("4Q", value))
            for port, value in values.items()
            if value and any(value)
        }

    def close(self) -> None:
        """Release the program and its maps."""
        self._object.close()


Program = TypeVar("Program", bound=RouterProgram)


class RouterPlane(EmulatedPlane, Generic[Program]):
    """An emulated data plane that forwards with one `RouterProgram` in all the routers."""

    PROGRAM: type[Program]
    """The class of the plane's program."""

    def __init__(self, parts: Parts) -> None:
        super().__init__(parts)
        topology, plan = parts.experiment.topology, parts.experiment.addresses
        self.forwarder = self.PROGRAM(topology, plan, parts.sandbox.clock.slow)

    def tables(self) -> Tables:
        return self.forwarder.tables

    def attach_routers(self) -> None:
        core, plan = self._parts.core, self._experiment.addresses
        for node, router in core.routers.items():
            if not self._runs_program(node):
                continue
            taps = []
            for far, link in self._experiment.topology.links_at(node).items():
                if link in core.delay_line:
                    taps.append(plan.index(node, far))
                else:
                    self.forwarder.attach(router, plan.interface(far))
            self.forwarder.attach_to_taps(router, taps)

    def build_site(self, node: int, router: Namespace) -> Site:
        site = super().build_site(node, router)
        if self._runs_program(node):
            self.forwarder.attach(router, SITE_INTERFACE)
        return site

    def _runs_program(self, node: int) -> bool:
        """A daemon's router forwards by the kernel's own multicast routing instead."""
        return self._experiment.controller(node) is not Controller.DAEMON

    def upstreams(self, stream: Stream, node: int) -> Sequence[int]:
        states = (state for at, state in self.forwarding() if at == node)
        return [s.upstream for s in states if s.channel == stream.channel and s.upstream]

    def forwarding(self) -> Sequence[tuple[int, Forward]]:
        return [*self.forwarder.entries(), *self._parts.daemons.forwarding()]

    def link_counts(self) -> Mapping[tuple[int, int], LinkCounts]:
        return self.forwarder.counts()

    def close(self) -> None:
        self.forwarder.close()
