"""Counting keep-alives without sending them, while nothing can go wrong.

docs/internals/simulator.md states the method, and `controllers.keepalives` what agents declare.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any, Protocol

from controllers.agent import Event, TimerResumed
from controllers.keepalives import Awaited, Expiry, Refresh
from testbed.config.experiment import Experiment
from testbed.simulator.clock import Clock
from testbed.simulator.network import Network
from testbed.simulator.rounds import after_rounds
from testbed.simulator.station import Pending, Station, Tally

_NEAR = 0.01
"""Within this share of a period of a round, only its exact time says whether it has been."""


class Agents(Protocol):
    """What skipping needs of `Stations`."""

    def all(self) -> list[Station]: ...

    def peer(self, name: int | str) -> Station | None: ...

    def dispatch(self, station: Station, event: Event) -> None: ...

    def start_timer(self, station: Station, pending: Pending) -> None: ...

    def fire(self, station: Station, pending: Pending) -> None: ...

    def on_clock(self, clock: Clock) -> AbstractContextManager[None]: ...


@dataclass(eq=False, slots=True)
class Skipped:
    """A periodic timer that is out of the event queue. Its round 0 was due at `first_s`."""

    station: Station
    pending: Pending
    refresh: Refresh
    peers: list[Station]
    first_s: float
    counted: int = 0

    @property
    def key(self) -> Hashable:
        return self.pending[0].key

    def rounds_by(self, time_s: float) -> int:
        periods = (time_s - self.first_s) / self.refresh.period_s
        if abs(periods - (nearest := round(periods))) < _NEAR and nearest >= 0:
            return nearest + (self.due_s(nearest) <= time_s)
        return max(0, math.floor(periods) + 1)

    def due_s(self, number: int) -> float:
        return after_rounds(self.first_s, self.refresh.period_s, number)


class Skipping:
    def __init__(
        self, experiment: Experiment, clock: Clock, network: Network, agents: Agents, tally: Tally
    ) -> None:
        self._clock, self._network, self._agents, self._tally = clock, network, agents, tally
        self._protocol, self._is_wanted = experiment.protocol, not experiment.handles_every_message
        self._is_wanted &= not experiment.topology.host_links  # Its timing leaves those links out.
        self._has_lossy_links = any(link.loss for link in experiment.topology.links)
        self._skipped: dict[Station, dict[Hashable, Skipped]] = {}
        self._last_sent_s: dict[Station | tuple[Station, Station, Hashable], float] = {}
        """Of the keep-alives that no replay will bring: by receiver, and also by sender, receiver
        and the sender's timer, for which `None` stands for any.
        """
        self._settling_s = self._protocol.settling_s(experiment.parameters)
        self._parameters = experiment.parameters
        self._calm_at_s = 0.0
        self.longest_way_s: Callable[[], float] = lambda: 0.0
        """How long the stream takes to its farthest receiver."""
        self.is_on = False
        self._turn_on()

    def takes(self, station: Station, pending: Pending) -> bool:
        """Return whether a timer that is due is skipped.

        It then stays among the station's timers.
        """
        routine = station.agent.routine(key := pending[0].key)
        if isinstance(routine, Awaited):
            self.disturb()
        elif isinstance(routine, Refresh) and (peers := self._peers(station, routine)) is not None:
            skipped = Skipped(station, pending, routine, peers, self._clock.now)
            self._skipped.setdefault(station, {})[key] = skipped
            station.skips = True
            station.needs_review |= not routine.is_fixed
            return True
        return isinstance(routine, Expiry)

    def release(self, station: Station, key: Hashable) -> None:
        """Stop skipping a timer that is being set again, or cancelled."""
        if skipped := self._skipped[station].pop(key, None):
            self._end(skipped, skipped.rounds_by(self._clock.now))

    def review(self, station: Station) -> None:
        """Ask an agent that has had an event about each timer again, when that is next due."""
        station.needs_review = False
        for skipped in self._skipped[station].values():
            if not skipped.refresh.is_fixed:
                number = skipped.rounds_by(self._clock.now)
                self._clock.at(skipped.due_s(number), self._ask_again, skipped, number)

    def count(self) -> None:
        """Bring the tally up to now."""
        for skipped in self._each():
            self._count(skipped, skipped.rounds_by(self._clock.now))

    def forget(self) -> None:
        self.count()
        self._skipped.clear()
        self._last_sent_s.clear()

    def disturb(self, parameters: Any = None) -> None:
        """Call just before the network or the `parameters` change."""
        if self.is_on:
            self._resume()
        waits_s = [self._settling_s or 0.0]
        if parameters is not None:
            self._parameters, self._settling_s = parameters, self._protocol.settling_s(parameters)
            waits_s.append(self._settling_s or 0.0)
        if self._is_wanted and self._settling_s is not None:
            calm_in_s = max(waits_s) + self._network.bgp.exploring_s
            self._calm_at_s = max(self._calm_at_s, self._clock.now + calm_in_s)
            self._clock.at(self._calm_at_s, self._turn_on)

    def _turn_on(self) -> None:
        changed = self._network.shapings.changed.values()
        is_random = self._has_lossy_links or any(s.loss or s.jitter_ms for s in changed)
        is_calm = self._settling_s is not None and self._clock.now >= self._calm_at_s
        # An agent that was not told of a delay would give up on the first answers of a replay.
        keep_alives = self._protocol.keep_alives
        detection_s = keep_alives.detection_s(self._parameters) if keep_alives else math.inf
        is_slowed = any(2 * shaping.delay_ms / 1000 >= detection_s for shaping in changed)
        self.is_on = self._is_wanted and is_calm and not (is_random or is_slowed)

    def _peers(self, station: Station, refresh: Refresh) -> list[Station] | None:
        """`None` if a message to or from one of them would be lost."""
        peers, network = [], self._network
        for name in refresh.peers:
            if (peer := self._agents.peer(name)) is None:
                return None
            ends = station.node, peer.node
            if network.broken and (
                ends in network.broken
                if isinstance(name, int)
                else not (network.unicast(*ends).arrives and network.unicast(*ends[::-1]).arrives)
            ):
                return None
            peers.append(peer)
        return peers

    def _each(self) -> Iterator[Skipped]:
        return (skipped for timers in self._skipped.values() for skipped in timers.values())

    def _ask_again(self, skipped: Skipped, number: int) -> None:
        station, key = skipped.station, skipped.key
        if self._skipped.get(station, {}).get(key) is not skipped:
            return
        if station.agent.routine(key) == skipped.refresh:
            station.needs_review = True
            return
        del self._skipped[station][key]
        self._end(skipped, number)
        self._agents.fire(station, skipped.pending)

    def _end(self, skipped: Skipped, rounds: int) -> None:
        """Count the rounds of a timer that will not be replayed."""
        self._count(skipped, rounds)
        sent_s, latest = skipped.due_s(rounds - 1), self._last_sent_s
        for peer in skipped.peers if rounds else ():
            for key in (skipped.station, peer, skipped.key), (skipped.station, peer, None), peer:
                latest[key] = max(latest.get(key, sent_s), sent_s)

    def _count(self, skipped: Skipped, rounds: int) -> None:
        if (new := rounds - skipped.counted) <= 0:
            return
        skipped.counted, tally, refresh = rounds, self._tally, skipped.refresh
        for kind in filter(None, (refresh.sends, refresh.gets)):
            for peer in skipped.peers:
                tally.messages[kind] += new
                tally.computed[kind] += new
                tally.handled[skipped.station.party] += new
                tally.handled[peer.party] += new

    def _resume(self) -> None:
        """Leave every timer, and every message on its way, as if nothing had been skipped."""
        self.count()
        self.is_on, now = False, self._clock.now
        everything, self._skipped = list(self._each()), {}
        for skipped in everything:
            refresh = skipped.refresh
            if not refresh.is_replayed or skipped.station.agent.routine(skipped.key) != refresh:
                self._end(skipped, skipped.counted)
        for station in self._agents.all():
            station.skips = station.needs_review = False
            self._restart_expiries(station)
        self._last_sent_s.clear()
        past, round_trip_s = Clock(), self._longest_round_trip_s()
        for skipped in everything:
            station, key, refresh = skipped.station, skipped.key, skipped.refresh
            due_s = skipped.due_s(skipped.counted)
            if station.agent.routine(key) == refresh:
                if refresh.is_replayed:
                    due_s = skipped.due_s(skipped.rounds_by(now - round_trip_s - refresh.period_s))
                else:
                    due_s = skipped.due_s(skipped.rounds_by(now - self._datagram_s(skipped)))
                    self._agents.dispatch(station, TimerResumed(key, due_s))
            past.at(due_s, self._agents.fire, station, skipped.pending)
        with self._agents.on_clock(past), self._tally.left_as_it_is():
            past.run(now)
        self._clock.take_over(past)

    def _longest_round_trip_s(self) -> float:
        """Of a keep-alive that goes down the whole tree, or over the slowest link."""
        delays_ms = [link.delay_ms for link in self._network.topology.links]
        delays_ms += (shaping.delay_ms for shaping in self._network.shapings.changed.values())
        return 2 * (self.longest_way_s() + max(delays_ms) / 1000)

    def _datagram_s(self, skipped: Skipped) -> float:
        """How long a datagram is on its way. One that has yet to arrive is sent after all."""
        named = zip(skipped.refresh.peers, skipped.peers, strict=True)
        nodes = [peer.node for name, peer in named if isinstance(name, str)]
        return max(
            (self._network.unicast(skipped.station.node, n).delay_s for n in nodes), default=0
        )

    def _restart_expiries(self, station: Station) -> None:
        """From the last keep-alive that was skipped. A replay then sets them once more."""
        for key, (timer, heard_s) in list(station.timers.items()):
            if not isinstance(routine := station.agent.routine(key), Expiry):
                continue
            if routine.sender is None:
                if self._last_sent_s.get(station, 0.0) > heard_s:
                    heard_s += (self._clock.now - heard_s) // routine.period_s * routine.period_s
            elif (sender := self._agents.peer(routine.sender)) and (
                sent_s := self._last_sent_s.get((sender, station, routine.sender_key))
            ):
                way = self._network.unicast(sender.node, station.node)
                heard_s = max(heard_s, sent_s + way.delay_s)
            self._agents.start_timer(station, (timer, heard_s))
