"""Delivery against an `Expectation`: from the receivers' packets, and from one that is followed."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from testbed.api.testbed import Testbed
from testbed.experiments.campaign.model import Expectation
from testbed.measure.trees import links_of
from topologies import as_name
from traffic.reception import Reception

LOOK_EVERY_S = 1 / 16
"""A binary fraction, so that one `wait` in a script ends at the very instant that many did."""
_FOLLOW_S = 2 * LOOK_EVERY_S
"""About how long the emulator takes to follow a packet."""
_SILENCE_S = 0.1
_FEWEST_PACKETS = 4


@dataclass(frozen=True)
class Problem:
    kind: str
    text: str
    node: int | None = None
    channel: int = 1


class Tally(NamedTuple):
    received: int
    duplicates: int
    missing: int
    """The count of missing packets, give or take a constant."""


def _problem(kind: str, text: str, node: int, expected: Expectation) -> Problem:
    where = "" if expected.channel == 1 else f" on channel {expected.channel}"
    return Problem(kind, f"{as_name(node)}{where} {text}", node, expected.channel)


class Check:
    def __init__(self, t: Testbed) -> None:
        self._t, self._interval_s = t, t.experiment.interval_s
        self.trees: dict[int, list[tuple[int, int]]] = {}
        """The links that each channel's latest followed packet crossed."""

    @property
    def links(self) -> list[tuple[int, int]]:
        return self.trees.get(1, [])

    def settle(
        self,
        expected: Expectation,
        at_s: float,
        calm_s: float,
        deadline_s: float,
        others: Sequence[Expectation] = (),
    ) -> tuple[float, Problem | None]:
        """Wait for delivery to be right for `calm_s` on end, after a step at `at_s`.

        It must be right on the channels of `others` at the same time.
        Returns how long after the step that began, or else what was still wrong at the deadline.
        """
        calm_s = max(calm_s, _FEWEST_PACKETS * self._interval_s)
        late = Problem("starved", "the first packet came after the deadline")
        while True:
            began_s = self._now()
            problem = self._watch([expected, *others], at_s, began_s + calm_s)
            if began_s > at_s + deadline_s:
                return began_s - at_s, problem or late
            if not problem:
                return max(0, began_s - at_s), None
            late = problem
            self._t.wait(LOOK_EVERY_S)

    def recovery_ms(self, expected: Expectation, at_s: float) -> float | None:
        """Return the time from a step to the end of the last gap of the members that it broke.

        Only served members count, and it is `None` if the step broke no stream.

        Another's gap that opens later is the work of an earlier repair, whose routes are returning.
        """
        now, ends_s = self._now(), []
        for node in expected.served:
            reception = self._receptions(expected)[node]
            gaps = [gap for gap in reception.gaps(now) if (gap.ended_s or 0) > at_s]
            if gaps and gaps[0].sent_s <= at_s:
                ends_s.append(gaps[-1].ended_s or now)
        return round(1000 * (max(ends_s) - at_s), 3) if ends_s else None

    def disturbed(self, expected: Expectation, at_s: float) -> Iterator[Problem]:
        """Find the served members that had the stream at a step, and lost packets after it."""
        now = self._now()
        for node in sorted(expected.served):
            reception = self._receptions(expected)[node]
            gaps = [gap for gap in reception.gaps(now) if (gap.ended_s or now) > at_s]
            had_it = (reception.first_s or now) < at_s and all(g.sent_s >= at_s for g in gaps)
            if had_it and (lost := sum(gap.lost for gap in gaps)):
                text = (
                    f"had the stream without the controller, and lost {lost} packets to its return"
                )
                yield _problem("disturbed", text, node, expected)

    def _watch(self, every: Sequence[Expectation], at_s: float, until_s: float) -> Problem | None:
        before, is_followed = [self._tallies(expected) for expected in every], False
        while True:
            now = self._now()
            for expected, tallies in zip(every, before, strict=True):
                for problem in *self._starved(expected, at_s), *self._miscounted(expected, tallies):
                    return problem
            if not is_followed and now >= until_s - _FOLLOW_S:
                is_followed = True
                for expected in every:
                    for problem in self._strays(expected):
                        return problem
            elif now >= until_s:
                return None
            else:
                self._t.wait(LOOK_EVERY_S)

    def _starved(self, expected: Expectation, at_s: float) -> Iterator[Problem]:
        """Packets that were already on their way at the step prove nothing."""
        since_s = self._now() - _SILENCE_S - 2 * self._interval_s
        for node in sorted(expected.served):
            reception = self._receptions(expected)[node]
            is_fresh = reception.last_s - (reception.latency_s or 0) > at_s
            if not (is_fresh and reception.last_s >= since_s):
                yield _problem("starved", "can be reached, and gets nothing", node, expected)

    def _miscounted(self, expected: Expectation, before: Mapping[int, Tally]) -> Iterator[Problem]:
        for node, tally in self._tallies(expected).items():
            if tally.duplicates > before[node].duplicates:
                yield _problem("duplicates", "keeps getting packets twice", node, expected)
            elif node in expected.served:
                if tally.missing > before[node].missing:
                    yield _problem("loss", "keeps losing packets", node, expected)
            elif node not in expected.excused and tally.received > before[node].received:
                yield _problem("leak", "is cut off or has left, and gets packets", node, expected)

    def _strays(self, expected: Expectation) -> Iterator[Problem]:
        """A site that has left has no socket to count with, and peers hide their duplicates."""
        experiment, trace = self._t.experiment, self._t.follow(expected.channel)
        self.trees[expected.channel] = links_of(trace)
        # Each path of a coded stream has a copy to its root, and from it at most one a member.
        paths = 1 + len(experiment.appointed) if experiment.is_coded else 1
        legs = 1 + len(expected.clients)
        most = paths * legs if experiment.is_coded else experiment.settings.hosts
        for hop, copies in Counter(trace.hops).items():
            if hop.upstream and hop.downstream and copies > most:
                link = f"{as_name(hop.upstream)}-{as_name(hop.downstream)}"
                yield Problem(
                    "loop", f"a packet crosses {link} {copies} times", None, expected.channel
                )
        if not expected.has_controller:  # Only it can take a leaver or an old parent off the tree.
            return
        entered = Counter(hop.upstream for hop in trace.hops if not hop.downstream)
        ways = 2 if experiment.is_protected and experiment.protocol.has_xtrs else paths
        for node, copies in entered.items():
            if node and node not in expected.clients and node not in experiment.rtrs:
                yield _problem("leak", "is no member, and is sent packets", node, expected)
            elif node and copies > ways * expected.clients.get(node, 1):
                yield _problem("duplicates", f"is sent {copies} copies", node, expected)

    def _receptions(self, expected: Expectation) -> Mapping[int, Reception]:
        return self._t.streams[expected.channel - 1].receptions

    def _tallies(self, expected: Expectation) -> dict[int, Tally]:
        self._now()
        return {
            node: Tally(r.received, r.duplicates, r.highest - r.received)
            for node, r in self._receptions(expected).items()
        }

    def _now(self) -> float:
        """It also brings the receivers' accounts up to date."""
        return self._t.engine.measured_until()
