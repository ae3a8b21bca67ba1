"""The Ryu app that is a protocol's central controller: Lcast's Map-Server, or CIM's."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

from controllers.agent import Action, Agent, Event
from controllers.openflow.framework import EventBase, RyuApp


class EventCoordinatorActed(EventBase):
    """For other apps to observe: something happened to the coordinator, and it answered."""

    def __init__(self, cause: Event, actions: list[Action]) -> None:
        super().__init__()
        self.cause, self.actions = cause, actions


class CoordinatorApp(RyuApp, Agent):
    _EVENTS = (EventCoordinatorActed,)
    agent: Agent
    """The protocol's own logic, which a restart replaces."""

    def handle(self, event: Event, now: float) -> Iterable[Action]:
        actions = list(self.agent.handle(event, now))
        if actions:
            self.send_event_to_observers(EventCoordinatorActed(event, actions))
        return actions

    def state(self) -> Mapping[str, int]:
        return self.agent.state()
