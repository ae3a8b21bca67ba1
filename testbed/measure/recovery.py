"""The run's failures and repairs, and the moment at which each one's outcome can be told."""

from __future__ import annotations

import math
import threading
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import takewhile
from typing import TYPE_CHECKING

from testbed import compat
from testbed.engine.observations import Flow, Stream
from testbed.measure import outages, viewer
from testbed.measure.attribution import Attribution, Incident, attribute, blamed_until
from testbed.measure.outages import Outcome
from topologies import Topology
from traffic.reception import Reception

CALM_S = 1.0
"""How long the stream must flow unbroken to count as recovered: routes may change twice."""
_LOOK_EVERY_S = 0.1


class RecoveryMonitor:
    if not TYPE_CHECKING:
        __getattr__ = compat.moved_member

    def __init__(
        self,
        topology: Topology,
        streams: Sequence[Stream],
        announce: Callable[[Outcome], None],
        flows: Callable[[], Sequence[Flow]] = tuple,
    ) -> None:
        self._streams, self._announce, self._flows = streams, announce, flows
        self._all: list[Incident] = []
        self._link_changes: list[Incident] = []
        self._until_s: dict[int, float] = {}
        self._reachable: Mapping[int, set[int]] = {}
        self._open: list[int] = []
        """The incidents whose outcome may yet change."""
        self._told: dict[int, list[tuple[str | None, float | None]]] = {}
        self._due_s = 0.0
        self._lock = threading.RLock()

    def add(self, incident: Incident, reachable: Mapping[int, set[int]]) -> None:
        """Record a failure or a repair. `reachable` has the nodes that each source can serve."""
        with self._lock:
            self._all.append(replace(incident, reachable=self._reachable))
            self._reachable = reachable
            self._open.append(len(self._all) - 1)
            self._due_s = 0.0

    def set_reachable(self, reachable: Mapping[int, set[int]]) -> None:
        self._reachable = reachable

    def add_link_change(self, event: str, at_s: float) -> None:
        """Record a change to a link, which takes the gaps that no failure or repair does."""
        with self._lock:
            self._link_changes.append(Incident(event, at_s, False, is_link_change=True))

    def end_blame(self, at_s: float) -> None:
        """Let no failure or repair so far take a gap that opens after this time."""
        with self._lock:
            if self._all:
                self._until_s.setdefault(len(self._all) - 1, at_s)

    def causes(self, reception: Reception, now: float) -> list[Attribution]:
        """Return each of a receiver's gaps with its cause."""
        with self._lock:
            changes = self._link_changes
            incidents = [(each, self._next_at_s(index)) for index, each in enumerate(self._all)]
            incidents += [(each, blamed_until(changes, i)) for i, each in enumerate(changes)]
        return attribute(reception, incidents, now)

    def _next_at_s(self, index: int) -> float:
        return min(self._until_s.get(index, math.inf), blamed_until(self._all, index))

    @property
    def changed_s(self) -> float:
        """Return the time of the latest failure, repair or link change."""
        latest = self._all[-1:] + self._link_changes[-1:]
        return max((incident.at_s for incident in latest), default=-math.inf)

    @property
    def are_open(self) -> bool:
        return bool(self._open)

    def outcomes(self, now: float, repairs: bool = False) -> list[Outcome]:
        with self._lock:
            return [self._assess(index, now) for index in self.indexes(repairs)]

    def indexes(self, repairs: bool = False) -> list[int]:
        return [i for i, incident in enumerate(self._all) if incident.is_repair == repairs]

    def viewers(self, index: int, now: float) -> viewer.Figures:
        """Return what the viewers saw of one of those incidents."""
        with self._lock:
            incident, next_at_s = self._all[index], self._next_at_s(index)
        return viewer.in_incident(incident, next_at_s, self._streams, now)

    def have_outages_shown(self, now: float) -> bool:
        """Say whether the latest incident or link change is old enough for its effects to show."""
        return self.changed_s == -math.inf or all(
            now >= self.changed_s + self._calm_s(reception)
            for stream in self._live()
            for reception in stream.members.values()
        )

    def is_calm(self, now: float) -> bool:
        """Return whether every reachable receiver has the stream, and has had it a while."""
        return self.have_outages_shown(now) and all(
            self._is_steady(reception, now)
            for stream in self._live()
            for node, reception in stream.members.items()
            if stream.source not in self._reachable or node in self._reachable[stream.source]
            if reception.received or not isinstance(stream, Flow)  # Its TTL may be too low.
        )

    def _live(self) -> list[Stream]:
        return [*self._streams, *(flow for flow in self._flows() if flow.sendings.is_sending)]

    def tell(self, now: float, force: bool = False) -> None:
        """Announce the outcomes that are new or have changed, once things are calm."""
        with self._lock:
            if not force:
                if not self._open or now < self._due_s:
                    return
                self._due_s = now + _LOOK_EVERY_S
                if not self.is_calm(now):
                    return
            for index in list(self._open):
                outcome = self._assess(index, now)
                parts = outcome, *outcome.flows.values()
                gist = [(part.withheld, part.recovery_ms) for part in parts]
                is_news = self._told.get(index) != gist
                if is_news and (
                    outcome.affected or outcome.flows or not self._all[index].is_repair
                ):
                    self._announce(outcome)
                self._told[index] = gist
                # A timer may break the stream again, and a repair may end an outage.
                settled_ms = max(math.inf if p.settled_ms is None else p.settled_ms for p in parts)
                if now > outcome.at_s + settled_ms / 1000 + self._all[index].horizon_s + CALM_S:
                    self._open.remove(index)

    def _assess(self, index: int, now: float) -> Outcome:
        assess = partial(outages.assess, self._all, index, now=now, until_s=self._next_at_s(index))
        hit = {flow: each for flow in self._flows() if (each := assess([flow])).affected}
        return replace(assess(self._streams), flows=hit)

    @staticmethod
    def _calm_s(reception: Reception) -> float:
        if reception.worst_latency_s + 0.5 <= CALM_S:  # This spares finding a median.
            return CALM_S + 2 * reception.interval_s
        return max(CALM_S, (reception.latency_s or 0) + 0.5) + 2 * reception.interval_s

    def _is_steady(self, reception: Reception, now: float) -> bool:
        since_s = now - self._calm_s(reception)
        if reception.first_s is None:  # Under churn, somebody has always just joined.
            return reception.joined_s > since_s
        recent = takewhile(lambda gap: gap.until_s > since_s, reversed(reception.gaps(now)))
        drops = reception.link_drops
        return all(gap.left_s is not None or drops.first_unexplained(gap) is None for gap in recent)
