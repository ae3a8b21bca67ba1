"""The methods of `Testbed` that change a run, or let it go on."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Mapping
from typing import Any

from controllers.agent import Channel
from testbed.api.links import LinkControl
from testbed.api.state import Name
from testbed.config.bad_input import as_bad_input
from testbed.engine.observations import Stream
from testbed.errors import BadInput
from testbed.measure.obstacles import policy_of
from testbed.measure.outages import Outcome
from testbed.measure.timeline import Timeline
from testbed.results import sections
from testbed.storage.spreadsheet import as_csv
from testbed.workloads.replay import Replay
from topologies import as_name

JOIN_TIMEOUT_S = 30.0
RECOVERY_TIMEOUT_S = {"fast": 30.0, "paper": 400.0}
_TOO_SOON = (
    "a wait for recovery ran out before the latest event could show all its effects,"
    " which takes about a second; the outcome at that moment is incomplete"
)
_TELL_EVERY_S = 1.0
_MISSED_BY_S = 0.25
_STEADY_S = 1.25
"""Longer than a protected router keeps an upstream that it has replaced."""


def _check_timeout(timeout_s: float) -> None:
    if math.isnan(timeout_s):
        raise BadInput("a timeout is a number of seconds, not nan")


class Control(LinkControl):
    def add_channel(self, source: Name) -> int:
        """Start another stream, to the next group. Returns the channel's number."""
        node = self.find(source)
        if self._clients:
            raise BadInput("a run with peers, a trace or --hosts has one channel")
        group = self.experiment.addresses.site_family.group(len(self.streams))
        channel = Channel(self.experiment.addresses[node].host, group)
        stream = Stream(len(self.streams) + 1, node, channel)
        self.engine.start_stream(stream)
        self.streams.append(stream)
        if self.changed_s >= 0:
            self._recovery.set_reachable(self._servable())
        self._log("channel", channel=stream.number, source=as_name(node), group=group)
        return stream.number

    def join(self, name: Name, channel: int = 1, timeout_s: float = JOIN_TIMEOUT_S) -> float | None:
        """Join, and wait for the stream. Returns the milliseconds it took, if it came in time."""
        node, stream = self.find(name), self._stream(channel)
        _check_timeout(timeout_s)
        self._begin_join(stream, node)
        return self._await_join(stream, node, timeout_s)

    def _begin_join(self, stream: Stream, node: int) -> None:
        if node == stream.source:
            raise BadInput(f"{as_name(node)} is the source")
        if stream.has_member(node):
            raise BadInput(f"{as_name(node)} has already joined")
        if self._clients:
            for _ in range(self.experiment.settings.hosts):
                self._clients.add(node)
        else:
            stream.receptions.setdefault(node, self.experiment.new_reception())
            self.engine.join(stream, node)
        self._tree_log.outdate()

    def _await_join(self, stream: Stream, node: int, timeout_s: float) -> float | None:
        reception, channel = stream.receptions[node], stream.number
        if node in self._faults.reachable_from(stream.source, policy_of(self.experiment)):
            self.engine.wait(lambda: reception.first_s is not None, timeout_s)
        join_ms = sections.join_ms(reception)
        self._log("join", at_s=reception.joined_s, node=as_name(node), channel=channel, ms=join_ms)
        return join_ms

    def leave(self, name: Name, channel: int = 1) -> None:
        node, stream = self._member(name, channel)
        if self._clients:
            self._clients.remove_all(node)
        else:
            self.engine.leave(stream, node)
        self._tree_log.outdate()
        self._log("leave", node=as_name(node), channel=channel)

    def host(self, name: str, state: str) -> None:
        """End one client: it is killed (`down`), or says goodbye (`leave`)."""
        if state not in ("down", "leave"):
            raise BadInput(f"a host can go down or leave, not {state!r}")
        self._tree_log.finish()
        client = self._named_clients().clients.get(name)
        if client and self.topology.names.labelled(name) not in ([], [client.node]):
            self._note(f"the client {name} is in {self.topology.names.shown(client.node)}")
        at_s = self._named_clients().remove(name, gracefully=state == "leave")
        if state == "down":
            self._incident(f"host {name} down", at_s, state)

    def node(self, name: Name, state: str) -> None:
        """Crash an AS, with its daemons and agents, or restart it (`up`).

        Its links lose their carrier (`down`), or keep it and fall silent (`drop`).
        """
        node, faults = self.find(name), self._faults
        if state not in ("down", "drop", "up"):
            raise BadInput(f"a node can be down, drop or up, not {state!r}")
        with self.lock:  # A flapping link changes from another thread.
            self._adopt_carrier_changes()
            is_news = (state != "up") != (node in faults.nodes)
            if not is_news and (state == "drop") == (node in faults.silent_nodes):
                return
            self._tree_log.finish()
            faults.silent_nodes.discard(node)
            if state == "drop":
                faults.silent_nodes.add(node)
            if is_news:
                faults.nodes ^= {node}
                at_s = self.engine.set_node(node, state == "up", faults.around(node))
            else:
                at_s = self.engine.set_links(faults.around(node))
            self._incident(f"node {as_name(node)} {state}", at_s, state)

    def set(self, **parameters: object) -> None:
        """Change the protocol's parameters while it runs."""
        self.parameters = self.parameters_with(parameters)
        self.engine.set_parameters(self.parameters)
        self._tree_log.outdate()
        self._log("set", parameters={key: getattr(self.parameters, key) for key in parameters})

    def parameters_with(self, changes: Mapping[str, object]) -> Any:
        """What `set` would make of the parameters."""
        protocol = self.experiment.protocol
        with as_bad_input():
            return protocol.adjust(self.parameters, self._finder.in_parameters(protocol, changes))

    def start_replay(self) -> None:
        """Start the trace. It plays in the background, while other commands go on working."""
        if not self.experiment.trace or self._replay:
            raise BadInput("a replay needs trace=..., and runs once")
        engine, folder = self.engine, self._started()[1]
        timeline = Timeline(engine, self.streams[0], self.follow)

        def sample(time_s: float) -> None:
            self._log("sample", sample=timeline.sample(time_s))
            folder.write("timeline.csv", as_csv(timeline.rows))

        trace, speed = self.experiment.trace, self.experiment.settings.speed
        replay = Replay(trace, speed, engine, self._named_clients(), sample, self._log)
        self._collector.replayed = replay, timeline

    def wait_replayed(self, time_s: float = math.inf) -> None:
        """Wait for a moment in the trace, or its end. Starts the replay if nothing has."""
        if not self._replay:
            self.start_replay()
        replay = self._replay
        assert replay and self.experiment.trace
        if self.experiment.trace.duration_s < time_s < math.inf:
            end_s = self.experiment.trace.duration_s
            self._note(f"the trace ends at {end_s:g} s, so the wait for {time_s:g} s ends with it")
        elif replay.time_s > time_s + _MISSED_BY_S * self.experiment.settings.speed:
            self._note(f"{time_s:g} s has passed: the trace is at {replay.time_s:.1f} s already")
        self.engine.wait(lambda: replay.is_over() or replay.time_s >= time_s, math.inf)

    def wait(self, seconds: float) -> None:
        if not 0 <= seconds < math.inf:
            raise BadInput(f"cannot wait {seconds} seconds")
        engine = self.engine
        if not self.experiment.is_simulated:
            engine.wait(lambda: False, seconds)
            return
        began_s, told_s = engine.now(), (started_s := time.monotonic())

        def tell_now_and_then() -> None:
            nonlocal told_s
            if time.monotonic() >= told_s + _TELL_EVERY_S:
                told_s = time.monotonic()
                self._tell_of_wait(began_s, engine.now() - began_s, seconds)

        engine.wait(tell_now_and_then, seconds)
        if told_s > started_s:
            self._tell_of_wait(began_s, seconds, seconds)

    def _tell_of_wait(self, began_s: float, done_s: float, total_s: float) -> None:
        """It is not logged, since the same seed must give the same log on any machine."""
        event = {"at_s": round(self.engine.now(), 6), "event": "waiting", "began_s": began_s}
        self._tell_listeners(event | {"done_s": done_s, "total_s": total_s})

    def wait_until(self, condition: Callable[[], object], timeout_s: float = 30) -> bool:
        """Let the network run until `condition` holds, and say whether it did in time."""
        _check_timeout(timeout_s)
        return self.engine.wait(condition, timeout_s)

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
        _check_timeout(timeout_s or 0)
        self._adopt_carrier_changes()
        began_s = self.engine.now()
        self._await_flaps(math.inf if timeout_s is None else timeout_s)
        self._recovery.set_reachable(self._servable())
        if timeout_s is None:
            settings = self.experiment.settings
            timeout_s = RECOVERY_TIMEOUT_S[settings.timers] + (settings.detect_ms or 0) // 1000
        else:
            timeout_s = max(0, timeout_s - (self.engine.now() - began_s))
        self.engine.wait(lambda: self._recovery.is_calm(self._now()), timeout_s)
        if self._recovery.have_outages_shown(self._now()):
            self._recovery.tell(self._now(), force=True)
        else:
            self._note(_TOO_SOON)
        self._tree_log.note(self.streams[0])
        return next(reversed(self.failures()), None)
