"""A stream's receivers: the flows that reach them, entered as packets in their accounts."""

from __future__ import annotations

import math
from collections import defaultdict
from itertools import pairwise
from random import Random

from testbed.engine.observations import Stream
from testbed.simulator.clock import Clock
from testbed.simulator.flows import Flow, delay_s
from testbed.simulator.jitter import Jitter
from testbed.simulator.network import Network, Way
from traffic.gaps import Cause
from traffic.reception import Reception

_PROBES = 3
_ROUNDING = 1e-6
"""Of a packet interval. It keeps a packet on a flow's very edge from counting twice, or never."""


class Receivers:
    def __init__(
        self, stream: Stream, interval_s: float, network: Network, clock: Clock, seed: int
    ) -> None:
        self._stream, self._network, self._clock = stream, network, clock
        self._interval_s, self._began_s = interval_s, clock.now
        self._random = Random(f"{seed}/loss/{stream.number}")
        self._jitter = Jitter(f"{seed}/jitter/{stream.number}")
        self._next: defaultdict[int, dict[Flow, int]] = defaultdict(dict)
        """For each AS and each flow that reaches it, the first packet not yet accounted for."""
        self._probed: dict[int, Way] = {}

    def flow_arrived(self, node: int, flow: Flow) -> None:
        self._next[node][flow] = self._number(flow.first_s)
        self._await_first(node)

    def flow_ended(self, node: int, flow: Flow) -> None:
        if flow in self._next[node]:
            self._account(node)
            del self._next[node][flow]
            self._jitter.forget(flow)

    def join(self, node: int) -> None:
        self._account(node)
        self._stream.receptions[node].join(self._clock.now, was_probed=True)
        self._await_first(node)

    def leave(self, node: int) -> None:
        self._account(node)
        self._stream.receptions[node].leave(self._clock.now)

    def catch_up(self) -> None:
        unicast, source = self._network.unicast, self._stream.source
        is_unshaped = not self._network.shapings.changed
        for node, reception in self._stream.receptions.items():
            if not (is_unshaped and self._continue_steadily(node, reception)):
                self._account(node)
            way = unicast(source, node) if reception.joined else None
            if way and way.arrives and self._probed.get(node) is not way:
                self._probed[node] = way
                for _ in range(_PROBES):
                    reception.add_probe(0, delay_s(self._network.with_hosts(way)))

    def _continue_steadily(self, node: int, reception: Reception) -> bool:
        """A quick `_account` for one flow that goes on without loss. Says whether it applied."""
        if len(flows := self._next[node]) != 1:
            return False
        ((flow, first),) = flows.items()
        if flow.end_s < math.inf or flow.share < 1 or not reception.expects(first):
            return False
        stop = self._number(self._clock.now - flow.latency_s + 2 * _ROUNDING * self._interval_s)
        if stop > first:
            flows[flow] = stop
            reception.add_run(stop - first, self._sent_s(stop - 1), (flow.latency_s,))
        return True

    def _await_first(self, node: int) -> None:
        """A join's first packet is news that somebody may be waiting for."""
        reception, flows = self._stream.receptions.get(node), self._next[node].items()
        if reception and reception.joined and reception.first_s is None:
            due = [self._sent_s(n) + f.latency_s for f, n in flows if self._sent_s(n) < f.end_s]
            if due:
                self._clock.at(min(due), self._look_for_first, node)

    def _look_for_first(self, node: int) -> None:
        self._account(node)
        self._await_first(node)
        self._clock.interrupt()

    def _account(self, node: int) -> None:
        runs, reception = [], self._stream.receptions.get(node)
        for flow, first in self._next[node].items():
            stop = self._number(self._clock.now - flow.latency_s + 2 * _ROUNDING * self._interval_s)
            if flow.end_s < math.inf:
                stop = min(stop, self._number(flow.end_s))
            if stop > first:
                runs.append((flow, range(first, stop)))
                self._next[node][flow] = stop
        if not runs or reception is None:
            return
        is_changed = self._network.shapings.changed
        jitters = {f: found for f, _ in runs if (found := f.jitters())} if is_changed else {}
        if len(runs) == 1 and not jitters:
            flow, numbers = runs[0]
            for part in [numbers] if flow.share == 1 else self._survivors(reception, flow, numbers):
                self._add_run(reception, part, flow.latency_s)
            return

        def arrival_s(flow: Flow, number: int) -> float:
            due_s = self._sent_s(number) + flow.latency_s
            return self._jitter.arrival_s(flow, due_s, jitters[flow]) if flow in jitters else due_s

        for arrived_s, number in sorted(
            (arrival_s(flow, number), number)
            for flow, numbers in runs
            for part in self._survivors(reception, flow, numbers)
            for number in part
        ):
            reception.add(number, self._sent_s(number), arrived_s)

    def _survivors(self, reception: Reception, flow: Flow, numbers: range) -> list[range]:
        """Draw a flow's random losses, and return the runs that they leave."""
        draw, share = self._random.random, flow.share
        dropped = [number for number in numbers if draw() >= share] if share < 1 else []
        if reception.joined:
            reception.link_drops.causes.update(dict.fromkeys(dropped, Cause.RANDOM_LOSS))
        edges = [numbers.start - 1, *dropped, numbers.stop]
        return [range(lost + 1, stop) for lost, stop in pairwise(edges) if lost + 1 < stop]

    def _add_run(self, reception: Reception, numbers: range, latency_s: float) -> None:
        for number in numbers if reception.joined else numbers[-1:]:
            if reception.expects(number):
                reception.add_run(numbers.stop - number, self._sent_s(numbers[-1]), [latency_s])
                break
            reception.add(number, self._sent_s(number), self._sent_s(number) + latency_s)

    def _number(self, sent_s: float) -> int:
        """The first packet that is sent at or after this time."""
        return math.ceil((sent_s - self._began_s) / self._interval_s - _ROUNDING)

    def _sent_s(self, number: int) -> float:
        return self._began_s + number * self._interval_s
