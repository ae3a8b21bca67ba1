"""Where a site takes one channel from: the nearest relay that has it, or else the origin."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

from controllers.agent import Action, Channel, Report, SetTimer
from controllers.cdn.messages import Kind, Message
from controllers.cdn.parameters import Parameters

_NEARER_S = 0.002
"""How much shorter a round trip must be for a served viewer to move, so that jitter moves none."""


class Upstream:
    """A parent is left only once another serves, since its path may be the first to heal."""

    def __init__(
        self, channel: Channel, origin: str, relays: Sequence[str], parameters: Parameters
    ) -> None:
        """A relay's own has no `relays`, and so stays with the origin."""
        self._channel, self._origin, self._relays = channel, origin, relays
        self.parameters = parameters
        self.is_served = False
        self._parent = None if relays else origin
        self._other: str | None = None
        """A relay that is on trial, or the former parent, whose last packets are still taken."""
        self._is_on_trial = False
        self._other_until_s = 0.0
        self._search, self._searched_s = 0, -math.inf
        self._round_trips_s: dict[str, float] = {}
        """Of the relays that have answered the latest search, and have not been tried since."""

    @property
    def parents(self) -> tuple[str, ...]:
        return tuple(filter(None, (self._parent, self._other)))

    def tick(self, now: float) -> Iterator[Action]:
        """Do all that is periodic."""
        if self._other and now >= self._other_until_s:
            yield from self._drop_other()
        for parent in self.parents[: 1 + self._is_on_trial]:
            yield self._message(Kind.PULL).to(parent)
        yield from self._try_next(now)
        waited_s, timers = now - self._searched_s, self.parameters
        wait_s = timers.search_interval_s if self.is_served else timers.patience_s
        if waited_s >= wait_s and not self._other:
            if self._search and not self.is_served and self._parent != self._origin:
                yield from self._move(self._origin, now)
                yield self._message(Kind.PULL).to(self._origin)
            yield from self._start_search(now)
        yield SetTimer((self._channel, "tick"), timers.pull_interval_s)

    def fell_silent(self, now: float) -> Iterator[Action]:
        self.is_served = False
        yield Report("parent-silent", f"{self._parent} for {self._channel}")
        yield from self._start_search(now)

    def ponged(self, relay: str, search: int, now: float) -> Iterator[Action]:
        if search == self._search and relay in self._relays:
            self._round_trips_s.setdefault(relay, now - self._searched_s)
            yield from self._try_next(now)

    def served_by(self, sender: str, now: float) -> Iterator[Action]:
        if sender == self._other and self._is_on_trial:
            yield from self._move(sender, now)
        if sender == self._parent:
            self.is_served = True
            yield SetTimer((self._channel, "silence"), self.parameters.silence_s)

    def stop(self) -> list[Action]:
        return [self._message(Kind.STOP).to(parent) for parent in self.parents]

    def _start_search(self, now: float) -> Iterator[Action]:
        self._search, self._searched_s, self._round_trips_s = self._search + 1, now, {}
        yield from map(self._message(Kind.PING).to, self._relays)

    def _try_next(self, now: float) -> Iterator[Action]:
        """Pull from the nearest relay that is left, if it would be better than the parent."""
        trips_s, bound_s = self._round_trips_s, math.inf
        if self.is_served and self._parent and self._parent in self._relays:
            bound_s = trips_s.get(self._parent, 0) - _NEARER_S
        relay = next((relay for relay in trips_s if relay != self._parent), None)
        if relay and trips_s[relay] < bound_s and not self._other:
            del trips_s[relay]
            self._other, self._is_on_trial = relay, True
            self._other_until_s = now + self.parameters.patience_s
            yield self._message(Kind.PULL).to(relay)

    def _move(self, parent: str, now: float) -> Iterator[Action]:
        if self._parent:
            yield Report("moved", f"from {self._parent} to {parent}")
        self._parent, self._other, self._is_on_trial = parent, self._parent, False
        self._other_until_s = now + self.parameters.pull_interval_s

    def _drop_other(self) -> Iterator[Action]:
        assert self._other
        yield self._message(Kind.STOP).to(self._other)
        self._other, self._is_on_trial = None, False

    def _message(self, kind: Kind) -> Message:
        return Message(kind, self._channel, self._search)
