"""OpenFlow switches in the simulator, and their connections to the controller.

A switch's datapath id is its node's number. Port 1 leads to its host, and the next to its
neighbours, in rising order. A leg's `sender` is its packets' Ethernet source address.
"""

from __future__ import annotations

from collections.abc import Sequence
from random import Random

from controllers import switch as of
from controllers.agent import SITE, Action, Channel, Event, Forward, Started
from controllers.protocol import Role
from controllers.wire import frames
from testbed.dataplanes.switches.pipeline import Pipeline
from testbed.dataplanes.switches.simulated_hosts import Hosts
from testbed.engine.faults import LinkState
from testbed.engine.observations import Stream
from testbed.simulator.forwarding import Change, Kind, Leg, Place, router_output
from testbed.simulator.membership import Membership
from testbed.simulator.network import HOP_S
from testbed.simulator.plane import Parts, SimulatedPlane
from testbed.simulator.stations import COORDINATOR, Stations

_NAMES = {
    of.FlowEntry: "flow-mod",
    of.GroupEntry: "group-mod",
    of.PacketOut: "packet-out",
    of.Barrier: "barrier-request",
    of.PacketIn: "packet-in",
    of.PortChanged: "port-status",
    of.BarrierAnswered: "barrier-reply",
}


class SwitchPlane(SimulatedPlane):
    def __init__(self, parts: Parts) -> None:
        super().__init__(parts)
        topology, self._clock = parts.experiment.topology, parts.clock
        self._ends = {
            node: dict(enumerate([SITE, *sorted(topology.neighbours(node))], 1))
            for node in topology.nodes
        }
        """For each node, where each port leads."""
        self._ports = {n: {far: p for p, far in ends.items()} for n, ends in self._ends.items()}
        self._switches: dict[int, Pipeline] = {}
        """Those that are running."""
        self._live: dict[int, set[int]] = {}
        self._has_bfd = bool(parts.experiment.bgp_timers.bfd_interval_ms)
        self._delay_s = HOP_S + parts.experiment.control.delay_ms / 1000
        self._random = Random(f"{parts.experiment.settings.seed}/frames")

    def connect(self, stations: Stations) -> Membership:
        self._stations = stations
        context = stations.contexts.of(Role.CONTROLLER, self._experiment.source)
        self._controller = stations.make(
            Role.CONTROLLER, context
        )  # It is on no node that can fail.
        self._hosts = Hosts(self._experiment, self._clock, stations, self._from_host)
        self._clock.at(self._clock.now, stations.dispatch, self._controller, Started())
        self.links_changed()
        return self._hosts

    def legs(self, channel: Channel, arrival: Leg) -> Sequence[Leg]:
        node = arrival.to.node
        packet = {"eth_type": frames.IPV4, "ipv4_src": channel.source, "ipv4_dst": channel.group}
        outputs = self._outputs(node, arrival.start, packet | {"eth_src": arrival.sender})
        return [
            router_output(node, far)._replace(sender=output.eth_src or "" if far else "")
            for output in outputs
            if (far := self._ends[node].get(output.port)) is not None
        ]

    def apply(self, node: int, address: str, action: Action) -> Sequence[Change] | None:
        if not isinstance(action, of.Command):
            return None
        if isinstance(action, of.Clear):
            self._count(of.FlowEntry, of.GroupEntry)
        else:
            self._count(type(action.entry if isinstance(action, of.Change) else action))
        self._clock.at(self._clock.now + self._delay_s, self._obey, action)
        return ()

    def wipe(self, node: int) -> Sequence[Change]:
        """Remove a crashed switch's tables.

        The controller is not told. It hears of a crash from the neighbours.
        """
        self._switches.pop(node, None)
        return [(None, Place(Kind.ROUTER, node))]

    def links_changed(self) -> Sequence[Change]:
        changes: list[Change] = []
        for node in self._ends.keys() - self._stations.dead:
            live = {port for port, far in self._ends[node].items() if self._is_live(node, far)}
            if node not in self._switches:
                self._switches[node] = Pipeline()
                self._tell_controller(of.SwitchConnected(node, tuple(sorted(live))))
            else:
                for port in sorted(live ^ self._live[node]):
                    self._tell_controller(of.PortChanged(of.Port(node, port), port in live))
                    changes.append((None, Place(Kind.ROUTER, node)))
            self._live[node] = live
        return changes

    def upstreams(self, stream: Stream, node: int) -> Sequence[int]:
        states = self._states(node)
        return [s.upstream for s in states if s.channel == stream.channel and s.upstream][::-1]

    def forwarding(self) -> Sequence[tuple[int, Forward]]:
        return [(node, state) for node in self._switches for state in self._states(node)]

    def switch_rules(self, node: int) -> Sequence[str]:
        return self._switches[node].rules() if node in self._switches else ()

    def _states(self, node: int) -> list[Forward]:
        """List a switch's flows that send a channel on from one port."""
        switch, ends, states = self._switches.get(node, Pipeline()), self._ends[node], []
        for flow in switch.flows():
            source, group, port = map(flow.match.get, ("ipv4_src", "ipv4_dst", "in_port"))
            if isinstance(source, str) and isinstance(group, str) and isinstance(port, int):
                outputs = switch.outputs({"eth_src": "", **flow.match}, self._live[node])
                if downstream := tuple(ends[out.port] for out in outputs if out.port in ends):
                    states.append(Forward(Channel(source, group), ends.get(port), downstream))
        return states

    def _is_live(self, node: int, far: int) -> bool:
        """The network's model of sessions stands for BFD's."""
        if far == SITE:
            return True
        link = self._network.topology.link(node, far)
        has_session = not self._has_bfd or link not in self._network.bgp.out
        return has_session and self._network.state(link) is not LinkState.DOWN

    def _outputs(self, node: int, sender: int, fields: dict[str, object]) -> list[of.Output]:
        switch, packet = self._switches.get(node), fields | {"in_port": self._ports[node][sender]}
        return switch.outputs(packet, self._live[node]) if switch else []

    def _obey(self, command: of.Command) -> None:
        if (node := command.switch) not in self._switches:
            return
        match command:
            case of.PacketOut(_, outputs, frame):
                for output in outputs:
                    self._transmit(node, output, frame)
                return
            case of.Barrier(_, xid):
                self._tell_controller(of.BarrierAnswered(node, xid))
                return
            case of.Change():
                self._switches[node].change(command)
            case of.Clear():
                self._switches[node] = Pipeline()
        self._parts.changed([(None, Place(Kind.ROUTER, node))])
        self._hosts.flows_changed(node)

    def _transmit(self, node: int, output: of.Output, frame: bytes) -> None:
        if output.eth_src:
            frame = frames.with_source(frame, output.eth_src)
        if (far := self._ends[node].get(output.port)) == SITE:
            self._hosts.hear(node, frame)
        elif far:
            way = self._network.along((node, far), far)
            if way.arrives and (way.share == 1 or self._random.random() < way.share):
                self._clock.at(self._clock.now + way.delay_s, self._cross, node, far, frame)

    def _cross(self, node: int, far: int, frame: bytes) -> None:
        """Deliver a frame, unless its link has failed under it."""
        if (node, far) not in self._network.broken:
            self._receive(far, node, frame)

    def _from_host(self, node: int, frame: bytes) -> bool:
        return self._receive(node, SITE, frame)

    def _receive(self, node: int, sender: int, frame: bytes) -> bool:
        """Hand a frame to the controller if a flow says so. Only streams are forwarded."""
        outputs = self._outputs(node, sender, frames.fields(frame))
        if is_sent := any(output.port == of.CONTROLLER for output in outputs):
            self._tell_controller(of.PacketIn(of.Port(node, self._ports[node][sender]), frame))
        return is_sent

    def _tell_controller(self, event: Event) -> None:
        self._count(type(event))
        due_s = self._clock.now + self._delay_s
        self._clock.at(due_s, self._stations.dispatch, self._controller, event)

    def _count(self, *kinds: type) -> None:
        for name in filter(None, map(_NAMES.get, kinds)):
            self._stations.messages[name] += 1
            self._stations.handled[COORDINATOR] += 1


PLANE = SwitchPlane
