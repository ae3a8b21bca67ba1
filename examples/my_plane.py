"""Reverse-path flooding: a protocol that brings a data plane of its own.

    sudo python -m testbed.run tiny --protocol examples/my_plane.py

A router accepts multicast only from its next hop towards the first source, and copies it to all its
other neighbours. It has one entry, however many groups there are, and sends no message.
"""

import struct
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from controllers import DataPlane, NoParameters, Protocol, Role, agent, checks
from controllers.agent import SITE, Action, Channel
from testbed.dataplanes.forwarder import RouterPlane, RouterProgram
from testbed.dataplanes.router_tables import RouterTables
from testbed.emulator.agents.station import Station
from testbed.engine.observations import Stream
from testbed.simulator.forwarding import Change, Kind, Leg, Place, router_output
from testbed.simulator.plane import Parts, SimulatedPlane


@dataclass(frozen=True)
class Flood(Action):
    """Copy all multicast that comes from `upstream` to `outputs`."""

    upstream: int | None
    outputs: tuple[int, ...]


class Router(agent.Agent):
    def __init__(self, context: agent.Context, parameters: NoParameters) -> None:
        self.context = context
        self.upstream: int | None = None
        self.wanted: set[Channel] = set()

    def handle(self, event: agent.Event, now: float) -> Iterator[Action]:
        match event:
            case agent.Started() if self.context.rank == 0:  # The first source is here.
                self.upstream = SITE
            case agent.Started():
                yield agent.WatchRoute(self.context.coordinator)  # It is beside that source.
            case agent.RouteChanged(_, neighbour):
                self.upstream = neighbour
            case agent.MembershipChanged(channel, clients):
                self.wanted = self.wanted | {channel} if clients else self.wanted - {channel}
        outputs = [*self.context.neighbours, *([SITE] if self.wanted else [])]
        yield Flood(self.upstream, tuple(far for far in outputs if far != self.upstream))


class Simulated(SimulatedPlane):
    def __init__(self, parts: Parts) -> None:
        super().__init__(parts)
        self.entries: dict[int, Flood] = {}

    def apply(self, node: int, address: str, action: Action) -> Sequence[Change] | None:
        if not isinstance(action, Flood):
            return None
        self.entries[node] = action
        return [(None, Place(Kind.ROUTER, node))]  # Every channel may have changed here.

    def wipe(self, node: int) -> Sequence[Change]:
        self.entries.pop(node, None)
        return [(None, Place(Kind.ROUTER, node))]

    def legs(self, channel: Channel, arrival: Leg) -> Sequence[Leg]:
        entry = self.entries.get(node := arrival.to.node)
        if entry is None or entry.upstream != arrival.start:
            return []
        return [router_output(node, far) for far in entry.outputs]

    def upstreams(self, stream: Stream, node: int) -> Sequence[int]:
        entry = self.entries.get(node)
        return [entry.upstream] if entry and entry.upstream else []


class Tables(RouterTables):
    """Writes the eBPF program's map, from the process that runs the agents."""

    def apply(self, station: Station, action: Action) -> Sequence[agent.Event] | None:
        if not isinstance(action, Flood):
            return None
        interfaces = self.indexes[station.node]
        outputs = [interfaces[far] for far in action.outputs]
        entry = struct.pack(f"I{len(outputs)}I", len(outputs), *outputs)
        for far, interface in interfaces.items():
            key = struct.pack("I", interface)
            self._set(station.node, "routes", key, entry if far == action.upstream else None)
        return []


class Program(RouterProgram):
    SOURCE, TABLES = Path(__file__).with_name("my_plane.bpf.c"), Tables


class Emulated(RouterPlane[Program]):
    PROGRAM = Program

    def upstreams(self, stream: Stream, node: int) -> Sequence[int]:
        routes, interfaces = self.forwarder.routes, self.forwarder.indexes[node]
        return [far for far, i in interfaces.items() if far and routes.get(struct.pack("I", i))]

    def forwarding(self) -> Sequence[tuple[int, agent.Forward]]:
        return []  # No entry belongs to a channel.


FLOODING = DataPlane(
    "flooding",
    {
        Flood: {
            "upstream": checks.optional(checks.neighbour),
            "outputs": checks.each(checks.neighbour),
        }
    },
    simulated=Simulated,
    emulated=Emulated,
    lists_outputs=False,
    carries_user_channels=False,
)
PROTOCOL = Protocol("flood", NoParameters, {Role.ROUTER: Router}, data_plane=FLOODING)
