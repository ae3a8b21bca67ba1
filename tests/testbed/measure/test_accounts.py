"""Random runs' figures, against a log of packets that the measuring code does not see.

The log has each packet that the simulator handed to a receiver, and each packet that had a working
way to it. The test keeps its own record of the joins, leaves and faults.
"""

import math
from collections import defaultdict
from dataclasses import dataclass, field
from itertools import pairwise
from random import Random
from unittest.mock import patch

import networkx as nx
import pytest

from controllers import PROTOCOLS
from testbed import Testbed
from testbed.simulator.receivers import Receivers
from tests.support.runs import CHECKOUT
from topologies import Link, Node, Topology
from traffic.reception import Reception

DIES = str(CHECKOUT / "tests/field/runs/bug_timer.py")
"""It forgets to refresh its joins, and serves nobody after 3.5 s."""
KINDS = [*(name for name in PROTOCOLS if name != "multipath"), DIES]
"""Multipath's coded stream has no packets to log."""
EDGE_S = 1e-5


@dataclass
class Stay:
    joined_s: float
    left_s: float = math.inf
    arrivals: dict[int, float] = field(default_factory=dict)
    """The first of each packet, in order."""


class Trial:
    def __init__(self, seed, folder):
        self.random = random = Random(seed)
        self.graph = nx.connected_watts_strogatz_graph(random.randint(5, 9), 3, 0.5, seed=seed)
        self.graph.add_edge(0, 2)
        self.graph = nx.relabel_nodes(self.graph, lambda node: node + 1)
        losses = random.choice([[0], [0.02], [0, 0, 0.05]])
        links = [
            Link(*sorted(ends), random.uniform(1, 25), loss=random.choice(losses))
            for ends in self.graph.edges
        ]
        self.t = Testbed(
            Topology("random", map(Node, self.graph), links),
            protocol=KINDS[seed % len(KINDS)],
            engine="simulate",
            source=1,
            receivers=0,
            rate=random.choice(["200k", "1M"]),
            detect_ms=450,
            seed=seed,
            out=folder,
        )
        self.interval_s = self.t.experiment.interval_s
        self.stays, self.flows = defaultdict(list), defaultdict(list)
        self.broken, self.dead = set(), set()
        self.failures, self.changes_s = [], []

    def run(self):
        add, add_run, arrived = Reception.add, Reception.add_run, Receivers.flow_arrived

        def log_one(reception, number, sent_s, arrived_s):
            self.log(reception, [number], arrived_s - sent_s)
            return add(reception, number, sent_s, arrived_s)

        def log_run(reception, count, last_sent_s, latencies_s):
            stop = round(last_sent_s / self.interval_s) + 1
            self.log(reception, range(stop - count, stop), latencies_s[0])
            add_run(reception, count, last_sent_s, latencies_s)

        def log_flow(receivers, node, flow):
            self.flows[node].append(flow)
            arrived(receivers, node, flow)

        with (
            patch.object(Reception, "add", log_one),
            patch.object(Reception, "add_run", log_run),
            patch.object(Receivers, "flow_arrived", log_flow),
            self.t.unrecorded(),
        ):
            for _ in range(3):
                self.join_or_leave()
            self.t.wait(1)
            for _ in range(10):
                self.random.choice([self.join_or_leave, self.fault, self.fault, self.lose])()
                self.t.wait(self.random.choice([0.01, 0.2, 0.35, 1.5, 3]))
            self.now = self.t.engine.now()
            return self.t.results()

    def log(self, reception, numbers, latency_s):
        [node] = [n for n, r in self.t.streams[0].receptions.items() if r is reception]
        for number in numbers:
            arrived_s = number * self.interval_s + latency_s
            for stay in self.stays[node][-1:]:
                if stay.joined_s + EDGE_S / 100 < arrived_s <= stay.left_s + EDGE_S / 100:
                    stay.arrivals.setdefault(number, arrived_s)

    def join_or_leave(self):
        node, now = (
            self.random.choice(sorted(set(self.graph) - {1} - self.dead)),
            self.t.engine.now(),
        )
        if self.stays[node] and self.stays[node][-1].left_s == math.inf:
            self.t.leave(node)
            self.stays[node][-1].left_s = now
        else:
            self.t.status()  # All that came before the join has now been handed over.
            self.stays[node].append(Stay(now))
            self.t.join(node, timeout_s=0)

    def fault(self):
        random, now, reachable = self.random, self.t.engine.now(), self.reachable()
        if is_node := random.random() < 0.25:
            part, failed = random.choice([3, 4]), self.dead
        else:
            part, failed = random.choice(list(self.graph.edges)), self.broken
        state = "up" if part in failed else random.choice(["down", "drop"])
        failed ^= {part}
        self.t.node(part, state) if is_node else self.t.link(*part, state)
        self.changes_s.append(now)
        if state != "up":
            self.failures.append((now, reachable))

    def lose(self):
        self.t.link(
            *self.random.choice(list(self.graph.edges)), loss=self.random.choice(["1%", "60%"])
        )
        self.changes_s.append(self.t.engine.now())

    def reachable(self):
        working = nx.restricted_view(self.graph, self.dead, self.broken)
        return nx.node_connected_component(working, 1)

    def sent_between(self, from_s, to_s):
        first, stop = (math.ceil(s / self.interval_s - 1e-6) for s in (from_s, min(to_s, self.now)))
        return range(first, stop)

    def had_a_way(self, node, number):
        sent_s = number * self.interval_s + EDGE_S / 1e4
        return any(flow.first_s <= sent_s < flow.end_s for flow in self.flows[node])

    def first_of(self, stay):
        """Where copies are merged, counting starts on the faster way."""
        (first, first_s), *others = stay.arrivals.items()
        merges = self.t.experiment.is_protected or self.t.experiment.protocol.has_xtrs
        at_once = [n for n, at_s in others if at_s < first_s + 1.5 * self.interval_s]
        jumps = [b for a, b in pairwise([first, *at_once]) if b > a + 1]
        return jumps[-1] if merges and jumps else first

    def holes(self, stay):
        """Return the numbers of each run of packets that never came, between two that did."""
        return [range(a + 1, b) for a, b in pairwise(sorted(stay.arrivals)) if b > a + 1]


@pytest.fixture(scope="module", params=range(4 * len(KINDS)))
def trial(request, tmp_path_factory):
    trial = Trial(request.param, tmp_path_factory.mktemp("run"))
    trial.results = trial.run()
    return trial


def test_every_packet_sent_to_a_member_has_one_fate(trial):
    for name, figures in trial.results["receivers"].items():
        stays = trial.stays[int(name[2:])]
        sent = absent = missed = between = doubt = 0
        for stay in stays:
            owed, came = trial.sent_between(stay.joined_s, stay.left_s), stay.arrivals
            if not came:
                sent, missed, doubt = sent + len(owed), missed + len(owed), doubt + 1
                continue
            first = trial.first_of(stay)
            sent += len({*owed, *came, *range(first, owed.stop)})
            missed += sum(number < first and number not in came for number in owed)
            absent += sum(number not in came for number in range(first, owed.stop))
            between += sum(number not in came for number in range(first, max(came)))
        assert figures["received"] == sum(len(stay.arrivals) for stay in stays)
        assert figures["lost"] + figures["in_flight"] == absent
        assert figures["missed"] == pytest.approx(missed, abs=doubt)
        assert figures["sent"] == pytest.approx(sent, abs=doubt)
        assert figures["lost"] >= between
        # Only a short silence is given time to end, and not even that once the receiver has left.
        patience_s = [0.02 if stay.left_s < math.inf else 0.4 for stay in stays]
        latency_s = (figures["max_latency_ms"] or 0) / 1000
        assert figures["in_flight"] <= sum(
            (s + latency_s) / trial.interval_s + 3 for s in patience_s
        )


def test_a_gap_is_random_loss_just_if_its_packets_had_a_way(trial):
    for name, figures in trial.results["receivers"].items():
        node = int(name[2:])
        assert sum(figures["lost_to"].values()) == figures["lost"]
        assert sum(gap["lost"] for gap in figures["gaps"]) == figures["lost"]
        for stay in trial.stays[node]:
            is_in_order = list(stay.arrivals) == sorted(stay.arrivals)
            for hole in trial.holes(stay) if is_in_order else ():
                if hole.start < trial.first_of(stay):
                    continue
                began_s = stay.arrivals[hole.start - 1]
                [gap] = [gap for gap in figures["gaps"] if abs(gap["from_s"] - began_s) < EDGE_S]
                was_random = all(trial.had_a_way(node, number) for number in hole)
                assert (gap["cause"] == "random_loss") == was_random


def test_a_recovery_time_is_when_every_reachable_member_had_the_stream_for_good(trial):
    assert len(trial.results["failures"]) == len(trial.failures)
    for entry, (at_s, reachable) in zip(trial.results["failures"], trial.failures, strict=True):
        assert (entry["recovery_ms"] is None) == bool(entry["recovery_withheld"])
        if entry["recovery_ms"] is None:
            continue
        back_s = at_s + entry["recovery_ms"] / 1000
        next_s = min((s for s in trial.changes_s if s > at_s), default=math.inf)
        members = [
            (node, stay)
            for node in reachable
            for stay in trial.stays[node]
            if stay.joined_s < at_s < stay.left_s
        ]
        assert members or entry["affected"]
        for node, stay in members:
            to_s = min(next_s, stay.left_s, back_s + 4, trial.now) - 0.6
            after = trial.sent_between(back_s + EDGE_S, to_s)
            assert all(trial.had_a_way(node, number) for number in after), (node, entry)
        if entry["recovery_ms"]:
            assert any(
                arrived_s == pytest.approx(back_s, abs=EDGE_S) and number > before + 1
                for stays in trial.stays.values()
                for stay in stays
                for (before, _), (number, arrived_s) in pairwise(stay.arrivals.items())
            )
