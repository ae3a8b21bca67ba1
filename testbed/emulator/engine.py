"""`Emulator`: the parts of this package, put together as an `Engine`."""

from __future__ import annotations

import sys
import threading
import time
from collections import Counter, deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import Future
from contextlib import ExitStack, suppress
from functools import cached_property, partial
from pathlib import Path
from typing import Any

from controllers import PROTOCOLS
from controllers.agent import BfdChanged, Event
from testbed.config import load
from testbed.config.experiment import Experiment, lose_or_limit
from testbed.config.machine import cores, descriptor_room
from testbed.emulator import preflight
from testbed.emulator.agents.manager import Agents
from testbed.emulator.agents.ryu_process import added
from testbed.emulator.builder import Builder
from testbed.emulator.daemons.manager import Daemons
from testbed.emulator.flows.measuring import Flows
from testbed.emulator.kernel import processors
from testbed.emulator.kernel.interfaces import HOST_INTERFACE, SITE_INTERFACE
from testbed.emulator.kernel.sandbox import Sandbox
from testbed.emulator.links.carrier import CarrierWatcher
from testbed.emulator.links.core import Core
from testbed.emulator.mininet.entry import EntryServer
from testbed.emulator.observe import fidelity
from testbed.emulator.observe.capture import Capture
from testbed.emulator.observe.collapse import CollapseDetector
from testbed.emulator.observe.link_drops import DropLog, LoggedDrops
from testbed.emulator.observe.monitor import Monitor
from testbed.emulator.observe.versions import versions
from testbed.emulator.parts import Parts
from testbed.emulator.plane import EmulatedPlane
from testbed.emulator.programs import Programs
from testbed.emulator.routing.convergence import stable_routes
from testbed.emulator.routing.interface import Routing
from testbed.emulator.routing.session_logs import SessionChange
from testbed.emulator.sites.hosts import Hosts
from testbed.emulator.sites.site import Site
from testbed.emulator.task import ThreadedTask
from testbed.emulator.user_joins import UserJoins
from testbed.emulator.users_stream import UsersStream
from testbed.engine.faults import CarrierChange, LinkState
from testbed.engine.interface import Engine, Observer, Result, Task
from testbed.engine.loops import LoopWatch
from testbed.engine.observations import Client, Flow, Program, Stream, Trace
from testbed.engine.shaping import Direction, Shaping
from testbed.engine.threads import Worker, reporting, start_thread
from testbed.errors import RunFailed
from testbed.storage.run_folder import RunFolder
from topologies import Link, as_name
from traffic.clock import Clock
from traffic.recording import INDEX_SUFFIX

_READ_EVERY_S = 0.02
_CHECK_EVERY_S = 0.25
_LOOKING_SHARE = 0.05
_REPLAY_TURN_S = 0.0005
"""A replay's thread waits for this long after each system call, if another thread is computing."""
_LEFT_NETEM = "a link that is changed leaves netem for the delay line; the others stay with netem"


class Emulator(Engine):
    plane: EmulatedPlane

    @staticmethod
    def check(experiment: Experiment) -> None:
        preflight.check(experiment)

    def __init__(self, experiment: Experiment, folder: RunFolder, observer: Observer) -> None:
        self.experiment, self._folder, self._observer = experiment, folder, observer
        self.clock = clock = Clock(time.time_ns(), experiment.settings.slow_factor)
        self._origin_s = clock.monotonic()
        self.lock = threading.RLock()
        self._captures: dict[str, Capture] = {}
        self._fidelity: Future[Monitor] | None = None
        self._collapse: CollapseDetector | None = None
        self._carriers: CarrierWatcher | None = None
        self._loops = LoopWatch(experiment, observer.note, self.fail)
        self._loops_due_s = 0.0
        self._stopping = False
        self._cleanup = ExitStack()
        self._closing = self._cleanup.enter_context(ExitStack())  # After the processes have ended.
        room = descriptor_room(len(experiment.topology.nodes), len(experiment.topology.links))
        room += sum(3 + len(nodes) for nodes in list(experiment.audiences.values())[1:])
        self.sandbox = sandbox = Sandbox(folder, room, clock)
        self._cleanup.callback(sandbox.close)
        self._closing.enter_context(sandbox.networks_kept())
        self._parts = parts = Parts(experiment, sandbox)
        self.shapings = parts.shapings
        self.plane = plane = experiment.providers.make_plane(parts)
        self._closing.callback(plane.close)
        parts.observer = observer
        self._builder = Builder(parts, plane, observer)
        parts.hosts = self._hosts = Hosts(sandbox, experiment, clock.origin_ns, plane.traffic())
        self._closing.callback(self._hosts.close)
        self._closing.callback(parts.taps.close)
        parts.flows = Flows(experiment, clock, observer, lambda: (self.core, self._drops))
        self._closing.callback(parts.flows.close)
        parts.agents = self._agents = Agents(
            sandbox,
            experiment,
            observer,
            lambda n: self.bgp.as_paths(n),
            self._origin_s,
            plane.tables,
            lambda node, origin: self.bgp.offers(node, origin),
            self._builder.announce,
            self._expect_source,
        )
        self._closing.callback(self._agents.close)
        self._cleanup.callback(self._agents.end_members)
        parts.daemons = self._daemons = Daemons(sandbox, experiment, folder, lambda: self.bgp)
        self._closing.callback(self._daemons.messages.close)
        self.rest_url = self._agents.rest.url if self._agents.rest else None
        self._user_joins = UserJoins(parts, plane, observer.note)
        self._cleanup.callback(plane.halt)
        self._programs = Programs(parts, folder, observer, self.fail)
        self._cleanup.callback(self._programs.close)
        self._users_stream: UsersStream | None = None
        if not experiment.protocol.uses_ryu:  # Two at once would take the builder's processor.
            self._agents.launch_members()
        background = Worker("background", self.fail, expected=(RunFailed,))
        self._background = self._cleanup.enter_context(background)
        self._site_building = self._cleanup.enter_context(Worker("sites", self.fail))

    @property
    def core(self) -> Core:
        return self._parts.core

    @property
    def bgp(self) -> Routing:
        return self._parts.bgp

    def site(self, node: int) -> Site:
        """Return a site for a user's programs. It is built if it is not there yet."""
        site = self._builder.site(node)
        self._parts.flows.observe(node, site.host)
        return site

    def _expect_source(self, address: str) -> None:
        """Build the site of a source that a program has joined, so that its tree can be ready."""

        def build(node: int) -> None:
            while not self._stopping:  # Whoever stops the run may hold the lock, and wait for us.
                if self.lock.acquire(timeout=_CHECK_EVERY_S):
                    try:
                        self._builder.site(node)
                        return
                    finally:
                        self.lock.release()

        if (node := self.experiment.addresses.site_of(address)) and node not in self._parts.sites:
            with suppress(RuntimeError):  # The run is over.
                self._site_building.submit(build, node)

    def make_reachable(self, node: int) -> None:
        self._builder.make_reachable(node)

    def start(self) -> None:
        if not self.experiment.settings.let_sleep:
            self._cleanup.enter_context(processors.kept_awake())
        if self.experiment.trace:
            self._cleanup.callback(sys.setswitchinterval, sys.getswitchinterval())
            sys.setswitchinterval(_REPLAY_TURN_S)
        self._cleanup.callback(start_thread("watcher", self._watch, self.fail).join)
        self._builder.build(self._closing, self._folder.path / "logs", self._open_arrival_log)
        self._drops = DropLog(self.experiment, self.plane.traffic(), self.core, self.now)
        self._cleanup.callback(self._drops.end)
        if lose_or_limit(self.experiment.topology.stream_links):
            self._drops.begin()
        self._builder.has_routes = True
        self._cleanup.callback(self.bgp.prepare_to_stop)
        self.plane.links_changed()
        sites, streams = self._parts.sites, self._parts.streams
        self._builder.start_agents(self.core.routers, sites)
        self._daemons.await_neighbours()
        watched = self.sandbox, self.core, self._hosts, self._agents, sites, streams
        clock_offset_s = self.clock.origin_ns / 1e9 - self.clock.wall(self._origin_s)
        self._fidelity = monitor = self.submit_background(
            lambda: Monitor(*watched, clock_offset_s, self.bgp)
        )
        self._collapse = CollapseDetector(lambda: monitor.result().reading(), self._collapsed)
        self._collapse.start(self.fail)
        self._cleanup.callback(self._collapse.stop)
        self.submit_background(self.plane.prepare_tracing)
        told = self.clock.seconds, self._observer.carrier_changed, self.fail
        home = self.sandbox.namespace("carriers")
        self._carriers = CarrierWatcher(home, self.core.routers, self.experiment, *told)
        self._cleanup.callback(self._carriers.close)
        self._cleanup.callback(EntryServer(self.sandbox, self._folder.path, lambda: self.net).close)

    def _open_arrival_log(self) -> None:
        for note in self._hosts.open_log():
            self._observer.note(note)

    def stop(self) -> None:
        self._stopping = True
        self._parts.taps.hurry()
        self._cleanup.close()

    def _watch(self) -> None:
        """Read the receivers and the captures, and notice a daemon's death."""
        check_due, has_told = 0.0, False
        while not self._stopping:
            with reporting("watcher", self.fail):  # It stays, to announce its own failure too.
                self._read()
                if time.monotonic() >= check_due:
                    check_due = time.monotonic() + _CHECK_EVERY_S
                    self._check()
            if self.failure and not has_told:  # Any thread may have been the first to find it.
                has_told = True
                self._observer.log("broken", error=self.failure)
            time.sleep(_READ_EVERY_S)

    def _read(self) -> None:
        try:
            if self._hosts.is_read_due:
                self._hosts.read()
            self._parts.flows.read_if_due()
            if self._users_stream:
                self._users_stream.follow_flows()
            for capture in list(self._captures.values()):
                capture.read()
            for change in self.bgp.session_changes() if self._builder.has_routes else ():
                self._session_changed(change)
            self._observer.tick()
        except OSError as error:
            self._folder.give_up(error)
        if self._folder.failure:
            self.fail(self._folder.failure)

    def _check(self) -> None:
        self.sandbox.find_dead_daemon()
        if self._builder.has_routes and not self.failure:
            self._drops.read()
            self._agents.check()
            self.bgp.check()
            self._daemons.messages.counts()
            self._user_joins.check_some()
            if self.experiment.settings.protocol not in PROTOCOLS:
                self._look_for_loops()

    def _look_for_loops(self) -> None:
        """It reads all forwarding state, so it rests for longer on a larger map."""
        if (began_s := self.now()) >= self._loops_due_s:
            used_s, loops = time.thread_time(), map(self.plane.find_loop, list(self._parts.streams))
            self._loops.add(next(filter(None, loops), ()), began_s)
            self._loops_due_s = began_s + (time.thread_time() - used_s) / _LOOKING_SHARE

    def _collapsed(self, message: str) -> None:
        """A run that is still starting ends. One at its prompt may yet be lightened."""
        message = next(iter([*self._loops.warnings(), *self.bgp.warnings()]), message)
        if self._fidelity and self._fidelity.result().has_begun:
            self._observer.log("collapsed", text=message)
        else:
            self.fail(message)

    @property
    def is_overloaded(self) -> bool:
        has_trouble = bool(self._collapse and self._collapse.bad_periods > 1)
        return has_trouble or self.sandbox.guard.has_stepped_in()

    def _session_changed(self, change: SessionChange) -> None:
        if not change.up:
            ends = {"node": as_name(change.node), "neighbour": as_name(change.neighbour)}
            at_s = self.clock.seconds(round(change.epoch_s * 1e9))
            self._observer.log("session-lost", at_s=at_s, by=change.by, **ends)
        is_spoken_on = change.neighbour in self.experiment.multicast_links(change.node)
        if change.by == "bfd" and self.experiment.protocol.uses_bfd and is_spoken_on:
            with suppress(RunFailed):  # The agents' death is found below.
                self.tell_router(change.node, BfdChanged(change.neighbour, change.up))

    @property
    def failure(self) -> str | None:
        return self.sandbox.failure

    def fail(self, cause: str) -> None:
        if not self._stopping:
            self.sandbox.fail(cause)

    def now(self) -> float:
        return self.clock.now()

    def measured_until(self) -> float:
        return self._hosts.read_until_s

    def wait(self, condition: Callable[[], object], timeout_s: float) -> bool:
        def holds() -> object:
            self._observer.check()
            self._hosts.read_newcomer()
            return condition()

        return self.sandbox.wait(holds, timeout_s)

    def wait_despite_failure(self, condition: Callable[[], object], timeout_s: float) -> bool:
        return self.sandbox.wait_despite_failure(condition, timeout_s)

    def in_background(self, steps: Iterator[float]) -> Task:
        return ThreadedTask(self.now, steps, self.fail, self.clock)

    def submit_background(self, work: Callable[[], Result]) -> Future[Result]:
        return self._background.submit(work)

    @cached_property
    def net(self) -> Any:
        from testbed.emulator.mininet.network import describe  # Mininet is slow to import.
        from testbed.emulator.mininet.switch_network import SwitchDescription

        kind = SwitchDescription if self.experiment.protocol.has_switches else None
        net = describe(self._parts, self._builder, self.plane.has_xtrs, self.lock, kind)
        self._closing.callback(net.close)
        return net

    def start_stream(self, stream: Stream) -> None:
        host = self._builder.site(stream.source).host
        self._parts.streams.append(stream)
        for node in list(self._parts.sites):
            self._agents.announce(node, stream.channel, is_source=node == stream.source)
        self.plane.start_stream(stream)
        if self.experiment.settings.player and stream.number == 1:
            self._programs.save_sent_video(host)
        if self.experiment.is_users(stream.number):
            self._users_stream = UsersStream(self._parts, self._programs, stream)
            self._closing.callback(self._users_stream.close)
        self._hosts.start_source(stream, host)

    def join(self, stream: Stream, node: int) -> None:
        if self._users_stream and stream.number == 1:
            self._builder.site(node)
            self._users_stream.join(node)
            return
        self.watch(stream, node)
        self._agents.tell_host(node, stream.channel, joined=True)
        if self.experiment.settings.player and stream.number == 1:
            self._programs.start_player(stream, node, self.site(node).host)

    def leave(self, stream: Stream, node: int) -> None:
        if self._users_stream and stream.number == 1:
            self._users_stream.leave(node)
            return
        if stream.playbacks:
            self._programs.end_player(node)
        self._hosts.leave(stream, node)
        self._agents.tell_host(node, stream.channel, joined=False)

    def watch(self, stream: Stream, node: int) -> None:
        stream.receptions[node].link_drops = LoggedDrops(self._drops, stream, node)
        self._hosts.listen(stream, node, self._builder.site(node).host)

    def add_client(self, stream: Stream, client: Client) -> None:
        self._hosts.client_changed(stream, client, joins=True)
        self.plane.add_client(stream, client)

    def remove_client(self, stream: Stream, client: Client, gracefully: bool) -> float:
        if not gracefully:
            self._parts.taps.await_closing()
        self._hosts.client_changed(stream, client, joins=False, gracefully=gracefully)
        at_s = self.now()
        self.plane.remove_client(stream, client, gracefully)
        return at_s

    def set_links(self, states: Mapping[Link, LinkState]) -> float:
        self._parts.taps.await_closing()  # Or that work would be counted in the recovery.
        assert self._carriers
        self._loops.network_changed(self.now())
        carriers = {link: state is not LinkState.DOWN for link, state in states.items()}
        with self._carriers.expecting(carriers):
            at_s = self.clock.seconds(
                self.bgp.set_links(states, partial(self.core.set_links, states))
            )
        self.plane.links_changed()
        return at_s

    def set_shaping(self, new: Mapping[Direction, Shaping]) -> tuple[float, Sequence[str]]:
        self._loops.network_changed(self.now())
        if lose_or_limit(new.values()):
            self.core.put_on_delay_line(self.experiment.topology.link(*next(iter(new))))
            self._drops.begin()
        at_s = self.clock.seconds(self.core.set_shaping(new))
        notes = [_LEFT_NETEM] if self.experiment.links == "netem" else []
        return at_s, [*notes, *self.bgp.set_shaping(new)]

    def carrier_changes(self) -> deque[CarrierChange]:
        return self._carriers.changes() if self._carriers else deque()

    def set_nodes(self, nodes: Sequence[int], up: bool, links: Mapping[Link, LinkState]) -> float:
        # The links go first and come back last: neighbours must hear no goodbye from a crash.
        sites = {node: self._parts.sites[node] for node in nodes if node in self._parts.sites}
        if up:
            self._parts.dead.difference_update(nodes)
            for site in sites.values():
                site.set_up(True)
            with self._builder.announcing:
                for node in nodes:
                    self.bgp.start(node)
            self._builder.start_agents({node: self.core.routers[node] for node in nodes}, sites)
            return self.set_links(links)
        at_s = self.set_links(links)
        self._parts.dead.update(nodes)
        for site in sites.values():
            site.set_up(False)
        for node in nodes:
            self._agents.crash(node)
            self._daemons.crash(node)
            with self._builder.announcing:
                self.bgp.crash(node)
        return at_s

    def set_parameters(self, parameters: Any) -> None:
        self._agents.set_parameters(parameters)

    def trace(self, stream: Stream) -> Trace:
        if self.experiment.is_users(stream.number):
            return Trace((), frozenset())
        return super().trace(stream)

    def programs(self) -> Sequence[Program]:
        return self._programs.all.copy()

    def explain_user_joins(self, node: int) -> list[str]:
        return self._user_joins.explain(node)

    @property
    def flows(self) -> Sequence[Flow]:
        return self._parts.flows.found

    def read_flows(self) -> Sequence[str]:
        self._parts.flows.read()
        return self._parts.flows.warnings

    def watch_hosts(self, a: str, b: str) -> None:
        hosts = self.net.hosts_named(a, b)
        self._parts.flows.watch({host.IP(): host.home().namespace for host in hosts})

    def next_hop(self, node: int, destination: int) -> int | None:
        return self.core.next_hop(node, destination)

    def has_sessions(self, node: int) -> bool:
        return self.bgp.has_sessions(node)

    def has_converged(self) -> bool:
        origins = [] if self.experiment.protocol.has_switches else list(self.bgp.origins)
        return stable_routes(self.core, self.experiment, origins).reached()

    def tell_router(self, node: int, event: Event) -> None:
        self._agents.tell_router(node, event)

    def agent_states(self) -> Mapping[int, Counter[str]]:
        return self._agents.states()

    def bgp_updates(self) -> Mapping[int, int]:
        return {node: self.bgp.updates_received(node) for node in self.experiment.topology.nodes}

    def counts(self) -> Mapping[str, Counter[str]]:
        routing = self.bgp.messages() if self._builder.has_routes else Counter()
        return added(self._agents.counts(), self._daemons.messages.counts(), {"messages": routing})

    def begin_measuring(self) -> None:
        assert self._fidelity
        self._fidelity.result().begin()

    def halt_streams(self) -> None:
        self._parts.flows.halt()
        self._hosts.halt()
        self._programs.halt()

    def fidelity(self) -> dict[str, Any]:
        if not (self._fidelity and (watch := self._fidelity.result()).has_begun):
            return fidelity.judge(fidelity.Overload(), self.failure or "start-up did not finish")
        collapse = self._collapse.collapse if self._collapse else None
        cause = self.failure or next(
            iter([*self._loops.warnings(), *self.bgp.warnings()]), collapse
        )
        return fidelity.judge(watch.overload(), cause, self._advised_slow)

    @cached_property
    def _advised_slow(self) -> int:
        can_slow = not self.experiment.protocol.has_switches
        return load.advised_slow(self.experiment, cores()) if can_slow else 0

    def versions(self) -> dict[str, str]:
        settings = self.experiment.settings
        return versions(settings.framework, settings.bgp if settings.has_speakers else "")

    def capture(self, node: int, neighbour: int | None) -> Path:
        router = self.core.routers[node]
        if neighbour is None:
            name = f"{as_name(node)}.pcap"
            interfaces = [(self._builder.site(node).host, HOST_INTERFACE), (router, SITE_INTERFACE)]
        else:
            name = f"{as_name(node)}-{as_name(neighbour)}.pcap"
            interfaces = [(router, self.experiment.addresses.interface(neighbour))]
        if name not in self._captures:
            self._captures[name] = Capture(self._folder.open(name, "wb"), interfaces, self.clock)
            self._closing.callback(self._captures[name].close)
        return self._folder.path / name

    def record(self, stream: Stream, node: int) -> Path:
        stem = f"h{node}" if stream.number == 1 else f"h{node}-{stream.number}"
        suffix, mode = (".bin", "wb") if self.experiment.settings.file else (".ts", "ab")
        index = self._folder.open(stem + INDEX_SUFFIX) if self.experiment.video else None
        self._hosts.record(stream, node, self._folder.open(name := stem + suffix, mode), index)
        return self._folder.path / name
