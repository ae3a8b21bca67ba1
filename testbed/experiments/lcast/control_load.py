"""Counts the control messages of a simulated Lcast or CIM run by class and by party."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

from controllers.agent import Action, Agent, Context, DatagramReceived, Event, SendDatagram
from controllers.protocol import Role
from testbed.api.testbed import Testbed
from testbed.experiments.lcast.message_classes import CimClassifier, LcastClassifier, MessageClass
from testbed.simulator.stations import COORDINATOR


class ControlLoad:
    """Make it before `t` starts. A message counts when it is sent, and again when it arrives.

    A party is the `COORDINATOR`, or an AS with all its other agents.
    """

    def __init__(self, t: Testbed) -> None:
        self._protocol = protocol = t.experiment.protocol
        self.classifier = CimClassifier() if protocol.name == "cim" else LcastClassifier()
        self.totals = {found: Counter[int]() for found in MessageClass}
        """By class, and then by party."""
        self._in_flight: dict[tuple[str, str, bytes], list[MessageClass]] = {}
        """By sender, receiver and payload."""
        agents = {role: partial(self._make_agent, role) for role in protocol.agents}
        t.experiment = replace(t.experiment, protocol=replace(protocol, agents=agents))

    def count_sent(self, party: int, sender: Context, datagram: SendDatagram, now: float) -> None:
        found = self.classifier.classify(sender, datagram, now)
        key = sender.address, datagram.to, datagram.payload
        self._in_flight.setdefault(key, []).append(found)
        self.totals[found][party] += 1

    def count_received(self, party: int, receiver: Context, datagram: DatagramReceived) -> None:
        key = datagram.sender, receiver.address, datagram.payload
        self.totals[self._in_flight[key].pop(0)][party] += 1
        if not self._in_flight[key]:
            del self._in_flight[key]

    def _make_agent(self, role: Role, context: Context, parameters: Any) -> Agent:
        party = COORDINATOR if role is Role.COORDINATOR else context.node
        return _Counted(self._protocol.agents[role](context, parameters), context, party, self)


class _Counted(Agent):
    """Does what `agent` does, and has its datagrams counted."""

    def __init__(self, agent: Agent, context: Context, party: int, load: ControlLoad) -> None:
        self._agent, self._context, self._party, self._load = agent, context, party, load

    def handle(self, event: Event, now: float) -> Iterator[Action]:
        if isinstance(event, DatagramReceived):
            self._load.count_received(self._party, self._context, event)
        for action in self._agent.handle(event, now):
            if isinstance(action, SendDatagram):
                self._load.count_sent(self._party, self._context, action, now)
            yield action

    def state(self) -> Mapping[str, int]:
        return self._agent.state()
