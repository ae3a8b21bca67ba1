"""The clock, the timers and the messages in flight, which Lcast's replay and CIM's share."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import dataclass, field
from heapq import heappop, heappush
from itertools import count
from typing import Any

from controllers.agent import Action, CancelTimer, Channel, SendDatagram, SetTimer
from testbed.config.experiment import Experiment
from testbed.engine.contexts import Contexts
from testbed.engine.observations import FIRST_GROUP
from testbed.experiments.lcast.control_only.tally import KINDS, Tally
from testbed.experiments.lcast.control_only.underlay import Underlay
from testbed.workloads.replay import AFTERMATH_S
from traffic.trace import Session

SOURCE = 0
"""The source's place among the sites."""


@dataclass(eq=False, slots=True)
class Host:
    """Where an agent runs."""

    address: str
    site: int
    party: int
    agent: Any
    timers: dict[Hashable, tuple[float, int]] = field(default_factory=dict)
    """When each is due, and its turn among the events of that instant."""
    queued_s: dict[Hashable, float] = field(default_factory=dict)
    """When each timer is next looked at. One that is put off is not queued again until then."""


class World(ABC):
    def __init__(self, experiment: Experiment, underlay: Underlay) -> None:
        self.now, self.tally = 0.0, Tally(len(experiment.sites))
        self.clients: Counter[int] = Counter()
        """By site."""
        self.as_joins = 0
        """How often a site has gone from no client to one."""
        assert experiment.trace
        self.end_s = experiment.trace.duration_s + AFTERMATH_S
        self._experiment, self._underlay = experiment, underlay
        self._contexts = Contexts(experiment)
        self._sites = {node: site for site, node in enumerate(experiment.sites)}
        self._channel = Channel(experiment.addresses[experiment.source].host, str(FIRST_GROUP))
        self._hosts: dict[str, Host] = {}
        self._queue: list[tuple[float, int, Callable[[Any, Any], None], Any, Any]] = []
        self._turns = count()

    def change(self, session: Session, is_join: bool) -> None:
        """A client joins or leaves."""
        site = self._sites[session.node]
        self.as_joins += not self.clients[site]
        self.clients[site] += 1 if is_join else -1
        self._changed(site, session.client, is_join)

    @abstractmethod
    def _changed(self, site: int, client: str, is_join: bool) -> None: ...

    @abstractmethod
    def tunnels(self) -> Mapping[int, Iterable[int]]:
        """The sites that take the stream from each site."""

    @abstractmethod
    def state(self) -> tuple[int, int]:
        """How many members there are to share the load, and how many pairs are measured."""

    @abstractmethod
    def _kind_of(self, sender: Host, datagram: SendDatagram) -> int:
        """For the tally."""

    @abstractmethod
    def _site_of(self, address: str) -> int: ...

    @abstractmethod
    def _receive(self, host: Host, sender: str, payload: Any) -> None: ...

    @abstractmethod
    def _fire(self, host: Host, key: Hashable) -> None: ...

    @abstractmethod
    def _apply(self, host: Host, action: Action) -> None:
        """Any action but a datagram or a timer."""

    def run(self, until_s: float) -> None:
        queue = self._queue
        while queue and queue[0][0] < until_s:
            self.now, _, call, first, second = heappop(queue)
            call(first, second)
        self.now = until_s

    def _soon(self, call: Callable[[Any, Any], None], first: Any, second: Any) -> None:
        """At this instant, but after the agent's other actions."""
        heappush(self._queue, (self.now, next(self._turns), call, first, second))

    def _perform(self, host: Host, actions: Iterable[Any]) -> None:
        now, tally = self.now, self.tally
        for action in actions:
            if (kind := type(action)) is SendDatagram:
                found = self._kind_of(host, action)
                tally.codes.append(int(now) * tally.codes_a_second + host.party * KINDS + found)
                due_s = now + self._underlay.delay_s(host.site, self._site_of(action.to))
                letter = host.address, found
                heappush(self._queue, (due_s, next(self._turns), self._deliver, action, letter))
            elif kind is SetTimer:
                key, due_s = action.key, now + action.delay_s
                host.timers[key] = due = due_s, next(self._turns)
                if due_s < host.queued_s.get(key, self.end_s):
                    self._queue_timer(host, key, due)
            elif kind is CancelTimer:
                host.timers.pop(action.key, None)
            else:
                self._apply(host, action)

    def _deliver(self, datagram: SendDatagram, letter: tuple[str, int]) -> None:
        if host := self._hosts.get(datagram.to):
            (sender, found), tally = letter, self.tally
            tally.codes.append(int(self.now) * tally.codes_a_second + host.party * KINDS + found)
            self._receive(host, sender, datagram.payload)

    def _queue_timer(self, host: Host, key: Hashable, due: tuple[float, int]) -> None:
        host.queued_s[key] = due[0]
        heappush(self._queue, (*due, self._look_at_timer, host, key))

    def _look_at_timer(self, host: Host, key: Hashable) -> None:
        if host.queued_s.get(key) != self.now:
            return
        del host.queued_s[key]
        if (due := host.timers.get(key)) and due[0] > self.now:
            self._queue_timer(host, key, due)
        elif due:
            del host.timers[key]
            self._fire(host, key)
