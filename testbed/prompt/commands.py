"""The testbed's own prompt commands.

Parsing needs no network, so a script's mistakes are found before one is built. A command's first
docstring line is its usage, and the rest its help.
"""

from __future__ import annotations

import inspect
import math
import re
import shlex
from collections.abc import Callable
from functools import partial

from testbed.api.testbed import JOIN_TIMEOUT_S, Testbed
from testbed.config.bad_input import as_bad_input
from testbed.config.channels import channel_number
from testbed.config.naming import whole_as
from testbed.errors import BadInput
from testbed.prompt.link_command import parse_link
from testbed.report import display
from topologies import as_name

Step = Callable[[], str | None]
"""A parsed command. Running it returns what to print."""

NAMES = (
    *("join", "leave", "channel", "link", "node", "host", "wait", "at", "set"),
    *("tree", "status", "hosts", "failures", "viewer", "why", "capture", "record"),
    *("relay", "flows", "watch"),
)
CHANGING = "join", "leave", "link", "node", "host"
"""The commands of failure and membership, which are all that the page may give."""
_FLOW = re.compile(r"flow\d+|\d+(\.\d+){3}(:\d+)?|\[?[\da-f]*:[\da-f:]+(]:\d+)?")
"""A flow's name, or its destination in either family."""


class Commands:
    def __init__(self, testbed: Testbed) -> None:
        self._testbed = testbed

    def parse(self, name: str, arguments: str) -> Step:
        command: Callable[..., Step] = getattr(self, name)
        try:
            words = shlex.split(arguments)
            inspect.signature(command).bind(*words)
        except (TypeError, ValueError):
            raise BadInput(f"usage: {self.help(name).splitlines()[0]}") from None
        with as_bad_input():
            return command(*words)

    def help(self, name: str) -> str:
        return inspect.getdoc(getattr(self, name)) or ""

    def join(self, name: str, channel: str = "", nowait: str = "") -> Step:
        """join AS [CHANNEL] [nowait]

        The AS's host joins by IGMP. Waits for the first packet, unless the last word is `nowait`.
        """
        if channel == "nowait" and not nowait:
            channel, nowait = "", channel
        node, number = self._node(name), self._channel(channel)
        if nowait:
            _one_of(nowait, "nowait")

        def step_without_waiting() -> None:
            self._testbed.join(node, number, wait=False)

        def step() -> str:
            join_ms = self._testbed.join(node, number)
            if join_ms is None:
                return self._testbed.why(node, number)
            name = self._with_labels(as_name(node))
            return f"{name} has the stream after {display.milliseconds(join_ms)}"

        return step_without_waiting if nowait else step

    def leave(self, name: str, channel: str = "") -> Step:
        """leave AS [CHANNEL]

        The AS's host leaves by IGMP.
        """
        node, number = self._node(name), self._channel(channel)
        return lambda: self._testbed.leave(node, number)

    def channel(self, source: str) -> Step:
        """channel AS

        Start another stream, from this AS. Other commands take its number as their last word.
        """
        node = self._node(source)

        def step() -> str:
            stream = self._testbed.streams[self._testbed.add_channel(node) - 1]
            return f"channel {stream.number} is {stream.channel}"

        return step

    def link(self, a: str, b: str, what: str, *more: str) -> Step:
        """link AS AS down|drop|up | delay 50ms loss 1% bandwidth 10M jitter 2ms | flap 2s 5

        `down` takes the carrier away, so both ends notice; `drop` silently discards every packet.
        Several links fail at one instant in: link as1 as6, as4 as5 down

        Give any of delay, loss, bandwidth and jitter. `none` removes one, and `one-way` at the end
        changes only the direction from the first AS to the second.

        `flap PERIOD COUNT [drop]` fails the link for the first half of each period, in the
        background. `wait recovered` waits for its end.
        """
        return parse_link(self._testbed, [a, b, what, *more])

    def node(self, name: str, state: str) -> Step:
        """node AS down|drop|up

        Crash a router, with its daemons and agents, or restart it. Its links lose their carrier
        (down), or keep it and fall silent (drop). domain:3356 stands for all the routers of an AS.
        """
        node = name if whole_as(self._testbed.topology, name) else self._node(name)
        _one_of(state, "down", "drop", "up")
        return lambda: self._testbed.node(node, state)

    def relay(self, name: str, state: str) -> Step:
        """relay AS down|up

        Under amt, stop a relay or start it again. Its router goes on.
        """
        node = self._testbed.find_relay(name)
        _one_of(state, "down", "up")
        return lambda: self._testbed.relay(node, state)

    def host(self, name: str, state: str) -> Step:
        """host NAME down|leave

        Kill one client's host, or have it leave. `hosts` lists the names.
        """
        _one_of(state, "down", "leave")
        return lambda: self._testbed.host(name, state)

    def hosts(self) -> Step:
        """hosts

        Every client, with its address and its part in the overlay.
        """
        return lambda: display.hosts(self._testbed.hosts())

    def at(self, time: str) -> Step:
        """at SECONDS

        Wait for a moment in the trace that is being replayed. With no trace, wait until that long
        after the run was ready.
        """
        time_s, t = _seconds(time), self._testbed
        return partial(t.wait_replayed if t.experiment.trace else t.wait_for_time, time_s)

    def wait(self, what: str, limit: str | None = None) -> Step:
        """wait SECONDS | wait recovered [SECONDS] | wait joined [SECONDS]

        Let time pass, or wait until every receiver that can be reached has the stream again, or
        has had its first packet.
        """
        if what == "joined":
            return partial(self._wait_joined, JOIN_TIMEOUT_S if limit is None else _seconds(limit))
        if what != "recovered":
            if limit:
                _one_of(what, "recovered")
            seconds = _seconds(what)
            return lambda: self._testbed.wait(seconds)
        timeout_s = None if limit is None else _seconds(limit)

        def step() -> str:
            self._testbed.wait_recovered(timeout_s)
            flows = (flow for flow in self._testbed.flows() if flow["sending"])
            if self._testbed.experiment.settings.stream:  # Its flows are the receivers' own.
                flows = (f for f in flows if not all(r["served"] for r in f["receivers"].values()))
            others = (f"{flow['name']}: {display.served(flow['receivers'])}" for flow in flows)
            return "; ".join([display.served(self._testbed.status()), *others])

        return step

    def set(self, *assignments: str) -> Step:
        """set [KEY=VALUE ...]

        Change the protocol's parameters, or show them all.
        """
        testbed = self._testbed
        if not assignments:
            return lambda: "\n".join(f"{k}={v}" for k, v in vars(testbed.parameters).items())
        if bad := [word for word in assignments if "=" not in word]:
            raise BadInput(f"expected KEY=VALUE, not {bad[0]!r}")
        changes = dict(word.split("=", 1) for word in assignments)
        testbed.parameters_with(changes)
        return lambda: testbed.set(**changes)

    def tree(self, channel: str = "") -> Step:
        """tree [CHANNEL | FLOW]

        Follow a packet, and show its tree and its stretch. A flow is flow1, or its destination.
        """
        if self._is_flow(channel):
            return lambda: display.tree(self._testbed.tree(flow=channel), (), self._with_labels)
        number = self._channel(channel)
        return lambda: display.tree(
            self._testbed.tree(number), self._testbed.status(number).values(), self._with_labels
        )

    def status(self, channel: str = "") -> Step:
        """status [CHANNEL]

        What each receiver has had so far.
        """
        number = self._channel(channel)
        return lambda: display.status(self._testbed.status(number))

    def failures(self) -> Step:
        """failures

        Each failure so far: who lost the stream, and for how long.
        """

        def step() -> str:
            outcomes = (outcome.as_json() for outcome in self._testbed.failures())
            texts = [display.outcome(outcome, self._with_labels) for outcome in outcomes]
            return "\n".join(texts) or "no failure yet"

        return step

    def viewer(self, channel: str = "") -> Step:
        """viewer [CHANNEL]

        Each viewer's freezes and RFC 4445's figures, so far and in the latest failure.
        """
        number, testbed = self._channel(channel), self._testbed

        def step() -> str:
            lines = [f"with a buffer of {testbed.experiment.settings.buffer_ms:g} ms:"]
            lines.append(display.viewers(testbed.viewers(number), self._with_labels))
            if testbed.failures():
                latest = testbed.failure_viewers()
                lines.append(f"in {self._with_labels(latest['event'])}:")
                lines.append(display.viewers(latest["receivers"], self._with_labels))
            return "\n".join(lines)

        return step

    def why(self, name: str, channel: str = "") -> Step:
        """why AS [CHANNEL | FLOW]

        How the stream reaches an AS, or where it stops. Sites that relay are in brackets.
        """
        if self._is_flow(channel):
            return partial(self._testbed.why, self._node(name), flow=channel)
        node, number = self._node(name), self._channel(channel)
        return lambda: self._testbed.why(node, number)

    def flows(self) -> Step:
        """flows

        What your own programs have sent, and what each receiver has had of it.
        """
        self._need_packets("flows")
        return lambda: display.flows(self._testbed.flows(), self._with_labels)

    def watch(self, a: str, b: str) -> Step:
        """watch HOST HOST

        Measure the unicast between two hosts as flows, from now on. Multicast needs no command.
        """
        self._need_packets("watch")
        for name in a, b:
            self._node(name)
        return partial(self._testbed.watch, a, b)

    def _is_flow(self, word: str) -> bool:
        trace = self._testbed.experiment.trace
        if is_flow := bool(_FLOW.fullmatch(word)) and not (trace and word in trace.channels):
            self._need_packets("a flow")
        return is_flow

    def capture(self, a: str, b: str | None = None) -> Step:
        """capture AS [AS]

        Write a link's packets to a pcap file, or with one AS its site's, IGMP included.
        """
        self._need_packets("capture")
        ends = (self._node(a), None) if b is None else self._link(a, b)
        return lambda: f"capturing to {self._testbed.capture(*ends)}"

    def record(self, name: str, channel: str = "") -> Step:
        """record AS [CHANNEL]

        Write the video that a receiver gets to an MPEG-TS file.
        """
        self._need_packets("record")
        node, number = self._node(name), self._channel(channel)
        return lambda: f"recording to {self._testbed.record(node, number)}"

    def _wait_joined(self, timeout_s: float) -> str:
        testbed = self._testbed
        testbed.wait_joined(timeout_s)
        lines = {s.number: display.served(testbed.status(s.number)) for s in testbed.streams}
        return "\n".join(f"channel {n}: " * (len(lines) > 1) + line for n, line in lines.items())

    def _channel(self, word: str) -> int:
        return channel_number(word, list(self._testbed.experiment.audiences)) if word else 1

    def _with_labels(self, text: str) -> str:
        return self._testbed.topology.names.with_labels(text)

    def _need_packets(self, command: str) -> None:
        if self._testbed.experiment.is_simulated:
            raise BadInput(f"{command} needs --engine emulate")

    def _node(self, name: str) -> int:
        return self._testbed.find(name)

    def _link(self, a: str, b: str) -> tuple[int, int]:
        ends = self._node(a), self._node(b)
        self._testbed.topology.link(*ends)
        return ends


def _one_of(word: str, *choices: str) -> None:
    if word not in choices:
        raise BadInput(f"expected {' or '.join(choices)}, not {word!r}")


def _seconds(word: str) -> float:
    try:
        if 0 <= (seconds := float(word.removesuffix("s"))) < math.inf:
            return seconds
    except ValueError:
        pass
    raise BadInput(f"expected a number of seconds, not {word!r}")
