"""`Simulator`: the parts of this package, put together as an `Engine`."""

from __future__ import annotations

import ctypes
import gc
import math
import platform
import threading
from collections import Counter
from collections.abc import Callable, Container, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from importlib import metadata
from itertools import permutations, product
from pathlib import Path
from typing import Any, NoReturn

from controllers.agent import (
    BfdChanged,
    Channel,
    Event,
    LinkChanged,
)
from controllers.protocol import Role
from testbed.config.experiment import Experiment
from testbed.engine.bgp_sessions import loss_notes
from testbed.engine.faults import LinkState
from testbed.engine.interface import Engine, Observer, Task
from testbed.engine.loops import LoopWatch
from testbed.engine.observations import Client, Deliveries, Stream, Trace
from testbed.engine.shaping import Direction, Shaping
from testbed.errors import BadInput, RunFailed
from testbed.simulator.clock import Clock, ScheduledTask
from testbed.simulator.deliveries import deliveries
from testbed.simulator.flows import Flows
from testbed.simulator.forwarding import Change
from testbed.simulator.network import Network
from testbed.simulator.plane import Parts, SimulatedPlane
from testbed.simulator.receivers import Receivers
from testbed.simulator.station import DatagramTap
from testbed.simulator.stations import COORDINATOR, Stations
from testbed.storage.run_folder import RunFolder
from testbed.version import VERSION
from topologies import Link, Topology, as_name

_LOOK_EVERY_S = 0.05
_QUIET_LOOK_EVERY_S = 0.25
"""For a replay with no stream, whose hours would otherwise go on looking."""
_LOOP_CHECK_S = 0.49
"""How often a known loop is searched for again: at every tenth look."""
_RARE_COLLECTIONS = 1_000_000, 50, 1000
"""Python's collector would spend most of a large run visiting agents that are all still in use."""
_TOO_MANY_COPIES = (
    "a forwarding loop made more copies than the simulator follows, so it counts too few duplicates"
)


def _emulator_only(what: str) -> NoReturn:
    raise BadInput(f"{what} needs --engine emulate")


class Simulator(Engine):
    plane: SimulatedPlane

    @staticmethod
    def check(experiment: Experiment) -> None:
        """Accept the run, since any machine can simulate."""

    def __init__(self, experiment: Experiment, folder: RunFolder, observer: Observer) -> None:
        self.experiment, self._observer = experiment, observer
        self.lock = threading.RLock()
        self._failure: str | None = None
        self._was_cut_short = False
        self._stepping_thread: int | None = None
        self._protocol, self._clock = experiment.protocol, Clock()
        self._network = Network(experiment, self._clock)
        self.shapings = self._network.shapings
        parts = Parts(experiment, self._clock, self._network, self._changed)
        self.plane = experiment.providers.make_plane(parts)
        self._stations = Stations(
            experiment, self._clock, self._network, self.plane, observer, self._changed, self.fail
        )
        self._stations.members = self._count_members
        self._loops = LoopWatch(experiment, observer.note, self.fail)
        self._loops_due_s = 0.0
        is_quiet = experiment.settings.control_only and experiment.trace
        self._look_every_s = _QUIET_LOOK_EVERY_S if is_quiet else _LOOK_EVERY_S
        self._membership = self.plane.connect(self._stations)
        self._network.listeners.append(self._network_changed)
        self._network.session_listeners.append(self._session_changed)
        self._streams: dict[Channel, Stream] = {}
        self._flows: dict[Stream, Flows] = {}
        self._receivers: dict[Stream, Receivers] = {}
        self._skipping = self._stations.skipping
        self._skipping.longest_way_s = self._longest_way_s
        self._caught_up_at: tuple[float, int] | None = None
        self._collections = gc.get_threshold()

    def start(self) -> None:
        gc.set_threshold(*_RARE_COLLECTIONS)
        self._start_agents(self.experiment.topology.nodes)

    def stop(self) -> None:
        """Release the simulation.

        The agents go first, or the collector would visit them all before it freed any.
        """
        self._skipping.forget()
        self._stations.forget()
        self._clock.forget()
        gc.set_threshold(*self._collections)

    def _start_agents(self, nodes: Iterable[int]) -> None:
        roles = self._protocol.agents
        if Role.COORDINATOR in roles:
            self._stations.start(Role.COORDINATOR, [self.experiment.source])
        if Role.ROUTER in roles and not self._protocol.idle_until_needed:
            self._stations.start(Role.ROUTER, nodes)
        self._stations.start(Role.XTR, self.experiment.rtrs)

    def _count_members(self) -> int:
        return sum(1 + max(len(s.receptions), s.clients.total()) for s in self._flows)

    def _longest_way_s(self) -> float:
        return max((flows.longest_s for flows in self._flows.values()), default=0.0)

    def _changed(self, changes: Iterable[Change]) -> None:
        for channel, place in changes:
            if channel is None:
                for flows in self._flows.values():
                    flows.state_changed(place)
            elif stream := self._streams.get(channel):
                self._flows[stream].state_changed(place)

    def _network_changed(self) -> None:
        for flows in self._flows.values():
            flows.network_changed()
        self._changed(self.plane.links_changed())

    def _session_changed(self, link: Link, by: str, up: bool) -> None:
        for node, far in (link.a, link.b), (link.b, link.a):
            if not up and (by == "bfd" or not self._protocol.has_switches):  # Switches have no BGP.
                ends = {"node": as_name(node), "neighbour": as_name(far)}
                self._observer.log("session-lost", by=by, **ends)
            is_heard = self._protocol.uses_bfd and far in self.experiment.multicast_links(node)
            if by == "bfd" and is_heard:
                self._stations.tell(Role.ROUTER, node, BfdChanged(far, up), wake=False)

    def now(self) -> float:
        return self._clock.now

    def measured_until(self) -> float:
        with self.lock:
            if self._caught_up_at != (moment := (self._clock.now, self._clock.events)):
                self._caught_up_at = moment
                for receivers in self._receivers.values():
                    receivers.catch_up()
            return self._clock.now

    def wait(self, condition: Callable[[], object], timeout_s: float) -> bool:
        return self._wait(condition, timeout_s, self._observer.check)

    def wait_despite_failure(self, condition: Callable[[], object], timeout_s: float) -> bool:
        """Wait as `wait` does, but raise no failure.

        No time passes after a failure or a signal, since what caused it might never end.
        """
        with suppress(RunFailed):
            return not self._was_cut_short and self._wait(condition, timeout_s, lambda: None)
        return False

    def _wait(
        self, condition: Callable[[], object], timeout_s: float, check: Callable[[], None]
    ) -> bool:
        clock, deadline_s = self._clock, self._clock.now + timeout_s
        self._was_cut_short = False
        while True:
            with self.lock:  # A page may have its turn between two steps.
                outer = self._stepping_thread  # A listener may wait too.
                try:
                    self._stepping_thread = threading.get_ident()
                    if self._failure:
                        raise RunFailed(self._failure)
                    check()
                    if (holds := bool(condition())) or clock.now >= deadline_s:
                        return holds
                    clock.run(min(deadline_s, clock.now + self._look_every_s))
                    self._look_for_loops()
                    self._observer.tick()
                except BaseException as error:
                    self._was_cut_short = not isinstance(error, Exception)
                    raise
                finally:
                    self._stepping_thread = outer

    def _look_for_loops(self) -> None:
        plane, now = self.plane, self._clock.now
        suspects = [s for s, flows in self._flows.items() if flows.is_suspect or plane.has_repeats]
        if not suspects:
            self._loops.add((), now)
        elif now >= self._loops_due_s:
            loop = next(filter(None, map(plane.find_loop, suspects)), ())
            self._loops_due_s = now + _LOOP_CHECK_S if loop else now
            self._loops.add(loop, now)
            for stream in () if loop else suspects:  # A loop would bring further repeats.
                self._flows[stream].is_suspect = plane.has_repeats = False

    @property
    def failure(self) -> str | None:
        return self._failure

    def fail(self, cause: str) -> None:
        if not self._failure:
            self._failure = cause
            self._clock.interrupt()
            self._observer.log("broken", error=cause)

    def interrupt(self, cause: str) -> None:
        if (thread := self._stepping_thread) is None:
            return
        self._failure = self._failure or cause
        if thread == threading.get_ident():
            raise RunFailed(cause)
        # The page's thread lets time pass, and nothing else ends an agent that never returns.
        ctypes.pythonapi.PyThreadState_SetAsyncExc(
            ctypes.c_ulong(thread), ctypes.py_object(RunFailed)
        )

    def in_background(self, steps: Iterator[float]) -> Task:
        return ScheduledTask(self._clock, steps)

    def start_stream(self, stream: Stream) -> None:
        network, clock, experiment = self._network, self._clock, self.experiment
        receivers = Receivers(
            stream, experiment.interval_s, network, clock, experiment.settings.seed
        )
        self._streams[stream.channel], self._receivers[stream] = stream, receivers
        self._flows[stream] = flows = Flows(stream.channel, self.plane, network, clock, receivers)
        entrance = self.plane.entrance(stream.source, stream.channel)
        if stream.is_sent:
            flows.start(entrance)
        self.plane.start_stream(stream)
        self._stations.origins[stream.source] = None
        network.bgp.popular.add(stream.source)
        self._membership.announce_source(stream)

    def join(self, stream: Stream, node: int) -> None:
        self.watch(stream, node)
        self._receivers[stream].join(node)
        self._membership.announce_members(stream, node)

    def leave(self, stream: Stream, node: int) -> None:
        self._receivers[stream].leave(node)
        self._membership.announce_members(stream, node)

    def watch(self, stream: Stream, node: int) -> None:
        self._stations.origins[node] = None

    def add_client(self, stream: Stream, client: Client) -> None:
        if not stream.receptions[client.node].joined:
            self._receivers[stream].join(client.node)
        self._membership.add_client(stream, client)

    def remove_client(self, stream: Stream, client: Client, gracefully: bool) -> float:
        if not stream.clients[client.node]:
            self._receivers[stream].leave(client.node)
        self._membership.remove_client(stream, client, gracefully)
        return self.now()

    def set_links(self, states: Mapping[Link, LinkState]) -> float:
        self._skipping.disturb()
        self._loops.network_changed(self.now())
        before = {link: self._network.state(link) for link in states}
        self._network.set_links(states)
        for link, state in states.items():
            if (state is LinkState.DOWN) != (before[link] is LinkState.DOWN):
                for node, far in (link.a, link.b), (link.b, link.a):
                    news = LinkChanged(far, up=state is not LinkState.DOWN)
                    if far in self.experiment.multicast_links(node):
                        self._stations.tell(Role.ROUTER, node, news, wake=False)
        return self.now()

    def set_shaping(self, new: Mapping[Direction, Shaping]) -> tuple[float, Sequence[str]]:
        self._skipping.disturb()
        self._loops.network_changed(self.now())
        notes = [note for change in new.items() for note in self.plane.set_shaping(*change)]
        self._network.set_shaping(new)
        for stream, flows in self._flows.items():
            flows.network_changed()  # A loss of 100% ends a way.
            for direction in new:
                flows.shaping_changed(direction)
            if any(shaping.bandwidth_mbps for shaping in new.values()):
                self.plane.trace(stream)  # It finds the links that the stream overloads.
        link = self.experiment.topology.link(*next(iter(new)))
        return self.now(), notes + loss_notes(self.shapings, new, link)

    def set_nodes(self, nodes: Sequence[int], up: bool, links: Mapping[Link, LinkState]) -> float:
        self._skipping.disturb()
        if not up:
            for node in nodes:
                self._membership.crash(node)
                self._stations.crash(node)
            return self.set_links(links)
        self._stations.dead.difference_update(nodes)
        self._start_agents(nodes)
        for node, stream in product(nodes, self._flows):
            if stream.source == node:
                self._membership.announce_source(stream)
            self._membership.restart(stream, node)
        return self.set_links(links)

    def set_parameters(self, parameters: Any) -> None:
        self._stations.set_parameters(parameters)

    def trace(self, stream: Stream) -> Trace:
        with self.lock:
            self.measured_until()
            return self.plane.trace(stream)

    def deliveries(self, stream: Stream) -> Deliveries:
        with self.lock:
            return deliveries(stream, self.plane, self._network)

    def tap_datagrams(self, tap: DatagramTap) -> None:
        """Tell `tap` of each datagram that an agent sends from now on, and of its arrival."""
        self._stations.tap = tap

    def take_delays_from(self, other: Topology) -> None:
        """Give each site a random node of `other`, and the delays between those. Hops stay."""
        experiment = self.experiment
        if not experiment.settings.control_only:
            raise BadInput("latencies needs control-only, since a stream takes its links' delays")
        self._network.take_delays_from(other, experiment.settings.seed)

    def next_hop(self, node: int, destination: int) -> int | None:
        return self._network.bgp.next_hop(node, destination, self.now())[0]

    def has_sessions(self, node: int) -> bool:
        return not any(node in (link.a, link.b) for link in self._network.bgp.out)

    def has_converged(self) -> bool:
        bgp, pairs = self._network.bgp, permutations(self._stations.origins, 2)
        return not bgp.out and all(bgp.path(a, b, self.now())[1] == math.inf for a, b in pairs)

    def unicast_path(self, start: int, destination: int) -> Sequence[int]:
        return self._network.routed(start, destination)

    def tell_router(self, node: int, event: Event) -> None:
        self._stations.tell(Role.ROUTER, node, event)

    def agent_states(self, nodes: Container[int] | None = None) -> Mapping[int, Counter[str]]:
        return self._stations.states(nodes)

    def counts(self) -> Mapping[str, Counter[str]]:
        stations = self._stations
        self._skipping.count()
        tallies = {"messages": Counter(stations.messages), "reports": stations.reports}
        tallies["computed"] = stations.tally.computed
        central = stations.handled[COORDINATOR]
        handled = Counter(coordinator=central, members=sum(stations.handled.values()) - central)
        return {**tallies, "handled": +handled, "igmp": Counter()}

    def handled(self) -> Mapping[int, int]:
        """Return each AS's agents' messages, sent and received, and under 0 the coordinator's."""
        self._skipping.count()
        return self._stations.handled

    def begin_measuring(self) -> None:
        """Do nothing, since the machine's speed has no bearing on a simulation."""

    def fidelity(self) -> dict[str, Any]:
        links = ", ".join(list(self.plane.overloaded)[:5])
        warning = f"the stream exceeds the bandwidth of {links}; only the emulator has queues"
        warnings = ([warning] if links else []) + self._loops.warnings()
        if any(flows.has_dropped_repeats for flows in self._flows.values()):
            warnings.append(_TOO_MANY_COPIES)
        return {
            "ok": not warnings,
            "warnings": warnings,
            "measured": {"events": self._clock.events},
        }

    def versions(self) -> dict[str, str]:
        packages = {name: metadata.version(name) for name in ("networkx", "numpy", "scipy")}
        return {"testbed": VERSION, "python": platform.python_version(), **packages}

    @property
    def net(self) -> Any:
        _emulator_only("the Mininet network")

    def bgp_updates(self) -> Mapping[int, int]:
        _emulator_only("counting BGP's updates")

    def capture(self, node: int, neighbour: int | None) -> Path:
        _emulator_only("capture")

    def record(self, stream: Stream, node: int) -> Path:
        _emulator_only("record")
