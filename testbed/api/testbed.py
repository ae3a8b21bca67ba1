"""`Testbed`: one run, and everything that a program or the prompt can do to it."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from types import TracebackType
from typing import Any

from testbed.api.incidents import Incidents
from testbed.api.journal import Journal, Listener
from testbed.api.links import Links, check_flap, link_state
from testbed.api.members import Members
from testbed.api.prepare import resolve
from testbed.api.run import Run
from testbed.api.waits import check_timeout, wait_with_progress
from testbed.config import link_values
from testbed.config.bad_input import as_bad_input
from testbed.config.naming import NodeFinder
from testbed.config.settings import Settings
from testbed.engine.interface import Engine, Observer
from testbed.engine.observations import Flow, LinkCounts, Stream, Trace
from testbed.engine.shaping import Direction, Shaping
from testbed.errors import BadInput, RunFailed
from testbed.measure import flows, viewer
from testbed.measure.alarms import Alarm
from testbed.measure.diagnosis import Diagnosis
from testbed.measure.obstacles import lack_of_multicast, policy_of
from testbed.measure.outages import Outcome, some_of
from testbed.measure.protection import measure_protection
from testbed.measure.timeline import Timeline
from testbed.measure.trees import Tree, measure_tree
from testbed.report import pages
from testbed.results import sections
from testbed.results.collector import Collector
from testbed.results.schema import SCHEMA
from testbed.storage.spreadsheet import as_csv
from testbed.workloads.registry import workload_of
from testbed.workloads.replay import Replay
from topologies import Topology, as_name, to_json
from traffic import ffmpeg

Name = str | int
"""An AS: `as40`, `40`, or its label."""
ChannelName = str | int
"""A channel: its number in the run, or as text the name that the trace has for it."""

JOIN_TIMEOUT_S = 30.0
"""How long a join waits for the stream by default."""
RECOVERY_TIMEOUT_S = {"fast": 30.0, "paper": 400.0}
"""How long `wait_recovered` waits by default, for each value of `timers`."""
_LINKS_A_SECOND = 400
"""The first join may have to wait while every link of a large map carries a few messages."""
_MISSED_BY_S = 0.25
_STEADY_S = 1.25
"""Longer than a protected router keeps an upstream that it has replaced."""


class Testbed:
    """One run of a multicast protocol on an emulated or simulated network.

    It checks its options at once, and builds the network on `start` or on entering a `with`.

    `options` are the fields of `config.settings.Settings`. Each of `listeners` is called with
    every event that goes to `events.jsonl`, possibly from another thread. A simulated `wait` that
    takes long also gives them a `waiting` event each second. A listener's exception is raised by
    the present wait or the next, or else by `stop`.
    """

    __test__ = False  # Or pytest would take the class for tests.

    _is_recorded = True
    is_stopping = False
    """Whether `stop` has begun. An exception from a signal's handler would lose the results."""

    _collector: Collector
    """It exists from the run's start."""

    def __init__(self, topology: str | Path | Topology | Any = None, **options: Any) -> None:
        self.experiment = experiment = resolve(Settings(topology, **options), options)
        self.topology = experiment.topology
        self.parameters = experiment.parameters
        self.listeners: list[Listener] = []
        self.streams: list[Stream] = []

        self._run = run = Run(experiment)
        self._journal = journal = Journal(run, lambda: self.listeners)
        self._incidents = incidents = Incidents(run, journal, self.streams)
        self._links = Links(run, journal, incidents)
        self._members = Members(run, journal, incidents, self.streams)
        self._finder = NodeFinder(self.topology, journal.note)
        self._workload = workload_of(experiment)
        self._replay: Replay | None = None

        self.notes = journal.notes
        """How the user's options, files and names were taken."""

    # Starting and stopping

    def __enter__(self) -> Testbed:
        self.start()
        return self

    def __exit__(
        self, kind: type | None, error: BaseException | None, traceback: TracebackType | None
    ) -> None:
        self.stop(error)

    @contextmanager
    def unrecorded(self) -> Iterator[Testbed]:
        """Run as `with` does, but leave no results or report, for a sweep with its own figures.

        On a map of the whole Internet, those take longer than many a simulation.
        """
        self._is_recorded = False
        with self:
            yield self

    def start(self) -> None:
        """Build the network, start the stream, and join the receivers."""
        run, journal, incidents = self._run, self._journal, self._incidents
        observer = Observer(
            journal.log,
            incidents.look_for_outcomes,
            note=journal.note,
            carrier_changed=incidents.adopt_carrier_changes,
            check=journal.raise_listener_error,
        )
        run.open(self.experiment, observer, incidents.mark_protection)
        self._collector = Collector(
            self.experiment,
            self.engine,
            self.streams,
            run.tree_log,
            incidents.faults,
            incidents.recovery,
            alarms=journal.alarms,
            notes=self.notes,
            link_changes=self._links.changes,
            folder=run.folder.path,
        )
        try:
            self._start_network()
            self._start_traffic()
            self._start_measuring()
        except BaseException as error:
            self.stop(error)
            raise

    def _start_network(self) -> None:
        engine = self.engine
        if self._is_recorded:
            self._run.folder.write("topology.json", to_json(self.topology))
        description = sections.description(self.experiment, self.parameters, engine.versions())
        self._journal.log("started", schema=SCHEMA, **description)
        engine.start()
        for note in engine.plane.notes:
            self._journal.note(note)
        engine.submit_background(pages.load_templates)  # While the source starts.

    def _start_traffic(self) -> None:
        experiment, workload = self.experiment, self._workload
        self._members.start_streams(self.add_channel)
        may_starve = workload and workload.may_overload
        timeout_s = max(JOIN_TIMEOUT_S, len(self.topology.links) / _LINKS_A_SECOND)
        if not experiment.has_own_control:
            self._members.join_under_users_control()
        else:
            for node, _ in self._members.join_receivers(0 if may_starve else timeout_s):
                is_excused = may_starve or not experiment.can_serve(node)
                if not (is_excused or self._members.is_reached(self.streams[0], node)):
                    raise RunFailed(f"after {timeout_s:.0f} s, {self.why(node)}")
        if experiment.is_protected and experiment.receivers:
            self.wait_steady()  # A second way may come after the first packet.
        if workload:
            workload.start(self)
        self._members.await_players()

    def _start_measuring(self) -> None:
        self.engine.begin_measuring()
        self._collector.end_setup()
        self._journal.log("ready")
        if self._is_recorded:
            self._run.tree_log.note(self.streams[0])
        self.engine.wait(lambda: True, 0)  # It raises whatever has gone wrong meanwhile.

    def stop(self, cause: BaseException | None = None) -> None:
        """Write the results and remove the network. `cause` is what ended the run early."""
        run, is_written = self._run, False
        if not run.is_running:
            return
        self.is_stopping = True
        try:
            self._stop_background_work()
            if self._is_recorded:
                self._incidents.conclude()
                if is_written := run.write_results(self._collector, self.parameters, cause):
                    self._journal.log("stopped", error=run.failure)
        finally:
            run.close()
        if is_written:  # The report can be made again, so it waits until the processors are free.
            run.write_report(is_hurried=bool(cause))
        if not cause:
            self._journal.raise_listener_error()
            if run.failure:
                raise RunFailed(run.failure)

    def _stop_background_work(self) -> None:
        self._links.stop_flaps()
        with suppress(RunFailed):
            self._incidents.adopt_carrier_changes()
        if self._replay:
            self._replay.stop()
        if self._workload:
            self._workload.stop()

    # The run's parts

    @property
    def engine(self) -> Engine:
        """Return the emulator or the simulator, while the run lasts."""
        return self._run.engine

    @property
    def lock(self) -> AbstractContextManager[Any]:
        """Return the lock that threads hold while they change the run."""
        return self.engine.lock

    @property
    def net(self) -> Any:
        """Return the Mininet network: `t.net["h40"].cmd("ip address")`."""
        net = self.engine.net
        net.hand_controls(link=self.link, node=self.node, stop=self.stop, note=self._journal.note)
        return net

    @property
    def folder(self) -> Path | None:
        """Return the run folder, once the run has started."""
        return self._run.folder.path if self._run.has_started else None

    @property
    def rest_url(self) -> str | None:
        """Return the base URL of the apps' REST interface, in a run with `rest=True`."""
        return self.engine.rest_url

    def find(self, name: Name) -> int:
        """Return the number of the AS that a name means. If the name could mean another AS, that is
        noted once.
        """
        with as_bad_input():
            return self._finder.find(name)

    # Streams and their members

    def add_channel(self, source: Name) -> int:
        """Start another stream, to the next group. Returns the channel's number."""
        return self._members.add_stream(self.find(source)).number

    def join(
        self,
        name: Name,
        channel: ChannelName = 1,
        timeout_s: float = JOIN_TIMEOUT_S,
        *,
        wait: bool = True,
    ) -> float | None:
        """Join, and wait for the stream. Returns the milliseconds it took, if it came in time.

        Without `wait` it returns at once, and `status` has the time later.
        """
        node, stream = self.find(name), self._members.stream(channel)
        check_timeout(timeout_s)
        self._members.join(stream, node)
        return self._members.await_join(stream, node, timeout_s if wait else 0)

    def leave(self, name: Name, channel: ChannelName = 1) -> None:
        """Have an AS leave, with all its clients."""
        node = self.find(name)
        self._members.leave(self._members.joined_stream(node, channel), node)

    def host(self, name: str, state: str) -> None:
        """End one client: it is killed (`down`), or says goodbye (`leave`)."""
        if state not in ("down", "leave"):
            raise BadInput(f"a host can go down or leave, not {state!r}")
        if state == "down":
            self._need_packets("a failure")
        self._members.end_client(name, gracefully=state == "leave")

    def start_replay(self) -> None:
        """Start replaying the trace. It plays in the background, while other commands go on
        working.
        """
        if not self.experiment.trace or self._replay:
            raise BadInput("a replay needs trace=..., and runs once")
        engine, log = self.engine, self._journal.log
        first, *others = streams = self.streams[: len(self.experiment.audiences)]
        timeline = Timeline(engine, first, self.follow, others)

        def sample(time_s: float) -> None:
            log("sample", sample=timeline.sample(time_s))
            self._run.folder.write("timeline.csv", as_csv(timeline.rows))

        trace, speed = self.experiment.trace, self.experiment.settings.speed
        named = {stream.name: stream for stream in streams}
        self._replay = Replay(trace, speed, engine, self._members.clients, sample, log, named)
        self._collector.replayed = self._replay, timeline

    # Changing the network and the protocol

    def link(
        self,
        a: Name,
        b: Name,
        state: str | None = None,
        *,
        delay: str | None = None,
        loss: str | None = None,
        bandwidth: str | None = None,
        jitter: str | None = None,
        one_way: bool = False,
    ) -> None:
        """Set a link `down` (no carrier), to `drop` (silently), or `up`, or change what it does.

        The values are text, as at the prompt: `"50ms"`, `"1%"`, `"10M"`, or `"none"`. With
        `one_way` they apply only from `a` to `b`.
        """
        self._need_packets("a change to a link")
        ends, new_state = self._ends(a, b), None if state is None else link_state(state)
        texts = {"delay": delay, "loss": loss, "bandwidth": bandwidth, "jitter": jitter}
        values = link_values.parse(texts)
        if not (new_state or values):
            raise BadInput("give the link a state, or a delay, loss, bandwidth or jitter")
        if new_state and one_way:
            raise BadInput(f"a link goes {state} in both directions; for one, use a loss of 100%")
        with self.lock:
            if values:
                self._links.reshape(ends, values, one_way)
            if new_state:
                self._links.set_state([ends], new_state)

    def links(self, pairs: Iterable[tuple[Name, Name]], state: str) -> None:
        """Fail or repair several links at one instant, as one incident."""
        self._need_packets("a change to a link")
        pairs = list(pairs)
        if not pairs or any(isinstance(p, str | int) or len(p) != 2 for p in pairs):
            raise BadInput(f"expected pairs of ASes, such as [('as1', 'as6')], not {pairs!r}")
        ends, new_state = [self._ends(a, b) for a, b in pairs], link_state(state)
        with self.lock:
            self._links.set_state(ends, new_state)

    def flap(self, a: Name, b: Name, period_s: float, count: int, state: str = "down") -> None:
        """Fail a link now and repair it half a period later, `count` times, in the background."""
        ends = self._ends(a, b)
        self._need_packets("a change to a link")
        check_flap(period_s, count, state)
        with self.lock:
            self._links.flap(ends, period_s, count, link_state(state))

    def _need_packets(self, what: str) -> None:
        if self.experiment.settings.control_only:
            raise BadInput(f"{what} is measured by the stream's packets: leave out --control-only")

    def _ends(self, a: Name, b: Name) -> Direction:
        ends = self.find(a), self.find(b)
        with as_bad_input():
            self.topology.link(*ends)
        return ends

    def node(self, name: Name, state: str) -> None:
        """Crash a router, with its daemons and agents, or restart it (`up`).

        Its links lose their carrier (`down`), or keep it and fall silent (`drop`). A name such as
        `domain:3356` stands for all the routers of an AS.
        """
        self._need_packets("a failure")
        with as_bad_input():
            shown, nodes = self._finder.find_routers(name)
        if state not in ("down", "drop", "up"):
            raise BadInput(f"a node can be down, drop or up, not {state!r}")
        with self.lock:  # A flapping link changes from another thread.
            self._incidents.adopt_carrier_changes()
            self._incidents.set_nodes(nodes, state, shown)

    def relay(self, name: Name, state: str) -> None:
        """Stop an AMT relay (`down`) or start it again (`up`), while its router goes on."""
        node = self.find_relay(name)
        if state not in ("down", "up"):
            raise BadInput(f"a relay can be down or up, not {state!r}")
        with self.lock:
            self._incidents.adopt_carrier_changes()
            self._incidents.set_relay(node, state == "up")

    def find_relay(self, name: Name) -> int:
        """Return the router of an AMT relay, as `find` does any router."""
        if not self.experiment.protocol.has_gateways:
            raise BadInput("only amt has relays that fail alone; `node` crashes a whole router")
        if (node := self.find(name)) not in (relays := self.experiment.relays):
            others = f"; they are in {some_of(list(map(as_name, relays)))}" if relays else ""
            raise BadInput(f"{as_name(node)} has no relay{others}")
        return node

    def set(self, **parameters: object) -> None:
        """Change the protocol's parameters while it runs."""
        self.parameters = self.parameters_with(parameters)
        self.engine.set_parameters(self.parameters)
        self._run.tree_log.outdate()
        values = {key: getattr(self.parameters, key) for key in parameters}
        self._journal.log("set", parameters=values)

    def parameters_with(self, changes: Mapping[str, object]) -> Any:
        """Return the parameters as `set` would change them, without applying them."""
        protocol = self.experiment.protocol
        if changes and self.experiment.daemon_routers:
            raise BadInput("a daemon keeps the configuration that it started with; use --set")
        with as_bad_input():
            return protocol.adjust(self.parameters, self._finder.in_parameters(protocol, changes))

    # Waiting

    def wait(self, seconds: float) -> None:
        """Let the network run for so many of its seconds."""
        if not 0 <= seconds < math.inf:
            raise BadInput(f"cannot wait {seconds} seconds")
        if self.experiment.is_simulated:
            wait_with_progress(self.engine, self._journal, seconds)
        else:
            self.engine.wait(lambda: False, seconds)

    def wait_for_time(self, time_s: float) -> None:
        """Let the network run until so many seconds after the run was ready."""
        left_s = time_s - (self.engine.now() - (self._collector.ready_s or 0))
        if left_s < -_MISSED_BY_S:
            self._journal.note(f"{time_s:g} s has passed: the run is at {time_s - left_s:.1f} s")
        self.wait(max(left_s, 0))

    def wait_until(self, condition: Callable[[], object], timeout_s: float = 30) -> bool:
        """Let the network run until `condition` holds, and say whether it did in time."""
        check_timeout(timeout_s)
        return self.engine.wait(condition, timeout_s)

    def wait_joined(self, timeout_s: float = JOIN_TIMEOUT_S) -> bool:
        """Wait until each receiver that can be reached has a first packet. Say whether all did."""
        return self.wait_until(self._members.have_first_packets, timeout_s)

    def wait_steady(self, timeout_s: float = 6) -> bool:
        """Wait until packets have taken the same links for a while, and say whether they did."""
        links, since_s = None, (began_s := self.engine.now())
        while (now := self.engine.now()) < began_s + timeout_s:
            if (latest := sorted(self.engine.trace(self.streams[0]).links)) != links:
                links, since_s = latest, now
            elif now >= since_s + _STEADY_S:
                return True
            self.wait(max(0, min(_STEADY_S / 4, began_s + timeout_s - self.engine.now())))
        return False

    def wait_recovered(self, timeout_s: float | None = None) -> Outcome | None:
        """Wait until every receiver that can be reached has the stream steadily, or time runs out.

        Links that flap finish first. Returns the outcome of the latest failure, if there is one.
        """
        check_timeout(timeout_s or 0)
        self._incidents.adopt_carrier_changes()
        began_s, settings = self.engine.now(), self.experiment.settings
        self._links.await_flaps(math.inf if timeout_s is None else timeout_s)
        self._incidents.review_reachable()
        if timeout_s is None:
            timeout_s = RECOVERY_TIMEOUT_S[settings.timers] + (settings.detect_ms or 0) // 1000
        else:
            timeout_s = max(0, timeout_s - (self.engine.now() - began_s))
        self._incidents.await_recovery(timeout_s)
        self._run.tree_log.note(self.streams[0])
        return next(reversed(self.failures()), None)

    def wait_replayed(self, time_s: float = math.inf) -> None:
        """Wait for a moment in the trace, or its end. Starts the replay if nothing has."""
        if not self._replay:
            self.start_replay()
        replay, trace, note = self._replay, self.experiment.trace, self._journal.note
        assert replay and trace
        if (end_s := trace.duration_s) < time_s < math.inf:
            note(f"the trace ends at {end_s:g} s, so the wait for {time_s:g} s ends with it")
        elif replay.time_s > time_s + _MISSED_BY_S * self.experiment.settings.speed:
            note(f"{time_s:g} s has passed: the trace is at {replay.time_s:.1f} s already")
        self.engine.wait(lambda: replay.is_over() or replay.time_s >= time_s, math.inf)

    # Reading what the receivers get

    def status(self, channel: ChannelName = 1) -> dict[str, dict[str, Any]]:
        """Return each receiver's figures so far, as in `results.json`."""
        stream, now = self._members.stream(channel), self._run.measured_until()
        figures = sections.receivers(stream, now, self._incidents.recovery.causes)
        return sections.labelled(figures, self.topology)

    def viewers(self, channel: ChannelName = 1) -> dict[str, dict[str, Any]]:
        """Return what each receiver's viewer has seen so far, as in `receivers.*.viewer`."""
        self._need_packets("what a viewer sees")
        stream = self._members.stream(channel)
        if results := self._run.results:
            final = [results, *results["other_channels"]][stream.number - 1]
            return {name: figures["viewer"] for name, figures in final["receivers"].items()}
        now, receptions = self._run.measured_until(), stream.receptions.copy()
        return {as_name(node): viewer.of_receiver(stream, node, now) for node in receptions}

    def hosts(self) -> dict[str, dict[str, Any]]:
        """Return each client's `as`, `address`, `channel` among several, and a peer's tables."""
        clients, states = self._members.clients.clients.copy(), self.engine.plane.client_states()
        watched = self._members.clients.streams.copy() if self.streams[1:] else {}
        channels = {name: {"channel": s.name or s.number} for name, s in watched.items()}
        return {
            name: {"as": as_name(c.node), "address": c.address, **states.get(c.address, {})}
            | channels.get(name, {})
            for name, c in clients.items()
        }

    # Users' own traffic

    def watch(self, a: Name, b: Name) -> None:
        """Measure the unicast between two hosts from now on. An AS stands for its first host."""
        self.engine.watch_hosts(
            *(n if isinstance(n, str) else as_name(self.find(n)) for n in (a, b))
        )
        self._journal.log("watch", hosts=[str(a), str(b)])

    def flows(self) -> list[dict[str, Any]]:
        """Return the figures of what users' programs have sent so far, as in `results.json`."""
        if self._run.results is not None:
            return list(self._run.results.get("flows", ()))
        _ = self.engine  # It says so if the run has not begun.
        self._incidents.adopt_carrier_changes()
        return self._collector.flows()

    def _flow(self, name: str) -> Flow:
        self.engine.read_flows()
        return flows.find_flow(self.engine.flows, name)

    # Reading the failures

    def faults(self) -> tuple[dict[tuple[str, str], str], list[str]]:
        """Return the links that are `down` or set to `drop`, and the ASes that are down."""
        self._incidents.adopt_carrier_changes()
        return self._incidents.faults.by_name()

    def shaping(self, a: Name, b: Name) -> Shaping:
        """Return the delay, loss, bandwidth and jitter that a link now has from `a` to `b`."""
        return self.engine.shapings.of(*self._ends(a, b))

    @property
    def changed_s(self) -> float:
        """Return the time of the latest failure, repair or change to a link, or -inf if none."""
        return self._incidents.recovery.changed_s

    def failures(self) -> list[Outcome]:
        """Return the outcome of each failure so far."""
        self._incidents.adopt_carrier_changes()
        if self._run.is_running:
            self.engine.read_flows()
        return self._incidents.recovery.outcomes(self._run.measured_until())

    def failure_viewers(self, failure: int = -1) -> dict[str, Any]:
        """Return what the viewers saw of one of `failures()`, by default the latest.

        It has the `event`, the worst of each figure, and the figures of all `receivers`.
        """
        self._incidents.adopt_carrier_changes()
        indexes = self._incidents.recovery.indexes()
        if not -len(indexes) <= failure < len(indexes):
            raise BadInput(f"there is no failure {failure}: the run has had {len(indexes)}")
        return self._incidents.recovery.viewers(indexes[failure], self._run.measured_until())

    def alarms(self) -> list[Alarm]:
        """Return each occasion on which BFD, BGP or the protocol took a silence for a failure."""
        return sorted(self._journal.alarms.raised, key=lambda alarm: alarm.at_s)

    def fidelity(self) -> dict[str, Any]:
        """Return `fidelity` as in `results.json`: so far while the run lasts, and final after."""
        if self._run.results is not None:
            return dict(self._run.results["fidelity"])
        _ = self.engine  # It says so if the run has not begun.
        return self._collector.fidelity()

    # Reading the tree, and the protocol's state

    def follow(self, channel: ChannelName = 1) -> Trace:
        """Follow the next packet, and return where it went. A tree that differs from the last is
        logged.
        """
        _ = self.engine  # It says so if the run is over.
        return self._run.tree_log.follow(self._members.stream(channel))

    def tree(self, channel: ChannelName = 1, *, flow: str | None = None) -> Tree:
        """Return the tree that the next packet takes, or that the latest of a `flow` took."""
        stream = self._flow(flow) if flow else self._members.stream(channel)
        self._incidents.adopt_carrier_changes()
        if isinstance(stream, Flow):
            trace = flows.ranked_trace(stream, self.engine)
        else:
            trace = self.follow(channel)
        parts = trace, stream.source, self.topology, self._incidents.faults.working()
        protection = measure_protection(*parts) if self.experiment.is_protected else None
        return replace(measure_tree(*parts), protection=protection)

    @property
    def protection_marks(self) -> dict[str, Any] | None:
        """Return the lists of `Tree.protection`, from the latest packet that was followed."""
        return self._run.tree_log.protection

    def why(self, name: Name, channel: ChannelName = 1, *, flow: str | None = None) -> str:
        """Say how the stream, or a `flow`, reaches an AS, or where it stops."""
        node, stream = self.find(name), self._members.stream(channel)
        self._incidents.adopt_carrier_changes()
        causes, with_labels = self._incidents.recovery.causes, self.topology.names.with_labels
        if flow:
            return with_labels(flows.explain(self._flow(flow), node, causes))
        engine, experiment = self.engine, self.experiment
        parts = self.topology, self._incidents.faults, engine.shapings, policy_of(experiment)
        diagnosis = Diagnosis(engine, stream, *parts, experiment.protocol.plane)
        lack = lack_of_multicast(experiment, self._incidents.faults, stream.source, node)
        own = engine.explain_user_joins(node)
        engine.read_flows()
        own = [
            *own,
            *(flows.explain(f, node, causes) for f in engine.flows if flows.is_news(f, node)),
        ]
        if experiment.is_users(stream.number):
            lines = [*flows.explain_all(stream, engine.flows, node, causes), *own]
            return with_labels("\n".join(dict.fromkeys(lines)))
        is_outside = node != stream.source and not stream.has_member(node)
        lines = own if own and is_outside else [diagnosis.explain(node, lack), *own]
        return with_labels("\n".join(lines))

    def state(self) -> dict[str, dict[str, int]]:
        """Return how many entries each AS holds in its agents' tables and the kernel forwarder."""
        tables = {node: +counts for node, counts in self.engine.agent_states().items()}
        for node, entry in self.engine.plane.forwarding():
            tables.setdefault(node, Counter()).update(forwarding=1, outputs=len(entry.downstream))
        return {as_name(node): dict(counts) for node, counts in sorted(tables.items()) if counts}

    def counters(self) -> dict[tuple[str, str], LinkCounts]:
        """Return the kernel forwarder's packet counts, by router and by neighbour or `site`."""
        counts = self.engine.plane.link_counts().items()
        return {(as_name(node), as_name(far) if far else "site"): c for (node, far), c in counts}

    def messages(self) -> dict[str, int]:
        """Return how many control messages of each kind the protocol has sent so far."""
        return dict(self.engine.counts()["messages"])

    def metrics(self) -> dict[str, Any]:
        """Return the present values of the figures that the protocol's own paper reports."""
        return self._workload.metrics() if self._workload else {}

    # Files

    def capture(self, a: Name, b: Name | None = None) -> Path:
        """Capture a link or, given one AS, its site. Returns the file, which grows from now on."""
        node, neighbour = (self.find(a), None) if b is None else self._ends(a, b)
        return self.engine.capture(node, neighbour)

    def record(self, name: Name, channel: ChannelName = 1) -> Path:
        """Save the video that a receiver gets, until it leaves. Returns the MPEG-TS file."""
        node = self.find(name)
        stream = self._members.joined_stream(node, channel)
        if stream.playbacks or self.experiment.is_users(stream.number):
            raise BadInput(
                "record is for our own source and receivers; a --player's output is saved"
            )
        path = self.engine.record(stream, node)
        if self.experiment.video and not ffmpeg.is_installed():
            self._journal.note(f"PSNR and SSIM need ffmpeg, and {ffmpeg.MISSING}")
        return path

    def results(self) -> dict[str, Any]:
        """Return what `results.json` holds: so far while the run lasts, and final after it."""
        if self._run.results is not None:
            return self._run.results
        _ = self.engine  # It says so if the run has not begun.
        self._incidents.adopt_carrier_changes()
        return self._collector.gather(self._collector.observe(), self.parameters)
